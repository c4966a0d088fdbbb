"""Batches of raw windows (4 s of 19 synthetic channels, as EEGNet takes them): windows a second from a loader"""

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
from seizure_lightning.data.loaders import BatchDataset, EpochSampler, make_loader
data = sl.SeizureDataModule(sl.synthetic_cohort(6, seconds=1200, sfreq=200), features="raw", cache_dir="cache")
data.prepare_data()
data.setup("fit")
dataset = BatchDataset(sl.models.BraindecodeClassifier(data.shape).sampling, data.train_recordings(), 0)
for workers in (0, 1):
    loader = make_loader(dataset, EpochSampler(dataset.size, 1, 0, False, True), workers)
    rates = []
    for _ in range(12):
        start = time.perf_counter()
        rates.append(sum(len(batch[0]) for batch in loader) / (time.perf_counter() - start))
    print(max(rates))
"""


def _rates(code: Path) -> list[float]:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return list(
        map(float, subprocess.check_output([sys.executable, "-c", _PROGRAM], cwd=code, env=environment).split())
    )


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        release = Path(name, "release")
        if not unpack_release(release, RELEASE):
            return
        for workers, (ours, before) in enumerate(zip(_rates(Path(name)), _rates(release))):
            yield Row(f"num_workers={workers}, against 0.3.0", f"{ours:.0f}", f"{before:.0f}", f"{ours / before:.1f}x")
