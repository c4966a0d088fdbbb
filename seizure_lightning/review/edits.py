"""Changing one recording's labels on disk, one edit at a time, without ever overwriting somebody else's edit.

An edit of a mark says how its author last saw that mark. If the file has another version by now, the edit is refused.
"""

import copy
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from seizure_lightning.errors import InputError
from seizure_lightning.intervals import Interval, intersect, join_close, subtract
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.reviews import Labels, Mark

Edit = dict[str, Any]
_LONGEST_NOTE = 2000  # characters
_LOCK_PATIENCE = 10  # seconds


class Conflict(Exception):
    """The labels have changed since the page last saw them."""


def _as_dict(mark: Mark | None) -> dict[str, Any] | None:
    return None if mark is None else mark._asdict()


def _replace_mark(labels: Labels, key: str, seen: dict[str, Any] | None, new: Mark | None) -> Edit:
    before = _as_dict(labels.marks.get(key))
    if before != seen:
        raise Conflict("This mark was changed in another tab, so your edit was not made. You see its new state now.")
    if new is None:
        labels.marks.pop(key, None)
    else:
        labels.marks[key] = new
    return {"mark": key, "before": before, "after": _as_dict(new)}


def _set_reviewed(labels: Labels, spans: list[Interval], is_read: bool) -> Edit:
    """Marks some seconds as read or as unread. The edit holds only those that change, so it can be undone exactly."""
    if is_read:
        changed = subtract(spans, labels.reviewed)
        labels.reviewed = join_close(sorted(labels.reviewed + changed), gap=0)
    else:
        changed = intersect(spans, labels.reviewed)
        labels.reviewed = subtract(labels.reviewed, changed)
    return {"spans": changed, "read": is_read}


def last_to_undo(labels: Labels) -> int | None:
    """Returns the number of the latest edit that still stands, or None."""
    undone = {edit["undoes"] for edit in labels.edits if "undoes" in edit}
    for number in reversed(range(len(labels.edits))):
        if number not in undone and "undoes" not in labels.edits[number]:
            return number
    return None


class LabelFile:
    """The labels of one recording.

    Args:
        path: The file, which is made by the first edit.
        locks: The folder of the locks that keep two servers from writing at once.
        initial: The labels until then, which hold the recording's own marks.
        reader: The name that goes with each edit.
    """

    def __init__(self, path: Path, locks: Path, initial: Labels, reader: str) -> None:
        self.path = path
        self._lock_path = locks / initial.fingerprint
        self._initial = initial
        self._reader = reader

    def read(self) -> Labels:
        """Returns the labels as they are on disk now."""
        return reviews.read_labels(self.path) if self.path.exists() else copy.deepcopy(self._initial)

    def _commit(self, change: Callable[[Labels, dict[str, str]], Edit]) -> Labels:
        """Applies a change to the latest labels and saves them. `change` is also given who makes it and when."""
        stamp = {"by": self._reader, "at": datetime.now().astimezone().isoformat(timespec="milliseconds")}
        try:
            with FileLock(self._lock_path, timeout=_LOCK_PATIENCE):
                labels = self.read()
                edit = change(labels, stamp)
                if edit.get("spans") != []:
                    labels.edits.append(stamp | edit)
                    reviews.write_labels(self.path, labels)
        except Timeout:
            raise InputError(f"Another program keeps {self.path} locked. Close it, and make the edit again.") from None
        return labels

    def set_mark(self, key: str, seen: dict[str, Any] | None, wanted: dict[str, Any] | None) -> Labels:
        """Adds, changes or removes a mark.

        Args:
            key: Which mark.
            seen: The mark as its editor last saw it, or None for a new one.
            wanted: Its `onset`, `end`, `verdict`, `type` and `note` from now on, or None to remove it.
        """

        def change(labels: Labels, stamp: dict[str, str]) -> Edit:
            return _replace_mark(labels, key, seen, None if wanted is None else self._valid(wanted | stamp))

        return self._commit(change)

    def _valid(self, fields: dict[str, Any]) -> Mark:
        mark = Mark(**fields).checked()
        if mark.type not in reviews.TYPES or len(mark.note) > _LONGEST_NOTE:
            raise ValueError(f"the type is unknown, or the note has over {_LONGEST_NOTE} characters")
        return mark._replace(end=min(mark.end, self._initial.duration)).checked()

    def set_read(self, start: float, stop: float, is_read: bool) -> Labels:
        """Records that the whole seconds from `start` to `stop` have been read, or that they have not."""
        reviews.require_span(start, stop)
        span = (math.ceil(start), min(math.floor(stop), math.ceil(self._initial.duration)))
        spans = [span] if span[1] > span[0] else []
        return self._commit(lambda labels, _: _set_reviewed(labels, spans, is_read))

    def undo(self, number: int) -> Labels:
        """Takes back the edit of this number, which must be the latest that stands. That is an edit in turn."""

        def change(labels: Labels, _: dict[str, str]) -> Edit:
            if number is None or number != last_to_undo(labels):
                raise Conflict("Another tab has made an edit since, so nothing was undone. You see the new state now.")
            edit = labels.edits[number]
            if "mark" in edit:
                earlier = None if edit["before"] is None else Mark(**edit["before"])
                reverse = _replace_mark(labels, edit["mark"], edit["after"], earlier)
            else:
                reverse = _set_reviewed(labels, [tuple(span) for span in edit["spans"]], not edit["read"])
            return reverse | {"undoes": number}

        return self._commit(change)
