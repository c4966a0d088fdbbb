"""The `*_scores.csv` beside an event file, as `detect` or another detector wrote it."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd

from seizure_lightning.errors import InputError
from seizure_lightning.io.annotations.detections import SCORES_HEADER, beside
from seizure_lightning.io.files import read_text
from seizure_lightning.io.tables import heading_key

_MOST_BYTES = 256 << 20  # those of the longest recording
_BYTES_A_SECOND = 400
_SPARE_BYTES = 4 << 20
_MOST_COLUMNS = 100


def _parsed(text: str) -> np.ndarray:
    """Returns the scores (seconds,) in a table, or raises a `ValueError` that says what is wrong with it."""
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    if text.partition("\n")[0].count(delimiter) >= _MOST_COLUMNS:
        raise ValueError(f"it has over {_MOST_COLUMNS} columns, which is the limit")
    if delimiter != ",":
        text = text.replace(",", ".")  # a decimal comma
    table = pd.read_csv(io.StringIO(text), sep=delimiter, skipinitialspace=True, float_precision="round_trip")
    headings = [heading_key(heading) for heading in table.columns]
    if any(headings.count(name) != 1 for name in SCORES_HEADER):
        raise ValueError("its first line does not name each of the two columns once")
    cells = np.column_stack([table.iloc[:, headings.index(name)] for name in SCORES_HEADER]).astype(float)
    seconds, scores = cells[~np.isnan(cells).all(axis=1)].T
    if len(misplaced := np.flatnonzero(seconds != np.arange(len(seconds)))) > 0:
        raise ValueError(f"it has second {seconds[misplaced[0]]:g} in the place of second {misplaced[0]}")
    if np.isinf(scores).any():
        raise ValueError(f"the score of second {np.isinf(scores).argmax()} is infinite")
    return scores


def scores_beside(events: Path, seconds: float = math.inf) -> np.ndarray | None:
    """Returns the scores (seconds,) beside an event file, with NaN for an empty cell, or None if there are none.

    A file that is far too large for so many `seconds` is refused unread.
    """
    path = beside(events, "_scores.csv")
    if not path.is_file():
        return None
    text = read_text(path, limit=int(min(_MOST_BYTES, _SPARE_BYTES + _BYTES_A_SECOND * seconds)))
    try:
        return _parsed(text.lstrip("\r\n"))
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read: {str(error).strip()}. It needs the columns second and score, and a row for each "
            "second from 0. Mend it, or run its detector again."
        ) from None
