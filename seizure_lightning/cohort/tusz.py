"""The layout of the Temple University Seizure Corpus: a `.csv_bi` or `.tse` file beside each recording."""

import re
from collections.abc import Sequence
from pathlib import Path

from seizure_lightning.cohort.builder import CohortBuilder
from seizure_lightning.console import track
from seizure_lightning.io.annotations.event_files import TUSZ_SUFFIXES

NAME = "TUSZ"


def recognises(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Returns whether there is an event file of TUSZ."""
    return any(path.suffix in TUSZ_SUFFIXES for path in files)


def read(builder: CohortBuilder, files: Sequence[Path], recordings: Sequence[Path]) -> None:
    """Adds each recording. The first part of its name, as in `aaaaaaac_s001_t000.edf`, is its subject."""
    for path in track(recordings, "Opening"):
        builder.add(re.split(r"(?<=.)[_.]", path.name)[0], path)
