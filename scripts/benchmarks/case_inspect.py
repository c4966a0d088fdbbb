"""inspect on 3,000 small synthetic files in one label table, against 300"""

import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import edfio
import numpy as np

from benchmarks.common import Row, Setup, timed
from seizure_lightning.cli import main

_FEW, _MANY = 300, 3000
_FILES_A_SUBJECT = 10


def _write_cohort(folder: Path, files: int) -> None:
    rng = np.random.default_rng(0)
    rows = ["file,subject,onset,duration"]
    for number in range(files):
        signal = edfio.EdfSignal(rng.normal(0, 20, 1000), 100, label="Cz", physical_dimension="uV")
        edfio.Edf([signal]).write(folder / f"rec{number}.edf")
        rows.append(f"rec{number}.edf,P{number // _FILES_A_SUBJECT},2,5")
    (folder / "labels.csv").write_text("\n".join(rows))


def _seconds(files: int, flags: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        _write_cohort(Path(folder), files)
        seconds, exit_code = timed(lambda: main(["inspect", folder, *flags]))
    assert exit_code == 0
    return seconds


def run(setup: Setup) -> Iterator[Row]:
    for flags in ([], ["--quick"]):
        few, many = _seconds(_FEW, flags), _seconds(_MANY, flags)
        yield Row(" ".join(["seconds", *flags]), f"{many:.2f}", f"{few:.2f}", f"{many / few:.1f}x")
