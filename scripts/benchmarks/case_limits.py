"""Refusals at the limits, and the work for ten times the input below them. All input is synthetic"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import openpyxl

from benchmarks.common import Row, Setup, timed
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.io.annotations import reviews
from seizure_lightning.review.item import Settings
from seizure_lightning.review.workspace import Workspace

_START = datetime(2024, 3, 5)
_SECONDS = 1_000_000
# In a process of its own, so that the peak is this command's. Linux only.
_MEASURE = """
import re, sys, time, openpyxl
import seizure_lightning.cohort.inspection, seizure_lightning.evaluation.scoring, seizure_lightning.evaluation.tables
if sys.argv[1] == "train":
    import seizure_lightning.cli.hydra_command
from seizure_lightning.cli import main
def megabytes(key): return int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = megabytes("VmRSS"), time.perf_counter()
print(main(), time.perf_counter() - start, megabytes("VmHWM") - before)
"""


def _write_recording(folder: Path, notes: int = 0) -> None:
    """Writes one slow channel that lasts for days, with so many seizures marked by a start and an end."""
    signal = edfio.EdfSignal(np.random.default_rng(0).normal(0, 20, _SECONDS), 1, label="Cz", physical_dimension="uV")
    marks = [
        edfio.EdfAnnotation(10 * n + at, None, text)
        for n in range(notes)
        for at, text in [(0, "sz start"), (5, "sz end")]
    ]
    (folder / "A").mkdir()
    edf = edfio.Edf(
        [signal],
        recording=edfio.Recording(startdate=_START.date()),
        data_record_duration=100,
        annotations=marks or None,
    )
    edf.write(folder / "A/rec.edf")


def _table(folder: Path, rows: int) -> None:
    _write_recording(folder)
    (folder / "labels.csv").write_text("file,onset,duration\n" + "".join(f"rec,{10 * n},5\n" for n in range(rows)))


def _log(folder: Path, rows: int) -> None:
    _write_recording(folder)
    lines = (f"A,{_START + timedelta(seconds=10 * n):%Y-%m-%d,%H:%M:%S},5\n" for n in range(rows))
    (folder / "log.csv").write_text("patient,date,time,duration\n" + "".join(lines))


def _workbook(folder: Path, rows: int) -> None:
    _write_recording(folder)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["file", "onset", "duration"])
    for n in range(rows):
        sheet.append(["rec", 10 * n, 5])
    book.save(folder / "labels.xlsx")


def _unrelated(folder: Path, rows: int) -> None:
    _write_recording(folder)
    (folder / "export.csv").write_text("t,x,y\n" + "1.5,-20.25,3\n" * rows)


def _nested_labels(folder: Path, depth: int) -> None:
    _write_recording(folder)
    (folder / "rec.review.json").write_text("[" * depth)


def _nested_config(folder: Path, depth: int) -> None:
    (folder / "model").mkdir()
    (folder / "model/mine.yaml").write_text("x: " + "[" * depth)


def _command(what: str, write: Callable[[Path, int], None], size: int, *command: str) -> Row:
    with tempfile.TemporaryDirectory() as name:
        write(Path(name), size)
        words = [word.format(name) for word in command or ("inspect", "{}", "--quick")]
        output = subprocess.run([sys.executable, "-c", _MEASURE, *words], capture_output=True, text=True).stdout
    code, seconds, megabytes = output.split()[-3:]
    return Row(
        what, f"{float(seconds):.2f} s, {float(megabytes):.0f} MB", accuracy="refused" if code == "1" else "read"
    )


def _reading(write: Callable[[Path, int], None], size: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        write(Path(name), size)
        seconds, cohort = timed(lambda: read_cohort(name))
    assert len(cohort.entries[0].events) == size
    return seconds


def _page_turn(edits: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        _write_recording(Path(name))
        [item] = Workspace(Settings(Path(name, "A"), Path(name, "labels"), "reader", "scalp", "")).items.values()
        labels = item.set_read(0, 10, True)
        labels.edits *= edits
        reviews.write_labels(item.labels.path, labels)
        pages = iter(range(10, _SECONDS, 10))
        return float(np.median([timed(lambda: item.set_read(0, next(pages) + 10, True), 1)[0] for _ in range(30)]))


def run(setup: Setup) -> Iterator[Row]:
    yield _command("an unrelated table of 140 MB", _unrelated, 11_000_000)
    yield _command("a label table of 1,000,000 rows", _table, 1_000_000)
    yield _command("a workbook of 300,000 rows", _workbook, 300_000)
    yield _command("labels nested 1,000,000 deep", _nested_labels, 1_000_000, "inspect", "{}", "--labels", "{}")
    yield _command("a config nested 100,000 deep", _nested_config, 100_000, "train", "-cd", "{}", "model=mine")
    for what, write in [
        ("a label table", _table),
        ("a ward log", _log),
        ("a workbook", _workbook),
        ("annotations", _write_recording),
    ]:
        few, many = _reading(write, 5000), _reading(write, 50_000)
        yield Row(f"{what}, 50,000 seizures against 5,000", f"{many:.2f} s", f"{few:.2f} s", f"{many / few:.1f}x")
    few, many = _page_turn(600), _page_turn(60_000)
    yield Row(
        "a page turn, 60,000 edits against 600", f"{1000 * many:.1f} ms", f"{1000 * few:.1f} ms", f"{many / few:.1f}x"
    )
