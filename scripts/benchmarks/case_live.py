"""live on one core: 24 h of 19 synthetic channels at 256 Hz, pushed 0.1 s at a time, against real time"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

import seizure_lightning as sl
from benchmarks.common import Row, Setup
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.console import track

_RATE = 256
_HOURS = 24
_TILE = 600  # seconds that are pushed over and over
_PUSHES = 10  # in a second


def _megabytes() -> float:
    """The memory that this process holds now. Linux only."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def run(setup: Setup) -> Iterator[Row]:
    recording = SyntheticRecording("synthetic", [1], _TILE, [sl.Event(200, 30)], _RATE)
    pieces = np.split(recording.read(), np.arange(1, _TILE * _PUSHES) * _RATE // _PUSHES, axis=1)
    stream = sl.load_detector("live", str(setup.device)).stream(recording.channels, _RATE)
    times = np.ones((_HOURS, 3600 * _PUSHES))
    memory = []
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    for hour in track(range(_HOURS), "Hours"):
        for push in range(times.shape[1]):
            start = time.perf_counter()
            stream.push(pieces[push % len(pieces)])
            times[hour, push] = time.perf_counter() - start
        memory.append(_megabytes())
    torch.set_num_threads(threads)

    yield Row("seconds", f"{times.sum():.0f}", str(_HOURS * 3600), f"{_HOURS * 3600 / times.sum():.0f}x real time")
    yield Row("  in the last hour, against the first", f"{times[-1].sum():.1f}", f"{times[0].sum():.1f}")
    yield Row("MB after the last hour, against the first", f"{memory[-1]:.0f}", f"{memory[0]:.0f}")
    for name, share in (("99th percentile", 0.99), ("99.9th percentile", 0.999), ("slowest", 1)):
        yield Row(f"ms for a push, {name}", f"{1000 * np.quantile(times, share):.1f}", f"{1000 / _PUSHES:.0f}")
