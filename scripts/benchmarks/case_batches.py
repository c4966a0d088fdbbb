"""Batches of raw windows (4 s of 19 synthetic channels, as EEGNet takes them): windows a second from one worker"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import RELEASE, Row, Setup, unpack_release

_PROGRAM = """
import sys, time
import seizure_lightning as sl
data = sl.SeizureDataModule(sl.synthetic_cohort(6, seconds=1200, sfreq=200), features="raw", cache_dir=sys.argv[1])
data.prepare_data()
data.setup("fit")
model = sl.models.BraindecodeClassifier(data.shape)
recordings = data.train_recordings()
batches = model.sampling.batches(recordings, 0)
rates = []
for epoch in range(5):
    start = time.perf_counter()
    windows = sum(len(batches.get(epoch, index)[0]) for index in range(200))
    rates.append(windows / (time.perf_counter() - start))
print(max(rates))
"""


def _rate(code: Path, cache: Path) -> float:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return float(subprocess.check_output([sys.executable, "-c", _PROGRAM, cache], cwd=code, env=environment))


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = _rate(folder, folder / "cache")
        if unpack_release(folder / "release", RELEASE):
            before = _rate(folder / "release", folder / "earlier")
            yield Row("against 0.3.0", f"{ours:.0f}", f"{before:.0f}", f"{ours / before:.1f}x")
        else:
            yield Row("now", f"{ours:.0f}")
