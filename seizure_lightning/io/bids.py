"""The names of BIDS files, and their sidecars, which a file may inherit from the folders above it."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path, PureWindowsPath

from seizure_lightning.errors import warn
from seizure_lightning.io.channels.names import is_other
from seizure_lightning.io.channels.selection import Signal
from seizure_lightning.io.tables import Row, read_table

_NAME = re.compile(r"(sub-[^_.]+(?:_[a-zA-Z]+-[^_.]+)*)(?:_([a-zA-Z]+))?\.")
_OTHER_SIGNALS = ("ecg", "emg", "eog", "mov", "motion", "meg", "nirs", "physio", "stim", "acc", "resp")
_CHANNEL_HEADINGS = {"name": ("name",), "type": ("type",), "status": ("status",)}
_SCAN_HEADINGS = {"file": ("filename",), "time": ("acq_time",)}
_WIDEST_ZONE = timedelta(hours=14)
_MOST_ENTITIES = 8  # the names that a sidecar may have double with each


def subject_of(path: Path) -> str | None:
    """Returns the label after `sub-` in a file's name, or None if the name does not begin so."""
    match = re.match(r"sub-([^_.]+)", path.name)
    return match[1] if match else None


def is_other_signal(path: Path) -> bool:
    """Returns whether a BIDS file's suffix or folder says that it holds something other than EEG, such as an ECG."""
    match = _NAME.match(path.name)
    if match is None or match[2] in ("eeg", "ieeg"):
        return False
    return match[2] in _OTHER_SIGNALS or path.parent.name in _OTHER_SIGNALS


def is_intracranial(path: Path) -> bool:
    """Returns whether a BIDS file's suffix says that it holds intracranial EEG."""
    match = _NAME.match(path.name)
    return match is not None and match[2] == "ieeg"


def _folders_up_to_root(path: Path, subject_folder: str) -> list[Path]:
    folders = list(path.absolute().parents)
    names = [folder.name for folder in folders[:3]]  # the datatype's, perhaps a session's, and the subject's
    return folders[: names.index(subject_folder) + 2] if subject_folder in names else folders[:1]


def sidecars(path: Path, ending: str) -> Iterator[Path]:
    """Yields the sidecars with an `ending`, such as "events.tsv", that apply to a recording, the one that counts first.

    By the inheritance principle, a sidecar applies if it lies in the recording's folder or one above it, and has no
    entity, such as `task-rest`, that the recording lacks. The nearest and most specific one counts.
    """
    match = _NAME.match(path.name)
    if match is None:
        return
    entities = [entity for entity in match[1].split("_") if not entity.startswith("split-")]
    sizes = range(len(entities), -1, -1) if len(entities) <= _MOST_ENTITIES else [len(entities)]
    names = ["_".join([*subset, ending]) for size in sizes for subset in itertools.combinations(entities, size)]
    for folder in _folders_up_to_root(path, entities[0]):
        yield from (folder / name for name in names if (folder / name).is_file())


@lru_cache(maxsize=16)
def _scans(table: Path, _version: tuple[int, int]) -> dict[str, Row]:
    """Returns the rows of a `scans.tsv` by their file's name without its suffix."""
    rows = read_table(table, _SCAN_HEADINGS, lambda found: "file" in found, "a column filename")
    return {PureWindowsPath(row["file"]).stem: row for row in rows if row["time"]}


def acquisition_time(path: Path, in_header: datetime | None) -> datetime | None:
    """Returns when a recording began by its `scans.tsv`, since an EDF cannot hold a shifted date, or by its header."""
    if (match := _NAME.match(path.name)) is None:
        return in_header
    owner = "_".join(entity for entity in match[1].split("_") if entity.startswith(("sub-", "ses-")))
    table = path.absolute().parent.parent / f"{owner}_scans.tsv"
    row = _scans(table, (table.stat().st_mtime_ns, table.stat().st_size)).get(path.stem) if table.is_file() else None
    if row is None:
        return in_header
    try:
        stated = datetime.fromisoformat(row["time"])
    except ValueError:
        warn(f"{row.place}: {row['time']!r} is not written as 2024-02-01T14:03:20, so the file's own start is used.")
        return in_header
    start = stated.replace(tzinfo=None)
    if stated.tzinfo is None or in_header is None:
        return start
    is_a_zone_apart = abs(start - in_header) <= _WIDEST_ZONE and not (start - in_header) % timedelta(minutes=15)
    return in_header if is_a_zone_apart else start  # the header then has the ward's time, and the table UTC


def with_channels_sidecar(path: Path, signals: Sequence[Signal]) -> list[Signal]:
    """Returns a file's signals with the names, types and bad channels that its `channels.tsv` gives, if it has one."""
    default_kind = "seeg" if is_intracranial(path) else None
    sidecar = next(sidecars(path, "channels.tsv"), None)
    if sidecar is None:
        return [_with_default_kind(signal, default_kind) for signal in signals]
    rows = read_table(sidecar, _CHANNEL_HEADINGS, lambda found: "name" in found, "a column name")
    by_name = {row["name"].casefold(): row for row in rows}
    matched = [by_name.get(" ".join(signal.label.split()).casefold()) for signal in signals]

    # BIDS lists the channels in the file's order. That says which is which, unless a name that does match denies it.
    in_order = len(rows) == len(signals) and all(row is None or row is rows[i] for i, row in enumerate(matched))
    if None in matched and in_order:
        warn(f"{path} labels its channels otherwise than {sidecar.name}, whose names are used in their order.")
        matched = list(rows)
    elif None in matched:
        unlisted = sum(row is None for row in matched)
        warn(f"{sidecar} does not list {unlisted} channels of {path.name}, so it cannot say which of those are bad.")

    described = []
    for signal, row in zip(signals, matched):
        if row is not None:
            is_bad = signal.bad or row["status"].lower() == "bad"
            label = signal.label if row["name"].casefold() == signal.label.casefold() else row["name"] or signal.label
            signal = replace(signal, label=label, kind=row["type"].lower() or signal.kind, bad=is_bad)
        described.append(signal if row is not None and row["type"] else _with_default_kind(signal, default_kind))
    return described


def _with_default_kind(signal: Signal, kind: str | None) -> Signal:
    """Gives a signal the type that its file's suffix implies, unless its label or its type says that it is no EEG."""
    if kind is None or signal.kind not in (None, "eeg") or is_other(signal.label):
        return signal
    return replace(signal, kind=kind)
