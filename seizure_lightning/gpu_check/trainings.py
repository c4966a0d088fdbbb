"""The trials of whole trainings, from the features to the held-out scores. They need the whole package."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from seizure_lightning.gpu_check.trial import Side, Trial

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


def _held_out_auc(side: Side, overrides: list[str]) -> list[Tensor]:
    """Trains a model. Its scores themselves would differ, because a GPU draws other random numbers."""
    from seizure_lightning.training.api import train

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        places = [f"output_dir={folder}/run", f"cache_dir={folder}/cache"]
        run = train(*overrides, *_COHORT, *places, f"trainer.accelerator={side.device.type}")
    return [torch.tensor([1.0, run.metrics["mean"]["auc_roc"]])]  # the 1 makes the difference about absolute


def trials(has_gpu: bool) -> Iterator[Trial]:
    """Yields a trial for each kind of training. Without a GPU, the first two show that a training repeats."""
    for kind, overrides in list(_KINDS.items())[: None if has_gpu else 2]:
        name = f"AUC after training {kind} ({overrides[0]})"
        yield Trial(name, partial(_held_out_auc, overrides=overrides), 0.1, repeats=False)
