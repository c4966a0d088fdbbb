"""Where users wait, against 0.3.0 in turn: seconds, and how far the results lie apart"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import RELEASE, Row, Setup, timed, unpack_release
from seizure_lightning.ops.filters import BANDS

_FIRST_FIT = """
import time, torch
from seizure_lightning import fit_smm
start = time.perf_counter()
fit_smm(torch.randn(19, 9000), 7500, 500)
print(time.perf_counter() - start)
"""
_FITS = """
import sys, timeit, torch
from seizure_lightning import fit_smm
by_band, rate = torch.load(sys.argv[1])
for signals in by_band:
    print(min(timeit.repeat(lambda: [fit_smm(x, 15 * rate, rate).nu.cpu() for x in signals], number=1, repeat=4)))
"""


def _python(code: Path, *arguments: object, **variables: str) -> tuple[float, str]:
    """Returns the seconds and the output of Python, with the package that lies in the folder `code`, or with ours."""
    command = [sys.executable, *map(str, arguments)]
    settings = {"cwd": code, "env": os.environ | variables, "text": True, "stderr": subprocess.DEVNULL}
    return timed(lambda: subprocess.check_output(command, **settings), repeats=1)


def _row(what: str, ours: float, before: float, accuracy: str = "") -> Row:
    return Row(what, f"{ours:.3g}", f"{before:.3g}", f"{before / ours:.2f}x", accuracy)


def _sweep(code: Path) -> tuple[float, np.ndarray]:
    """Returns the seconds of the T_L sweep with a warm cache, and each job's AUC and MCC."""
    settings = ["cache_dir=cache", "trainer.accelerator=cpu"]
    _python(code, "-m", "seizure_lightning", "prepare", *settings)
    seconds, _ = _python(code, "-m", "seizure_lightning", "train", "experiment=t_l", "output_dir=sweep", *settings)
    means = [json.loads(file.read_text())["mean"] for file in sorted(code.glob("sweep/*/metrics.json"))]
    return seconds, np.array([[mean["auc_roc"], mean["mcc"]] for mean in means])


def _study(code: Path, data: Path) -> tuple[float, np.ndarray]:
    """Returns the seconds of `analyze` with a cold cache, and the share of the windows that each model wins."""
    places = [data.resolve(), "-o", "study", "--cache-dir", "fits", "--device", "cpu"]
    seconds, _ = _python(code, "-m", "seizure_lightning", "analyze", *places)
    bands = json.loads((code / "study/study.json").read_text())["bic"].values()
    return seconds, np.array([[share["value"] for share in band["share"].values()] for band in bands])


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        codes = [Path(name, "ours"), Path(name, "release")]
        codes[0].mkdir()
        if not unpack_release(codes[1], RELEASE):
            return
        firsts = [float(_python(code, "-c", _FIRST_FIT, NUMBA_CACHE_DIR=f"{code}/empty")[1]) for code in codes]
        yield _row("the first fit_smm", *firsts)

        file = Path(name, "signals.pt")
        torch.save(([setup.signals(band) for band in BANDS.values()], setup.rate), file)
        rounds = [[_python(code, "-c", _FITS, file)[1].split() for code in codes] for _ in range(4)]
        ours, before = np.array(rounds, float).min(0)
        yield from map(_row, (f"fit_smm, {band}" for band in BANDS), ours, before)

        (ours_seconds, figures), (seconds, earlier) = map(_sweep, codes)
        yield _row("the T_L sweep", ours_seconds, seconds, f"AUC and MCC within {abs(figures - earlier).max():.0e}")
        if setup.data:
            (ours_seconds, shares), (seconds, earlier) = (_study(code, setup.data) for code in codes)
            yield _row("analyze", ours_seconds, seconds, f"the models' shares within {abs(shares - earlier).max():.0e}")
