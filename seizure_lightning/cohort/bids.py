"""The BIDS layout, which SzCORE uses too: `sub-*` files with `events.tsv` and `channels.tsv` beside or above them."""

from collections.abc import Sequence
from pathlib import Path

from seizure_lightning.cohort.builder import CohortBuilder
from seizure_lightning.console import track
from seizure_lightning.errors import InputError
from seizure_lightning.io.bids import subject_of

NAME = "BIDS"


def recognises(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Returns whether every recording's name begins with a subject."""
    return all(subject_of(path) for path in recordings)


def read(builder: CohortBuilder, files: Sequence[Path], recordings: Sequence[Path]) -> None:
    """Adds each recording, with the seizures of the event file that applies to it."""
    for path in track(recordings, "Opening"):
        subject = subject_of(path)
        if subject is None:
            raise InputError(f"{path} is not named sub-..., as BIDS asks. Rename it, or set data.layout=folder.")
        builder.add(subject, path)
