"""detect on 24 h of 19 synthetic channels at 256 Hz, against a tenth of that length"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.common import Row, Setup, write_long_edf
from seizure_lightning.cli import main

_DAY = 86400  # seconds
_SMALL = ["data.synthetic.patients=3", "data.synthetic.sfreq=256", "fold=none"]
# In a process of its own, so that the peak is this command's. Linux only.
_MEASURE = """
import re, sys, time
import seizure_lightning as sl
sl.load_detector
from seizure_lightning.cli import main
def megabytes(key): return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = megabytes("VmRSS"), time.perf_counter()
assert main() == 0
print(time.perf_counter() - start, megabytes("VmHWM") - before)
"""


def time_detect(model: str, path: Path, setup: Setup, code: Path) -> tuple[float, float]:
    """Seconds and peak megabytes of the command, with the package that lies in the folder `code`, or else with ours."""
    output = path.with_name(f"{code.name}-{path.stem}.tsv")
    command = [sys.executable, "-c", _MEASURE, "detect", model, path, "-o", output, "--device", str(setup.device)]
    seconds, megabytes = subprocess.check_output(command, cwd=code, text=True).split()[-2:]
    return float(seconds), float(megabytes)


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tenth, day = folder / "tenth.edf", folder / "day.edf"
        write_long_edf(tenth, _DAY // 10)
        write_long_edf(day, _DAY)
        for model in ("rllgmn", "hmsmm", "multiband", "scalp"):
            checkpoint = model
            if model != "scalp":
                checkpoint = f"{folder}/{model}/model.ckpt"
                with redirect_stdout(sys.stderr):
                    main(["train", f"model={model}", *_SMALL, f"output_dir={folder}/{model}"])
            short, short_peak = time_detect(checkpoint, tenth, setup, folder)
            long, peak = time_detect(checkpoint, day, setup, folder)
            pace = f"{_DAY / long:.0f}x real time"
            yield Row(f"{model}, seconds", f"{long:.0f}", f"{short:.1f}", f"{long / short:.1f}x", pace)
            yield Row("  peak MB above the imports", f"{peak:.0f}", f"{short_peak:.0f}", f"{peak / short_peak:.1f}x")
