"""Where a run's losses go. `logger=csv` is this; `logger=wandb` adds to it."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from seizure_lightning.io.files import write_csv
from seizure_lightning.workflows.experiment import Experiment


class Tracker:
    """Keeps nothing."""

    @contextmanager
    def track(self, experiment: Experiment, folder: Path, sweep: Path | None) -> Iterator[Self]:
        yield self

    def log_epoch(self, fold: int | None, split: int, stage: str, epoch: int, values: dict[str, float]) -> None:
        pass

    def log_results(self, summary: dict[str, Any]) -> None:
        pass


class CsvTracker(Tracker):
    """Writes `losses.csv`. A run that goes on after it was killed adds to the rows that are there."""

    _HEADER = ("fold", "split", "stage", "epoch", "name", "value")

    @contextmanager
    def track(self, experiment: Experiment, folder: Path, sweep: Path | None) -> Iterator[Self]:
        self._path = folder / "losses.csv"
        earlier = (
            list(csv.reader(self._path.read_text(encoding="utf-8").splitlines()))[1:] if self._path.exists() else []
        )
        self._rows = {tuple(row[:-1]): float(row[-1]) for row in earlier}
        self._fold: int | None = None
        try:
            yield self
        finally:
            self._write()

    def _write(self) -> None:
        if self._rows:
            write_csv(self._path, self._HEADER, ([*key, value] for key, value in self._rows.items()))

    def log_epoch(self, fold: int | None, split: int, stage: str, epoch: int, values: dict[str, float]) -> None:
        if fold != self._fold or epoch % 100 == 99:
            self._fold = fold
            self._write()
        self._rows |= {(str(fold), str(split), stage, str(epoch), name): value for name, value in values.items()}
