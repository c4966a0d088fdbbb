"""prepare and one fold of train on 200 synthetic hours in 200 files (19 channels at 256 Hz), against 20"""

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
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.console import track
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event

_HOUR = 3600
_SIZES = (20, 200)  # hours
_SUBJECTS = 10
_SEIZURE = Event(1000, 60)  # in every other file
#: Each model's overrides. The budget makes the run validate, and set its threshold, on a fifth of the training side.
_MODELS = {"rllgmn": ["model=rllgmn"], "unet": ["model=unet", "model.epochs=1"]}
_FOLD = ["protocol=kfold", "fold=0", "false_alarms_per_day=1", "picture=false"]


def _hour(events: list[Event]) -> tuple[bytes, np.ndarray]:
    """Returns the header and the digital samples of an hour."""
    recording = SyntheticRecording("synthetic", [1], _HOUR, events, 256)
    scale = {"physical_dimension": "uV", "physical_range": (-3200, 3200)}
    rows = zip(recording.channels, recording.read().clip(-3000, 3000))
    content = edfio.Edf([edfio.EdfSignal(x, 256, label=name, **scale) for name, x in rows]).to_bytes()
    header = 256 * (len(recording.channels) + 1)
    return content[:header], np.frombuffer(content, "<i2", offset=header)


def _write_cohort(root: Path, files: int) -> None:
    """Writes two hours over and over, each time from another place, so that no file counts as another's copy."""
    kinds = [(events, *_hour(events)) for events in ([_SEIZURE], [])]
    for number in track(range(files), "Synthetic files"):
        subject = f"sub-synthetic{number * _SUBJECTS // files}"
        stem = root / subject / "eeg" / f"{subject}_run-{number}"
        events, header, samples = kinds[number % 2]
        shift = 11 * number  # seconds
        marks = [event._replace(onset=event.onset + shift) for event in events]
        write_events(Path(f"{stem}_events.tsv"), marks, None, _HOUR)
        Path(f"{stem}_eeg.edf").write_bytes(header + np.roll(samples.reshape(_HOUR, -1), shift, axis=0).tobytes())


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


def _cache_gigabytes(cache: Path) -> float:
    return sum(file.stat().st_size for file in cache.glob("*.rows")) / 1e9


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for hours in _SIZES:
            _write_cohort(folder / str(hours), hours)
        for model, overrides in _MODELS.items():
            caches = [folder / f"cache-{model}-{hours}" for hours in _SIZES]
            for command in ("prepare", "train"):
                measured = []
                for hours, cache in zip(_SIZES, caches):
                    places = [f"data.root={folder}/{hours}", f"cache_dir={cache}", f"output_dir={cache}-run"]
                    measured.append(_measure([command, *overrides, *_FOLD, *places]))
                for what, small, large in zip(("seconds", "peak MB"), *measured):
                    yield Row(f"{model}, {command}, {what}", f"{large:.0f}", f"{small:.0f}", f"{large / small:.2f}x")
            small, large = map(_cache_gigabytes, caches)
            yield Row(f"{model}, cache in GB", f"{large:.3f}", f"{small:.3f}", f"{large / small:.2f}x")
