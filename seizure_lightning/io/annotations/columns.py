"""Which column of a table of seizures holds what."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.annotations.words import NAMES_A_SEIZURE, Words, names_another_event
from seizure_lightning.io.recordings.readers import SUFFIXES
from seizure_lightning.io.sheets import Line
from seizure_lightning.io.tables import heading_key, match_columns

_TIME_WORDS = {
    "onset": ("onset", "onset time", "start", "start time", "begin", "time", "datetime", "timestamp"),
    "offset": ("offset", "offset time", "end", "stop", "end time", "stop time"),
    "duration": ("duration", "length"),
}
#: Under these headings a viewer exports whatever was typed into it.
_FREE_TEXT = ("annotation", "annotations", "description", "text", "marker", "event name")
#: The headings that each role may have, with the preferred one first. A heading that names the seizure comes before
#: the plain ones, which may then describe the whole file.
HEADINGS: dict[str, tuple[str, ...]] = {
    "file": ("file", "filename", "recording", "record", "path", "edf", "edf file", "eeg file", "recording name"),
    "subject": ("subject", "patient", "subject id", "patient id", "participant", "participant id"),
    "date": ("seizure date", "date", "day", "start date"),
    **{
        role: (*(f"{seizure} {word}" for seizure in ("seizure", "sz") for word in words), *words)
        for role, words in _TIME_WORDS.items()
    },
    "type": (
        "eventType",
        "trial_type",
        "seizure type",
        "sz type",
        "label",
        "class",
        "category",
        "event",
        "type",
        *_FREE_TEXT,
    ),
    "reader": (
        "reader",
        "rater",
        "annotator",
        "reviewer",
        "scorer",
        "labeller",
        "labeler",
        "expert",
        "marked by",
        "annotated by",
        "read by",
        "reader id",
        "rater id",
        "annotator id",
        "neurologist",
    ),
    "flag": ("is seizure", "seizure", "sz", "ictal", "seizure present", "has seizure"),
    "verdict": ("verdict", "status", "class", "category", "label"),
    "kind": ("seizure_type", "type", "classification", "semiology"),  # beside a column that only says "seizure"
    "channels": ("channels", "channel", "ch_names", "electrodes", "electrode"),
    "confidence": ("confidence", "certainty"),
    "source": ("mark_source",),
    "part of": ("part_of",),
    "value": ("value",),
    "sample": ("sample",),
    "total": ("recordingDuration",),
}
#: The roles whose heading a user may name.
ROLES = ("file", "subject", "date", "onset", "offset", "duration", "type")
#: Roles of columns that hold the times of a second seizure in the same row, which is refused.
FURTHER_TIMES = "further times"
_REMARKS = re.compile("comment|note|remark|bemerk|komment", re.IGNORECASE)
_TIME_KEYS = {heading_key(name) for role in _TIME_WORDS for name in HEADINGS[role]}


@lru_cache(maxsize=256)
def holds_free_text(heading: str) -> bool:
    """Returns whether a column of types holds any remarks, as opposed to the kinds of the seizures in a list."""
    return heading_key(heading) in map(heading_key, ("event", *_FREE_TEXT))


@lru_cache(maxsize=256)
def names_the_seizure(heading: str) -> bool:
    """Returns whether a heading says that its column is about a seizure."""
    return heading_key(heading).startswith(("seizure", "sz"))


def _names_files(heading: str, cells: set[str]) -> bool:
    return bool(cells) and all(cell.lower().endswith(SUFFIXES) for cell in cells)


def _names_types(heading: str, cells: set[str]) -> bool:
    """Returns whether a column tells seizures from other events. A column of remarks must name some of both."""
    words = Words()
    names_one = any(words.meaning(cell) in NAMES_A_SEIZURE and not words.unknown_words(cell) for cell in cells)
    return names_one and (not _REMARKS.search(heading) or any(map(names_another_event, cells)))


def _by_content(header: Sequence[str], columns: dict[str, int], below: Sequence[Line]) -> None:
    """Adds the columns of files and of types that have a heading of the user's own, by what they hold."""
    for role, holds_it in [("file", _names_files), ("type", _names_types)]:
        if role in columns or (role == "type" and {"value", "flag", "verdict"} & set(columns)):
            continue
        for column in (column for column in range(len(header)) if column not in columns.values()):
            cells = {line.cells[column].strip() for line in below if column < len(line.cells)} - {"", header[column]}
            if holds_it(header[column], cells):
                columns[role] = column
                break


def find_columns(header: Sequence[str], own: Mapping[str, str | None], below: Sequence[Line]) -> dict[str, int]:
    """Returns the column of each role, given a header and the lines below it. `own` has a user's headings for some."""
    headings = {role: (str(heading),) for role, heading in own.items() if heading is not None}
    columns = match_columns(header, headings | {role: HEADINGS[role] for role in HEADINGS if role not in headings})

    # Beside a "seizure duration", a plain "end" is the file's, and the other way round.
    lengths = [role for role in ("offset", "duration") if role in columns]
    chosen = [role for role in lengths if role in headings or names_the_seizure(header[columns[role]])]
    for role in lengths:
        if chosen and role not in chosen:
            del columns[role]
    for column, heading in enumerate(header):
        key = heading_key(heading)
        if column not in columns.values() and key not in _TIME_KEYS and re.sub(r"\d", "", key) in _TIME_KEYS:
            columns[f"{FURTHER_TIMES} {heading.strip()!r}"] = column
    if "onset" in columns:
        _by_content(header, columns, below)
    return columns


def check_unambiguous(
    path: Path, header: Sequence[str], columns: Mapping[str, int], own: Mapping[str, str | None]
) -> None:
    """Refuses a table in which two columns could give the onset, unless headings or the user say which is meant."""
    if own.get("onset") is not None:
        return
    onset = header[columns["onset"]]
    rival_keys = {heading_key(name) for name in ("onset", "start", "start time", "begin")} - {heading_key(onset)}
    rivals = [heading for heading in header if heading_key(heading) in rival_keys]
    lengths = [role for role in ("offset", "duration") if role in columns and own.get(role) is None]
    if names_the_seizure(onset):
        unclear = [role for role in lengths if not names_the_seizure(header[columns[role]])]
    elif heading_key(onset).startswith("onset"):
        unclear = [role for role in lengths if role == "offset" and "offset" not in heading_key(header[columns[role]])]
    else:
        unclear = ["onset"]
    if rivals and unclear:
        raise InputError(
            f"{path} has times under {listing(map(repr, [onset, *rivals]))}, so {header[columns[unclear[0]]]!r} could "
            f"belong to the seizure or to the file. Say which columns are the seizure's, as in "
            f"data.columns.{unclear[0]}=NAME or --column {unclear[0]}=NAME."
        )
