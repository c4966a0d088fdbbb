"""detect on 48 synthetic files of an hour, as a whole command: seconds on all cores, against one and against 0.3.0"""

import os
import re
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


def _own_megabytes(process: str) -> float:
    """Returns the memory that a process shares with no other, or 0 if it has ended."""
    try:
        sizes = re.findall(r"Private_\w+:\s+(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text())
    except OSError:
        return 0
    return sum(map(int, sizes)) / 1024


def _peak_of_a_worker(source: Path, output: Path) -> float:
    """Returns the most megabytes that any worker of `detect` had to itself. Linux only."""
    command = [sys.executable, "-m", "seizure_lightning", "detect", source, "-o", output, "--device", "cpu"]
    peak = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
            peak = max([peak, *map(_own_megabytes, workers)])
            time.sleep(0.02)
    return peak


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
        write_long_edf(folder / "long.edf", 24 * 3600)
        _, spread = _time(folder / "long.edf", folder / "long.tsv", folder)
        _, alone = _time(folder / "long.edf", folder / "long.tsv", folder, OMP_NUM_THREADS="1")
        yield Row("  the same for a day in one file", f"{spread:.1f}", f"{alone:.1f}", f"{alone / spread:.2f}x")
        yield Row("peak MB of a worker", f"{_peak_of_a_worker(source, folder / 'watched'):.0f}")
        if unpack_release(folder / "release", RELEASE):
            before, _ = _time(source, folder / "before", folder / "release")
            yield Row("against 0.3.0", f"{whole:.1f}", f"{before:.1f}", f"{before / whole:.2f}x")
