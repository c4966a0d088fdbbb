"""`check-gpu`: the trials of the ops and one training of each kind, run within five minutes, and their report."""

import contextlib
import io
import platform
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from pathlib import Path

import torch
from torch import Tensor

from seizure_lightning import __version__
from seizure_lightning.console import say
from seizure_lightning.errors import InputError
from seizure_lightning.nn.smm import SMMFeatures
from seizure_lightning.ops import check
from seizure_lightning.ops.check import Outcome, Side, Trial
from seizure_lightning.ops.smm import fit_smm

_COHORT = ["data.synthetic.patients=5", "data.synthetic.seconds=200", "data.synthetic.sfreq=200", "picture=false"]
#: One model for each way of fitting, and what makes it quick.
_KINDS = {
    "by gradients": ["model=rllgmn", "model.epochs=20"],
    "by EM": ["model=hmsmm"],
    "in one call": ["model=bandpower", "model.trees=20"],
    "end to end": ["model=smmnet", "model.epochs=2", "model.batches_per_epoch=8", "model.batch_size=8"],
    "with a background": ["model=scalp", "model.epochs=2", "model.members=2", "features.augment=0"],
    "on augmented raw EEG": ["model=unet", "model.epochs=2"],
}

_TITLE = "# seizure-lightning check-gpu"
_LAST_START = 250  # seconds after which no further trial is begun
_HEADER = ["What", "Verdict", "Difference, of the limit", "Reference, s", "First run, s", "Second run, s", "Note"]


def _layer(side: Side) -> list[Tensor]:
    layer = SMMFeatures(check.RATE).to(side.device)
    features = layer.filtered(check.signal(side, 8, 20))
    fit = fit_smm(features, layer.window, layer.stride, backend=side.backend)
    return [1 / fit.nu, *torch.autograd.grad(fit.scale.diagonal(dim1=-2, dim2=-1).log().sum(), [*layer.parameters()])]


def _held_out_auc(side: Side, overrides: list[str]) -> list[Tensor]:
    """Trains a model. Its scores themselves would differ, because a GPU draws other random numbers."""
    from seizure_lightning.training.api import train

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        places = [f"output_dir={folder}/run", f"cache_dir={folder}/cache"]
        run = train(*overrides, *_COHORT, *places, f"trainer.accelerator={side.device.type}")
    return [torch.tensor([1.0, run.metrics["mean"]["auc_roc"]])]  # the 1 makes the difference about absolute


def _training_trials(has_gpu: bool) -> Iterator[Trial]:
    """Yields a trial for each kind of training. Without a GPU, the first two show that a training repeats."""
    yield Trial("SMMFeatures' filters and their gradient", _layer, 1e-2)
    for kind, overrides in list(_KINDS.items())[: None if has_gpu else 2]:
        name = f"AUC after training {kind} ({overrides[0]})"
        yield Trial(name, partial(_held_out_auc, overrides=overrides), 0.1, repeats=False)


def _version(package: str) -> str:
    return next((found.version for found in metadata.distributions(name=package)), "missing")


def _about(device: torch.device) -> list[str]:
    """Returns the lines that say what was compared, and on what."""
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        what = f"{gpu.name} (sm_{gpu.major}{gpu.minor}, {gpu.total_memory >> 30} GiB, CUDA {torch.version.cuda})"
        compared = f"This compares {what} with the CPU."
    else:
        compared = "**No GPU was used.** This is a small version on the CPU, which says nothing about any GPU."
    packages = ", ".join(f"{name} {_version(name)}" for name in ("torch", "triton", "numba", "pytorch-lightning"))
    machine = f"{platform.system()} on {platform.machine()}, {torch.get_num_threads()} threads"
    return [
        compared,
        "All data is synthetic. The reference is the plain torch form on the CPU, and a first run includes compiling.",
        f"seizure-lightning {__version__}, Python {platform.python_version()}, {packages}; {machine}.",
    ]


def _table(outcomes: list[Outcome]) -> str:
    """Returns Markdown. A note quotes a library, so it is set as code."""
    notes = [outcome.note.replace("`", "'").replace("|", "/") for outcome in outcomes]
    rows = [[*outcome[:-1], note and f"`{note}`"] for outcome, note in zip(outcomes, notes)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [_HEADER, ["---"] * len(_HEADER), *rows])


def write_report(device: torch.device, output: Path) -> bool:
    """Writes the report, again after each trial in case a driver ends the process. Returns whether nothing is wrong."""
    if output.exists() and not (output.is_file() and output.read_bytes().startswith(_TITLE.encode())):
        raise InputError(f"{output} is there already, and is no report of check-gpu. Name a new file with -o.")
    output.parent.mkdir(parents=True, exist_ok=True)
    about = _about(device)
    say(about[0].replace("**", ""))
    has_gpu = device.type == "cuda"
    trials = [*check.trials(has_gpu), *_training_trials(has_gpu)]
    outcomes = [Outcome(one.name, check.SKIPPED, note="not reached in time") for one in trials]
    start = time.monotonic()
    for number, one in enumerate(trials):
        if time.monotonic() - start < _LAST_START:
            outcomes[number] = check.run(one, device)
        say(f"{number + 1} of {len(trials)}, {one.name}: {outcomes[number].verdict} {outcomes[number].note}".strip())
        output.write_text("\n\n".join([_TITLE, *about, _table(outcomes)]) + "\n", encoding="utf-8")
    return not any(outcome.verdict in (check.DIFFERS, check.FAILED) for outcome in outcomes)
