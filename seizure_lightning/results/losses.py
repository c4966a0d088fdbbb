"""`losses.csv`: what each epoch of each fold logged."""

import csv
from collections.abc import Mapping
from pathlib import Path

from seizure_lightning.io.files import write_csv

COLUMNS = ["fold", "split", "stage", "epoch", "name", "value"]


class LossTable:
    """The rows of `losses.csv`.

    Args:
        earlier: The table that a killed run left, to which the rows are added.
    """

    def __init__(self, earlier: Path | None = None) -> None:
        self._values: dict[tuple[str, ...], float] = {}
        if earlier is not None and earlier.is_file():
            for *key, value in list(csv.reader(earlier.read_text(encoding="utf-8").splitlines()))[1:]:
                self._values[tuple(key)] = float(value)

    def __len__(self) -> int:
        return len(self._values)

    def add(self, fold: int | None, split: int, stage: str, epoch: int, logged: Mapping[str, float]) -> None:
        """Adds an epoch's values. `train/loss` is called `loss` here, and `val/loss` is called `val_loss`."""
        for key, value in logged.items():
            name = key.removeprefix("train/").removeprefix(f"{stage}/").replace("val/", "val_")
            self._values[str(fold), str(split), stage, str(epoch), name] = value

    def write(self, path: Path) -> None:
        """Writes all rows."""
        write_csv(path, COLUMNS, ([*key, value] for key, value in self._values.items()))
