"""Changing one recording's labels on disk, one edit at a time, without ever overwriting somebody else's edit.

An edit of a mark says how its author last saw that mark. If the file has another version by now, the edit is refused.
"""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from seizure_lightning.errors import InputError, warn
from seizure_lightning.intervals import Interval, intersect, join_close, overlaps, subtract
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.events import PATTERNS, TOUCHING, Event
from seizure_lightning.io.annotations.reviews import Labels, Mark
from seizure_lightning.io.files import peek_json

Edit = dict[str, Any]
_LONGEST_NOTE = 2000  # characters
_LONGEST_KEY = 100
_LONG_HISTORY = 1 << 17  # bytes of edits, beyond which one more is appended and the file is not written anew
_OWN = "own-"  # begins the key of a mark that came with the recording
_LOCK_PATIENCE = 10  # seconds


class Conflict(Exception):
    """The labels have changed since the page last saw them."""


def _as_dict(mark: Mark | None) -> dict[str, Any] | None:
    return None if mark is None else mark._asdict()


def _replace_mark(labels: Labels, key: str, seen: dict[str, Any] | None, new: Mark | None) -> Edit:
    before = _as_dict(labels.marks.get(key))
    if before != (seen and Mark(**seen)._asdict()):  # an edit of format 1 lacks some fields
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
    number = len(labels.edits) - 1
    while number >= 0 and "undoes" in labels.edits[number]:
        number = min(labels.edits[number]["undoes"], number) - 1  # all after the edit that it undid are undone too
    return number if number >= 0 else None


def _own_marks(labels: Labels) -> set[tuple[float, float]]:
    """Returns the onset and the end that each mark which came with the recording had, before any edit."""
    original = {key: mark._asdict() for key, mark in labels.marks.items()}
    original |= {edit["mark"]: edit["before"] for edit in reversed(labels.edits) if "mark" in edit}
    own = [mark for key, mark in original.items() if mark is not None and key.startswith(_OWN)]
    return {(round(mark["onset"], 2), round(mark["end"], 2)) for mark in own}


def _copy(labels: Labels) -> Labels:
    return dataclasses.replace(labels, marks=dict(labels.marks), edits=list(labels.edits))


def _version(path: Path) -> tuple[int, int, int] | None:
    """Returns what changes whenever a file is written, or None if it is not there."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class LabelFile:
    """The labels of one recording.

    Args:
        path: The file, which is made when there is something to save.
        folder: The folder of all labels, within which the file may be renamed.
        initial: The labels until then.
        reader: The name that goes with each edit.
    """

    def __init__(self, path: Path, folder: Path, initial: Labels, reader: str) -> None:
        self.path = path
        self._folder = folder
        self._reader = reader
        self._latest = initial
        self._version: tuple[int, int, int] | None = None  # of the file that `_latest` is in
        self._end_of_edits: int | None = None  # in that file, if we wrote it
        self._in_use = threading.RLock()
        self._lock = FileLock(folder / reviews.LOCKS / initial.fingerprint, timeout=_LOCK_PATIENCE)

    def read(self) -> Labels:
        """Returns the labels as they are on disk now. If their file has gone, they are as it last had them."""
        with self._in_use:
            if self._version is not None and not self.path.exists():
                self._follow_renaming()
            version = _version(self.path)
            if version != self._version:
                self._latest = reviews.read_labels(self.path) if version else self._latest
                self._version = version
                self._end_of_edits = None
            return _copy(self._latest)

    def _follow_renaming(self) -> None:
        """Changes `path` to that of the recording's labels, if they lie elsewhere in the folder."""
        ours = [self._latest.fingerprint, self._latest.recording]
        for path in reviews.label_files(self._folder):
            if [*map(peek_json(path).get, ("fingerprint", "recording"))] == ours:
                self.path = path
                return

    def _save(self, labels: Labels, new_edits: int) -> None:
        at = self._end_of_edits
        self._end_of_edits = None  # after a failure, the file is written anew
        if at is not None and at > _LONG_HISTORY and new_edits == 1:
            self._end_of_edits = reviews.append_edit(self.path, labels, at)
        else:
            self._end_of_edits = reviews.write_labels(self.path, labels)
        self._latest = _copy(labels)
        self._version = _version(self.path)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[Labels]:
        """Yields the latest labels, and keeps other threads and servers from changing them meanwhile."""
        try:
            with self._in_use, self._lock:
                yield self.read()
        except Timeout:
            raise InputError(f"Another program keeps {self.path} locked. Close it, and make the edit again.") from None

    def _commit(self, change: Callable[[Labels, dict[str, str]], Edit]) -> Labels:
        """Applies a change to the latest labels and saves them. `change` is also given who makes it and when."""
        stamp = {"by": self._reader, "at": datetime.now().astimezone().isoformat(timespec="milliseconds")}
        if not self.path.exists():  # another server may have made it, under any name
            self._follow_renaming()
        with self._locked() as labels:
            edit = change(labels, stamp)
            if edit.get("spans") != [] or labels.passed != self._latest.passed:
                labels.edits.append(stamp | edit)
                self._save(labels, new_edits=1)
        return labels

    def take_marks(self, marks: Sequence[Event], is_named: bool) -> None:
        """Saves the marks that came with the recording as accepted, so that other commands see what the app shows.

        Those that the file began with stay as the reader has left them, and new ones are added. If any of the former
        is missing, the marks are another's: they are refused if the user has named them, and otherwise passed over.
        """
        with self._locked() as labels:
            earlier = _own_marks(labels)
            given = {(round(event.onset, 2), round(event.end, 2)): event for event in marks}
            joined = set(join_close(sorted(earlier), 2 * TOUCHING)) & set(given)  # as touching marks are read now
            if missing := sorted(span for span in earlier - set(given) if not overlaps(sorted(joined), *span)):
                message = (
                    f"{self.path} began with other marks than {labels.recording} has now: one at {missing[0][0]:g} s "
                    "is gone. To review these marks, give another folder as --labels"
                )
                if is_named:
                    raise InputError(f"{message}. To go on with the earlier ones, drop --marks.")
                warn(f"{message}.")
                return
            new = [event for times, event in given.items() if times not in earlier | joined]
            for event in new:
                if any(mark.onset < event.end and event.onset < mark.end for mark in labels.marks.values() if mark.by):
                    warn(f"{labels.recording}: the new mark at {event.onset:g} s gives way to a verdict there.")
                else:
                    labels.marks[f"{_OWN}{len(earlier)}"] = Mark.of(event)
                    earlier.add((event.onset, event.end))
            if labels.marks != self._latest.marks:
                self._save(labels, new_edits=0)

    def set_mark(self, key: str, seen: dict[str, Any] | None, wanted: dict[str, Any] | None) -> Labels:
        """Adds, changes or removes a mark.

        Args:
            key: Which mark.
            seen: The mark as its editor last saw it, or None for a new one.
            wanted: Its `onset`, `end`, `verdict`, `type`, `note` and `channels` from now on, or None to remove it.
        """
        if not isinstance(key, str) or not 0 < len(key) <= _LONGEST_KEY:
            raise ValueError(f"a mark's key must be a text of at most {_LONGEST_KEY} characters")

        def change(labels: Labels, stamp: dict[str, str]) -> Edit:
            return _replace_mark(labels, key, seen, None if wanted is None else self._valid(wanted | stamp, seen))

        return self._commit(change)

    def _valid(self, fields: dict[str, Any], seen: dict[str, Any] | None) -> Mark:
        mark = Mark(**fields).checked()
        is_known = mark.type in reviews.TYPES or mark.type in PATTERNS or mark.type == (seen or {}).get("type")
        if not is_known or len(mark.note + mark.channels) > _LONGEST_NOTE:
            raise ValueError(f"the type is unknown, or the note has over {_LONGEST_NOTE} characters")
        return mark._replace(end=min(mark.end, self._latest.duration)).checked()

    def set_read(self, start: float, stop: float, is_read: bool, candidates: Sequence[Event] = ()) -> Labels:
        """Records that the whole seconds from `start` to `stop` have been read, or that they have not.

        Reading past one of the `candidates` is no verdict on it, so it is recorded too.
        """
        reviews.require_span(start, stop)
        if not isinstance(is_read, bool):
            raise ValueError("is_read must be true or false")
        span = (math.ceil(start), min(math.floor(stop), math.ceil(self._latest.duration)))
        spans = [span] if span[1] > span[0] else []
        passed = {
            (math.floor(one.onset), math.ceil(one.end)) for one in candidates if one.onset < stop and start < one.end
        }

        def change(labels: Labels, _: dict[str, str]) -> Edit:
            if is_read:
                labels.passed = sorted(passed.union(labels.passed))
            return _set_reviewed(labels, spans, is_read)

        return self._commit(change)

    def undo(self, number: int) -> Labels:
        """Takes back the edit of this number, which must be the latest that stands. That is an edit in turn."""

        def change(labels: Labels, _: dict[str, str]) -> Edit:
            if type(number) is not int or number != last_to_undo(labels):
                raise Conflict("Another tab has made an edit since, so nothing was undone. You see the new state now.")
            edit = labels.edits[number]
            if "mark" in edit:
                earlier = None if edit["before"] is None else Mark(**edit["before"])
                reverse = _replace_mark(labels, edit["mark"], edit["after"], earlier)
            else:
                reverse = _set_reviewed(labels, [tuple(span) for span in edit["spans"]], not edit["read"])
            return reverse | {"undoes": number}

        return self._commit(change)
