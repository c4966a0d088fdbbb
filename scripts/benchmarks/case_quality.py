"""detect on 24 h of 19 synthetic channels at 256 Hz, against release 0.2.0, which checks only 20 minutes of them"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.case_detect import time_detect
from benchmarks.common import Row, Setup, unpack_release, write_long_edf

_RELEASE = "b35f181"
_DAY = 86400  # seconds
_TURNS = 3


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = folder / "release"
        if not unpack_release(release, _RELEASE):
            return
        day = folder / "day.edf"
        write_long_edf(day, _DAY)
        for model in ("scalp", "live"):
            turns = [[time_detect(model, day, setup, code)[0] for code in (folder, release)] for _ in range(_TURNS)]
            ours, released = map(min, zip(*turns))
            yield Row(f"{model}, seconds", f"{ours:.1f}", f"{released:.1f}", f"{ours / released:.2f}x the time")
