"""The labels that `review` keeps for one recording: a reader's marks, the time that was read, and every edit."""

import hashlib
import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seizure_lightning.errors import InputError
from seizure_lightning.intervals import Interval, mask_of, subtract
from seizure_lightning.io.annotations.events import PATTERNS, REJECTED, SEIZURE, UNREAD, UNSURE, Event, merge
from seizure_lightning.io.files import MAX_JSON_BYTES, atomic, peek_json, read_bytes
from seizure_lightning.io.outputs import HIDDEN_FOLDER
from seizure_lightning.io.recordings.base import MAX_DAYS, Recording

FORMAT = 2  # which adds patterns, and a mark's channels and source, to format 1
SUFFIX = ".review.json"
#: Where `review` keeps its locks. It also tells a folder of reviews that has none yet.
LOCKS = Path(HIDDEN_FOLDER, "review")
VERDICTS = ("seizure", "pattern", REJECTED, UNSURE)
#: SzCORE's codes for the types of seizure that a reader can choose, with their meanings.
TYPES = {
    "sz": "seizure, type not given",
    "sz_foc": "focal",
    "sz_foc_a": "focal, aware",
    "sz_foc_ia": "focal, impaired awareness",
    "sz_gen": "generalised",
    "sz_gen_m_tonicClonic": "generalised tonic-clonic",
    "sz_gen_m_tonic": "generalised tonic",
    "sz_gen_m_atonic": "generalised atonic",
    "sz_gen_nm": "absence",
    "sz_uo": "unknown onset",
}
_LATEST = MAX_DAYS * 86400
_PROBES = 16  # places in a file that its fingerprint is taken from
_PROBE_BYTES = 4096


class Mark(NamedTuple):
    """A reader's verdict on the EEG from `onset` to `end`, in seconds from the first sample.

    Attributes:
        verdict: One of `VERDICTS`.
        type: For a seizure, one of `TYPES` or what its file said. For a pattern, one of `PATTERNS`.
        note: Any text.
        by: Who changed it last. A mark that came with the recording has nobody.
        at: When, in ISO 8601.
        channels: Where it is, as names between commas.
        source: Where a mark that came with the recording is from.
    """

    onset: float
    end: float
    verdict: str
    type: str = "sz"
    note: str = ""
    by: str = ""
    at: str = ""
    channels: str = ""
    source: str = ""

    @classmethod
    def of(cls, event: Event) -> "Mark":
        """Returns a seizure, a pattern, a doubt or a rejection as a mark."""
        verdict = "seizure" if event.is_seizure else "pattern" if event.type in PATTERNS else event.type
        kind = event.type if verdict in ("seizure", "pattern") else SEIZURE
        return cls(event.onset, event.end, verdict, kind, channels=",".join(event.channels), source=event.source)

    def event(self) -> Event:
        """Returns the mark as an event."""
        kind = self.type if self.verdict in ("seizure", "pattern") else self.verdict
        channels = tuple(filter(None, self.channels.split(",")))
        return Event(self.onset, self.end - self.onset, None, channels, kind, self.by or self.source)

    def checked(self) -> "Mark":
        """Returns the mark, or raises a `ValueError` that says what is wrong with it."""
        require_span(self.onset, self.end)
        if self.verdict not in VERDICTS:
            raise ValueError(f"the verdict {self.verdict!r} is none of {', '.join(VERDICTS)}")
        if not all(isinstance(text, str) for text in self[3:]):
            raise ValueError("a type, a note or a name is not text")
        if self.verdict in ("seizure", "pattern") and (self.type in PATTERNS) != (self.verdict == "pattern"):
            raise ValueError(f"{self.type!r} is no type of {self.verdict}")
        return self


def require_span(start: object, stop: object) -> None:
    """Raises a `ValueError` unless two values are the seconds at which something begins and ends."""
    if not (isinstance(start, int | float) and isinstance(stop, int | float) and 0 <= start < stop <= _LATEST):
        raise ValueError(f"{start!r} to {stop!r} is no stretch of time in seconds")


@dataclass
class Labels:
    """All that readers have said about one recording.

    Attributes:
        recording: Its path below the folder that was reviewed.
        subject: Whose it is.
        duration: Its length in seconds.
        fingerprint: What tells it from other recordings, whatever it is called.
        marks: The marks, each under a key of its own.
        reviewed: The seconds that have been read, as sorted intervals.
        passed: The detector's candidates that lay in those seconds. One that no mark overlaps is undecided.
        edits: Every change so far, with who made it and when.
    """

    recording: str
    subject: str
    duration: float
    fingerprint: str
    marks: dict[str, Mark] = field(default_factory=dict)
    reviewed: list[Interval] = field(default_factory=list)
    edits: list[dict[str, Any]] = field(default_factory=list)
    passed: list[Interval] = field(default_factory=list)

    def with_verdict(self, verdict: str) -> list[Mark]:
        """Returns the marks that have this verdict, in the order of their onsets."""
        return sorted(mark for mark in self.marks.values() if mark.verdict == verdict)

    def seizures(self) -> list[Event]:
        """Returns the accepted seizures, with those that overlap joined."""
        return merge(mark.event() for mark in self.with_verdict("seizure"))

    def undecided(self) -> list[Interval]:
        """Returns the candidates that were read past without a verdict."""
        marked = mask_of(map(_whole_seconds, self.marks.values()), math.ceil(self.duration))
        return [(start, stop) for start, stop in self.passed if not marked[start:stop].any()]

    def events(self) -> list[Event]:
        """Returns all that the labels say: the marks, the candidates that are undecided, and the unread time."""
        unknown = {UNSURE: self.undecided(), UNREAD: subtract([(0, math.ceil(self.duration))], self.reviewed)}
        spans = [(start, min(stop, self.duration), kind) for kind, own in unknown.items() for start, stop in own]
        events = [Event(start, stop - start, type=kind) for start, stop, kind in spans]
        return merge([*(mark.event() for mark in self.marks.values()), *events])


def _whole_seconds(mark: Mark) -> Interval:
    return math.floor(mark.onset), math.ceil(mark.end)


def fingerprint(recording: Recording) -> str:
    """Returns a digest of pieces of a recording's largest file. It skips the start, so a header may be corrected."""
    path = max(recording.files, key=lambda file: file.stat().st_size)
    size = path.stat().st_size
    checksum = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for position in np.linspace(0, size, _PROBES + 1, endpoint=False, dtype=int)[1:]:
            file.seek(position)
            checksum.update(file.read(_PROBE_BYTES))
    return checksum.hexdigest()[:32]


def label_files(folder: Path) -> list[Path]:
    """Returns the files that `review` has written below a folder."""
    return sorted(path for path in folder.rglob(f"*{SUFFIX}") if not path.name.startswith("."))


def holds_reviews(path: Path) -> bool:
    """Returns whether a path is a folder in which `review` keeps labels, or one of its files."""
    if path.is_dir():
        return (path / LOCKS).is_dir() or bool(label_files(path))
    return path.name.endswith(SUFFIX)


def _parsed(content: dict[str, Any]) -> Labels:
    require_span(0, content["duration"])
    for start, stop in [*content["reviewed"], *content.get("passed", [])]:
        require_span(start, stop)
    return Labels(
        recording=str(content["recording"]),
        subject=str(content["subject"]),
        duration=content["duration"],
        fingerprint=str(content["fingerprint"]),
        marks={key: Mark(**mark).checked() for key, mark in content["marks"].items()},
        reviewed=[(math.ceil(start), math.floor(stop)) for start, stop in content["reviewed"]],
        edits=[dict(edit) for edit in content["edits"]],
        passed=[(math.floor(start), math.ceil(stop)) for start, stop in content.get("passed", [])],
    )


def _note_of(path: Path) -> Path:
    """Returns where `append_edit` notes what it is about to write."""
    return path.with_name(f".{path.name}.tail")


def _content(path: Path) -> bytes:
    """Returns a file's content. If a crash has cut an appended edit short, its note completes it."""
    note = peek_json(_note_of(path))
    content = read_bytes(path, MAX_JSON_BYTES)
    return content[: note["at"]] + note["tail"].encode() if note and not peek_json(path) else content


def read_labels(path: Path) -> Labels:
    """Reads one recording's labels, or raises an `InputError` if they are not whole."""
    text = _content(path)
    try:
        content = json.loads(text)
        if int(content["format"]) in (1, FORMAT):
            return _parsed(content)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Mend it, restore it from a copy, or move it away."
        ) from None
    raise InputError(f"{path} has format {content['format']}, and this release reads {FORMAT}. Upgrade the package.")


def _tail(labels: Labels) -> str:
    """Returns what follows the edits in a file: all that they change."""
    marks = ",".join(f"\n  {json.dumps(key)}: {json.dumps(mark._asdict())}" for key, mark in labels.marks.items())
    spans = "".join(f' "{key}": {json.dumps(getattr(labels, key))},\n' for key in ("reviewed", "passed"))
    return f'],\n{spans} "marks": {{{marks}}}}}\n'


def _write_to_disk(path: Path, text: str) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def write_labels(path: Path, labels: Labels) -> int:
    """Replaces the file in one step, with a line for each edit and each mark. Returns the byte after the edits."""
    head = {"format": FORMAT} | {
        key: getattr(labels, key) for key in ("recording", "subject", "duration", "fingerprint")
    }
    edits = ",".join(f"\n  {json.dumps(edit)}" for edit in labels.edits)
    history = f'{json.dumps(head).removesuffix("}")},\n "edits": [{edits}'
    _write_to_disk(path, history + _tail(labels))
    _note_of(path).unlink(missing_ok=True)
    return len(history)


def append_edit(path: Path, labels: Labels, at: int) -> int:
    """Adds the last edit to a file whose earlier ones end at the byte `at`, and returns where they end now.

    This takes no longer for a long history. What it writes is noted first, so that a crash cannot damage the file.
    """
    edit = f",\n  {json.dumps(labels.edits[-1])}"
    with path.open("r+b") as file:
        file.seek(at)
        tail = (edit + _tail(labels)).ljust(path.stat().st_size - at)
        _write_to_disk(_note_of(path), json.dumps({"at": at, "tail": tail}))
        file.write(tail.encode())
        file.flush()
        os.fsync(file.fileno())
    _note_of(path).unlink()
    return at + len(edit)
