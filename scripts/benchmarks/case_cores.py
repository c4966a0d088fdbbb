"""detect on 48 synthetic files of an hour, as a whole command: seconds on all cores, against one and against 0.3.0"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import RELEASE, Row, Setup, unpack_release, write_long_edf

_FILES = 48
_COMMAND = """
import time
import seizure_lightning as sl
sl.load_detector
from seizure_lightning.cli import main
start = time.perf_counter()
assert main() == 0
print(time.perf_counter() - start)
"""


def _time(source: Path, output: Path, code: Path, **variables: str) -> tuple[float, float]:
    """Returns the seconds of the whole command with the package in the folder `code`, and those after the imports."""
    command = [sys.executable, "-c", _COMMAND, "detect", source, "-o", output, "--device", "cpu"]
    start = time.perf_counter()
    printed = subprocess.check_output(command, cwd=code, env=os.environ | variables, text=True)
    return time.perf_counter() - start, float(printed.split()[-1])


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = folder / "in"
        source.mkdir()
        write_long_edf(source / "0.edf", 3600, 600)
        for number in range(1, _FILES):
            os.link(source / "0.edf", source / f"{number}.edf")
        whole, work = _time(source, folder / "all", folder)
        _, alone = _time(source, folder / "one", folder, OMP_NUM_THREADS="1")
        yield Row("after the imports, against one core", f"{work:.1f}", f"{alone:.1f}", f"{alone / work:.2f}x")
        if unpack_release(folder / "release", RELEASE):
            before, _ = _time(source, folder / "before", folder / "release")
            yield Row("against 0.3.0", f"{whole:.1f}", f"{before:.1f}", f"{before / whole:.2f}x")
