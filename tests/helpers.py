"""Makers of synthetic files, and small tools for the tests."""

import csv
from contextlib import contextmanager
from datetime import datetime

import edfio
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from benchmarks.reference import student_t_fit
from torch._subclasses.fake_tensor import FakeTensorMode

from seizure_lightning.cli import main
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.data.recording_features import RecordingFeatures
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.training.config import CONF

SEIZURES = [Event(20.0, 22.0), Event(80.0, 20.0)]
shows_warnings = pytest.mark.filterwarnings("always::seizure_lightning.errors.DataWarning")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


def eeg(seed=0, seconds=120, sfreq=200, seizures=SEIZURES):
    return SyntheticRecording("synthetic", [7, seed], seconds, [e for e in seizures if e.end < seconds], sfreq).read()


def write_edf(path, x=None, labels=SCALP, sfreq=200, unit="uV", start=datetime(2024, 3, 5, 10), notes=(), patient="X"):
    x = np.random.default_rng(list(path.name.encode())).normal(0, 20, (len(labels), 10 * sfreq)) if x is None else x
    signal, kind = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    signals = [signal(row, sfreq, label=label, physical_dimension=unit) for row, label in zip(x, labels)]
    path.parent.mkdir(parents=True, exist_ok=True)
    kind(
        signals,
        patient=edfio.Patient(code=patient),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*note) for note in notes],
    ).write(path)
    return path


def write_long(path, seconds, **more):
    """A file that is long in time and small on disk."""
    return write_edf(
        path, np.random.default_rng(list(path.name.encode())).normal(0, 20, (1, seconds)), ["Cz"], 1, **more
    )


def with_gap(path, gap):
    """Writes two minutes of EDF+D, with a gap of so many seconds after the first."""
    content = write_edf(path, eeg(), SCALP, notes=[(0, None, "a text that makes room")]).read_bytes()
    content = content[:192] + b"EDF+D" + content[197:]
    for second in reversed(range(60, 120)):
        late = f"+{second + gap}\x14\x14".encode()
        content = content.replace(f"+{second}\x14\x14".encode().ljust(len(late), b"\0"), late, 1)
    path.write_bytes(content)
    return path


def write_bids(root, subjects="ABCD"):
    for index, subject in enumerate(subjects):
        stem = f"sub-{subject}/ses-01/eeg/sub-{subject}_ses-01_task-szMonitoring_run-00"
        write_edf(root / f"{stem}_eeg.edf", eeg(index))
        write_events(root / f"{stem}_events.tsv", SEIZURES, None, 120)
    return root


def quiet_trainer(folder, **arguments):
    """A plain Lightning trainer that prints nothing, and writes only what a test asks for."""
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    return pl.Trainer(**{"devices": 1, "default_root_dir": folder, **quiet, **arguments})


def settle(page):
    """Waits until a page of `review` is drawn and every edit is saved."""
    for _ in range(1500):
        is_busy = "view.isLoading || view.isOpening || pagesToRead || unsavedEdits || draft"
        if page.evaluate(f"view.scale !== null && !({is_busy}) && labels.revision >= 0"):
            return
        page.wait_for_timeout(20)
    pytest.fail("the page did not settle")


def visible(folder):
    """The names in a folder, without the hidden record of what was written there."""
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def read_rows(path, delimiter=","):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def scores_in(path):
    return np.array([float(row["score"]) for row in read_rows(path)])


@contextmanager
def fake_cuda():
    """Tensors that claim a GPU and hold no data. Mixing one with a CPU tensor raises, and so does a host sync."""
    if torch.__version__ < "2.10":
        pytest.skip("torch 2.9 asks for a GPU's driver even with fake tensors")
    with FakeTensorMode():
        yield lambda *shape, **more: torch.empty(shape, device="cuda", **more)


class _Rows:
    def __init__(self, rows):
        self._rows, self.shape, self.runs = torch.as_tensor(rows).float(), rows.shape[1:], [(0, len(rows))]

    def read(self, first, stop):
        return self._rows[first:stop]

    def read_into(self, out, first):
        out[:] = self._rows[first : first + len(out)].numpy()


def series_of(rows, seizure, subject="A"):
    """A series whose rows are in memory."""
    return RecordingFeatures(subject, subject, _Rows(rows), seizure, [(0, len(rows))])


#: The choices of `model`, without those that only give `braindecode` other settings or that detect nothing.
MODELS = sorted(path.stem for path in CONF.glob("model/[a-z]*.yaml") if "- braindecode" not in path.read_text())
MODELS.remove("masked_unet")
#: What makes each model quick to train.
QUICK_SETTINGS = {name: ["model.epochs=3"] for name in ("rllgmn", "lstm", "llgmn", "mlp", "rms_mlp")}
QUICK_SETTINGS |= {"autoencoder": ["model.epochs=2", "model.compression=200"], "mpsforest": ["model.trees=10"]}
QUICK_SETTINGS |= {name: ["model.epochs=2", "features.augment=1"] for name in ("multiband", "scalp")}
QUICK_SETTINGS |= {"unet": ["model.epochs=2", "model.batches_per_epoch=10", "model.batch_size=8"]}
QUICK_SETTINGS |= {"braindecode": ["model.epochs=2", "model.batches_per_epoch=10"]}
QUICK_SETTINGS |= {
    "smmnet": ["model.epochs=2", "model.batches_per_epoch=4", "model.batch_size=8", "t_l=4", "model.window=3"]
}


def seizures_in(root, **options):
    """The (onset, end) of each seizure in a folder, by recording. None stands for a recording without annotation."""
    cohort = read_cohort(root, **options)
    assert not cohort.problems
    return {e.name: e.events and [(round(s.onset, 6), round(s.end, 6)) for s in e.events] for e in cohort.entries}


def run_command(*arguments):
    """Runs a command in this process, and returns its exit code."""
    return main([str(argument) for argument in arguments])


def student(nu, dim=4, count=4000, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(dim) + 0.4 * rng.standard_normal((dim, dim))
    return torch.from_numpy(mixing @ rng.standard_normal((dim, count)) / np.sqrt(rng.chisquare(nu, count) / nu))


def assert_matches_reference(fit, x, window, stride, indices):
    for i in indices:
        nu, scale, rank = student_t_fit(x[:, i * stride : i * stride + window].numpy())
        assert fit.converged[i]
        assert fit.rank[i] == rank
        assert abs(1 / fit.nu[i] - 1 / nu) < 1e-3
        assert np.linalg.norm(fit.scale[i].numpy() - scale) < 5e-3 * np.linalg.norm(scale)
