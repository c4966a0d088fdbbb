"""What the benchmark's cases share."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import edfio
import torch

from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.synthetic import SyntheticRecording, synthetic_cohort
from seizure_lightning.ops.filters import filter_bank

T = TypeVar("T")
RELEASE = "18cccb1"  #: the commit of 0.3.0


class Row(NamedTuple):
    what: str
    ours: str
    peer: str = ""
    ratio: str = ""
    accuracy: str = ""


class Setup:
    def __init__(self, data: Path | None, device: torch.device) -> None:
        self.device = device
        self.data = data
        self.cohort = read_cohort(data) if data else synthetic_cohort(10)
        self.rate = round(self.cohort.entries[0].recording.sfreq)

    def signals(self, band: tuple[float, float] | None = None) -> list[torch.Tensor]:
        """Up to 15 minutes (channels, samples) of each of the first ten recordings, in float32 on the device."""
        recordings = [entry.recording for entry in self.cohort.entries[:10]]
        raw = [torch.from_numpy(one.read(0, min(900, one.segments[0][1]))) for one in recordings]
        return [(filter_bank(x, [band], self.rate)[0] if band else x).float().to(self.device) for x in raw]


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of `repeats` runs in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return min(times), result


def write_long_edf(path: Path, seconds: int, tile_seconds: int = 864) -> None:
    """Writes 19 synthetic channels at 256 Hz, in which one tile repeats. Its length must divide `seconds`."""
    tile = SyntheticRecording("synthetic", [1], tile_seconds, [], 256)
    signals = [
        edfio.EdfSignal(x, 256, label=name, physical_dimension="uV") for name, x in zip(tile.channels, tile.read())
    ]
    content, header = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    with path.open("wb") as file:
        file.write(content[:236] + f"{seconds:<8}".encode() + content[244:header])
        file.writelines([content[header:]] * (seconds // tile_seconds))


def unpack_release(folder: Path, commit: str) -> bool:
    """Puts a release's package from git's history into a folder. Returns False without that history."""
    command = ["git", "archive", commit, "seizure_lightning", "conf"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode != 0:
        return False
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
    return True
