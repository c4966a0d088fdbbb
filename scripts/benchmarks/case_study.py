"""burden, agree and threshold on 10,000 synthetic files of 10 minutes, against 1,000; and summarize's memory"""

import contextlib
import io
import tempfile
import tracemalloc
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

import seizure_lightning as sl
from benchmarks.common import Row, Setup, timed
from seizure_lightning.evaluation.run_folder import COLUMNS
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.files import write_csv

_SECONDS = 600
_FILES_OF_PATIENT = 50


def _write_ward(folder: Path, files: int) -> None:
    rng = np.random.default_rng(0)
    signal = edfio.EdfSignal(rng.normal(0, 20, _SECONDS), 1, label="Cz", physical_dimension="uV")
    for number in range(files):
        patient, run = divmod(number, _FILES_OF_PATIENT)
        stem = f"sub-{patient}/eeg/sub-{patient}_run-{run}"
        start = datetime(2020, 3, 1, 20) + timedelta(seconds=run * _SECONDS)
        for reader in ("in", "second", "found"):
            write_events(folder / reader / f"{stem}_events.tsv", [sl.Event(rng.integers(90, 99), 20)], start, _SECONDS)
        scores = enumerate((rng.random(_SECONDS) ** 50).round(5))
        write_csv(folder / "found" / f"{stem}_events_scores.csv", ["second", "score"], scores)
        edf = edfio.Edf([signal], recording=edfio.Recording(startdate=start.date()), starttime=start.time())
        edf.write(folder / "in" / f"{stem}_eeg.edf")


def _seconds(files: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_ward(folder, files)
        source, found, out = folder / "in", folder / "found", folder / "out"
        commands = {
            "burden": lambda: sl.burden(source, found, out),
            "agree": lambda: sl.agree(source, [source, folder / "second"], out),
            "threshold": lambda: sl.threshold(source, found, out, false_alarms_per_day=1),
        }
        return {command: timed(work, repeats=2)[0] for command, work in commands.items()}


def _summary_megabytes(run: Path, patients: int) -> float:
    """Returns the peak of `summarize` on a run whose scores are replaced by two hours of noise for each patient."""
    scores = np.random.default_rng(0).random(7200).round(3).tolist()
    rows = ([p, p, t, score, int(t < 60), int(score > 0.99)] for p in range(patients) for t, score in enumerate(scores))
    write_csv(run / "scores.csv", COLUMNS, rows)
    tracemalloc.start()
    sl.summarize(run)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def run(setup: Setup) -> Iterator[Row]:
    _seconds(10)  # for the imports
    few, many = _seconds(1000), _seconds(10_000)
    for command in few:
        yield Row(command, f"{many[command]:.1f}", f"{few[command]:.1f}", f"{many[command] / few[command]:.1f}x")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        sl.train("data.synthetic.patients=3", "model.epochs=1", "picture=false", f"output_dir={folder}")
        _, small, large = (_summary_megabytes(Path(folder), patients) for patients in (2, 20, 200))
    yield Row("summarize, MB for 400 h against 40 h", f"{large:.0f}", f"{small:.0f}", f"{large / small:.1f}x")
