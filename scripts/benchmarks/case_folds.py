"""model=rllgmn on the 20 synthetic patients with a warm cache: seconds of the whole process, against one fold"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.common import Row, Setup, timed


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def train(fold: str) -> float:
            overrides = [f"fold={fold}", "cache_dir=cache", f"trainer.accelerator={setup.device.type}"]
            command = [sys.executable, "-m", "seizure_lightning", "train", *overrides]
            return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), repeats=1)[0]

        cold, one, every = train("3"), min(train("3"), train("3")), train("all")
    yield Row("fold=all", f"{every:.1f}", f"{one:.1f}", f"{every / one:.1f}x")
    yield Row("fold=3 with a cold cache", f"{cold:.1f}", f"{one:.1f}", f"{cold / one:.1f}x")
