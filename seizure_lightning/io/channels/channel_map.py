"""Reading a channel map from the forms in which a user may give it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from seizure_lightning.errors import InputError
from seizure_lightning.io.tables import read_table

_HEADINGS = {"old": ("old", "from", "label", "old name", "original"), "new": ("new", "to", "name", "new name")}
#: A mapping, a table's path, pairs such as "Ch1=Fp1,Ch2=F7", or a list of paths and pairs.
GivenMap = Mapping[str, str | None] | str | os.PathLike[str] | Iterable[str] | None


def read_channel_map(given: GivenMap) -> dict[str, str | None]:
    """Returns new labels by old ones. An empty new label, as in "ECG2=", leaves a channel out."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(old): None if new is None else str(new) for old, new in given.items()}
    channel_map: dict[str, str | None] = {}
    parts = [given] if isinstance(given, str | os.PathLike) else given
    for part in parts:
        text = os.fspath(part)
        if os.path.isfile(os.path.expanduser(text)):
            pairs = _pairs_in_table(Path(text).expanduser())
        elif all("=" in pair for pair in text.split(",")):
            pairs = [(old.strip(), new.strip()) for old, _, new in (pair.partition("=") for pair in text.split(","))]
        else:
            raise InputError(f"The channel map {text} is neither a file nor pairs such as Ch1=Fp1,Ch2=F7. Correct it.")
        for old, new in pairs:
            if channel_map.setdefault(old, new or None) != (new or None):
                raise InputError(f"The channel map {text} gives {old} two names. Remove one.")
    return channel_map


def _pairs_in_table(path: Path) -> list[tuple[str, str]]:
    rows = read_table(path, _HEADINGS, lambda found: len(found) == 2, "the columns old and new")
    for row in rows:
        if row["new"] and not row["old"]:
            raise row.error("the old label is missing. Fill it in, or remove the row.")
    return [(row["old"], row["new"]) for row in rows if row["old"]]
