"""detect on 24 h of 19 synthetic channels at 256 Hz, against a tenth of that length"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import edfio

from benchmarks.common import Row, Setup
from seizure_lightning.cli import main
from seizure_lightning.datasets.synthetic import SyntheticRecording

_TILE, _DAY = 864, 86400  # seconds
# In a process of its own, so that the peak is this command's. Linux only.
_MEASURE = """
import re, sys, time
import seizure_lightning.inference.folders
from seizure_lightning.cli import main
def megabytes(key): return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = megabytes("VmRSS"), time.perf_counter()
assert main() == 0
print(time.perf_counter() - start, megabytes("VmHWM") - before)
"""


def _write(path: Path, seconds: int) -> None:
    tile = SyntheticRecording("synthetic", [1], _TILE, [], 256)
    signals = [
        edfio.EdfSignal(x, 256, label=name, physical_dimension="uV") for name, x in zip(tile.channels, tile.read())
    ]
    content, header = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    with path.open("wb") as file:
        file.write(content[:236] + f"{seconds:<8}".encode() + content[244:header])
        file.writelines([content[header:]] * (seconds // _TILE))


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for seconds in (_DAY // 10, _DAY):
            _write(Path(folder, f"{seconds}.edf"), seconds)
        for model in ("rllgmn", "hmsmm", "multiband"):
            small = ["data.synthetic.patients=3", "data.synthetic.sfreq=256", "fold=none"]
            with redirect_stdout(sys.stderr):
                main(["train", f"model={model}", *small, f"output_dir={folder}/{model}"])
            measured = []
            for seconds in (_DAY // 10, _DAY):
                arguments = [
                    "detect",
                    f"{model}/model.ckpt",
                    f"{seconds}.edf",
                    "-o",
                    "x.tsv",
                    "--device",
                    str(setup.device),
                ]
                text = subprocess.check_output([sys.executable, "-c", _MEASURE, *arguments], cwd=folder, text=True)
                measured.append(list(map(float, text.split()[-2:])))
            (short, short_peak), (long, peak) = measured
            yield Row(
                f"{model}, seconds",
                f"{long:.0f}",
                f"{short:.1f}",
                f"{long / short:.1f}x",
                f"{_DAY / long:.0f}x real time",
            )
            yield Row("  peak MB above the imports", f"{peak:.0f}", f"{short_peak:.0f}", f"{peak / short_peak:.1f}x")
