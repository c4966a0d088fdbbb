"""detect on 4.8 h of 19 synthetic channels at 256 Hz, against release 0.3.0"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.case_detect import time_detect
from benchmarks.common import Row, Setup, unpack_release, write_long_edf

_RELEASE = "18cccb1"
_SECONDS = 17280
_TURNS = {"scalp": 3, "live": 2}  # each side runs so often, in turn, and its best time counts


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = folder / "release"
        if not unpack_release(release, _RELEASE):
            return
        path = folder / "long.edf"
        write_long_edf(path, _SECONDS)
        for model, count in _TURNS.items():
            turns = [[time_detect(model, path, setup, code)[0] for code in (folder, release)] for _ in range(count)]
            ours, released = map(min, zip(*turns))
            yield Row(f"{model}, seconds", f"{ours:.1f}", f"{released:.1f}", f"{ours / released:.2f}x the time")
