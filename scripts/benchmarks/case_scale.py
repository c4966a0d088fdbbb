"""prepare and one fold of train on 1,000 synthetic hours in 1,000 files (4 channels at 32 Hz), against 100"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np

from benchmarks.common import Row, Setup
from seizure_lightning.console import track
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event

_CHANNELS = ["F3", "C3", "C4", "F4"]
_RATE = 32
_HOUR = 3600
_FILES_OF_A_SUBJECT = 10
_SEIZURE = Event(1000, 60)  # in every other file
#: Each model's overrides. The budget makes the run validate, and set its threshold, on a fifth of the training side.
_MODELS = {
    "rms_mlp": ["model=rms_mlp", "features.band=theta", "model.epochs=1"],
    "EEGNet": ["model=braindecode", "model.epochs=1", "t_l=2", "+model.kernel_length=16"],
}
_FOLD = ["protocol=kfold", "fold=0", "false_alarms_per_day=1", "data.num_workers=1"]


def _write_cohort(root: Path, files: int) -> None:
    seconds = np.arange(_HOUR * _RATE) / _RATE
    rhythm = 80 * np.sin(2 * np.pi * 5 * seconds) * (seconds >= _SEIZURE.onset) * (seconds < _SEIZURE.end)
    for number in track(range(files), "Synthetic files"):
        subject = f"sub-synthetic{number // _FILES_OF_A_SUBJECT:03}"
        folder = root / subject / "eeg"
        events = [_SEIZURE] if number % 2 == 0 else []
        x = np.random.default_rng(number).normal(0, 20, (len(_CHANNELS), len(seconds))) + len(events) * rhythm
        signals = [edfio.EdfSignal(row, _RATE, label=name, physical_dimension="uV") for name, row in zip(_CHANNELS, x)]
        write_events(folder / f"{subject}_run-{number}_events.tsv", events, None, _HOUR)
        edfio.Edf(signals).write(folder / f"{subject}_run-{number}_eeg.edf")


def _measure(arguments: list[str]) -> tuple[float, float]:
    """The seconds of a whole command, and the peak megabytes of its largest process. Linux only."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([sys.executable, "-m", "seizure_lightning", *arguments], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            log.seek(0)
            raise RuntimeError(log.read()[-2000:])
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = (100, 1000)
        for hours in sizes:
            _write_cohort(folder / str(hours), hours)
        for model, overrides in _MODELS.items():
            for command in ("prepare", "train"):
                measured = []
                for hours in sizes:
                    places = [f"data.root={folder}/{hours}", f"cache_dir={folder}/cache-{hours}"]
                    places.append(f"output_dir={folder}/{model}-{hours}")
                    measured.append(_measure([command, *overrides, *_FOLD, *places]))
                for what, small, large in zip(("seconds", "peak MB"), *measured):
                    yield Row(f"{model}, {command}, {what}", f"{large:.0f}", f"{small:.0f}", f"{large / small:.2f}x")
