"""A cohort: recordings with their subjects and seizures, and what was wrong with its folder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from seizure_lightning.cohort.subjects import match_subject
from seizure_lightning.intervals import Interval
from seizure_lightning.io.annotations.events import UNLISTED, Event, Extent, extent_of, in_order, seizures_among
from seizure_lightning.io.recordings.base import Recording


class Entry(NamedTuple):
    """One recording of a cohort.

    Attributes:
        subject: Whose it is.
        name: Its path below the cohort's folder.
        recording: Its EEG.
        events: Its seizures, or None if nobody has said whether it holds any.
        others: Its marks that are no seizures: patterns, rejected detections, and time that is unsure or unread.
    """

    subject: str
    name: str
    recording: Recording
    events: list[Event] | None
    others: Sequence[Event] = ()

    @property
    def marks(self) -> list[Event]:
        """Its seizures and its other marks, in order."""
        return in_order([*(self.events or []), *self.others])

    @property
    def known(self) -> list[Interval]:
        """The recorded seconds that are known to be seizure, or to be none."""
        return [] if self.events is None else extent_of(self.marks, self.recording.runs()).known

    def with_marks(self, marks: Sequence[Event]) -> "Entry":
        """Returns the entry with other marks, of any kind."""
        return self._replace(events=seizures_among(marks), others=[mark for mark in marks if not mark.is_seizure])

    def as_background(self) -> "Entry":
        """Returns the entry with the time of which its marks say nothing taken as free of seizures."""
        return self.with_marks([mark for mark in self.marks if mark.type != UNLISTED])


class Problem(NamedTuple):
    """A file that cannot be used: whose it is, why, and how many seizures are known to be in it."""

    subject: str
    message: str
    seizures: int


@dataclass
class Cohort:
    """Recordings with their subjects and seizures.

    Attributes:
        name: What messages call it, which is usually its folder.
        layout: How its files are laid out, such as "BIDS".
        entries: Its recordings.
        problems: The files that cannot be used.
        texts: How often each text of a mark came up, by the text and what was made of it.
        sources: The seizures that each reader or file has marked.
        unidentified: The subjects of whom nothing says that they are one person, and no other subject's.
        aliases: What stands for each patient code that came from a header, by that code.
        test_subjects: Those who are only ever tested on, since they come from `data.test_root`.
        about: The further cells of the label table's rows, by the subject and the heading, for one folder.
    """

    name: str
    layout: str
    entries: list[Entry] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    texts: Counter[tuple[str, str]] = field(default_factory=Counter)
    sources: Counter[str] = field(default_factory=Counter)
    unidentified: set[str] = field(default_factory=set)
    aliases: dict[str, str] = field(default_factory=dict)
    test_subjects: Sequence[str] = ()
    about: dict[str, dict[str, set[str]]] = field(default_factory=dict, repr=False)

    @property
    def subjects(self) -> list[str]:
        """The subjects' names in sorted order, which is the order of the folds."""
        return sorted({entry.subject for entry in self.entries})

    @property
    def synthetic(self) -> bool:
        """Whether the EEG is synthetic."""
        return self.layout == "synthetic"

    def by_subject(self) -> dict[str, list[Entry]]:
        """Returns each subject's recordings, in the order of `subjects`."""
        grouped: dict[str, list[Entry]] = {subject: [] for subject in self.subjects}
        for entry in self.entries:
            grouped[entry.subject].append(entry)
        return grouped

    def alias_of(self, name: str) -> str:
        """Returns what a user's name for a subject is in the cohort. Only a header's patient code is changed."""
        return self.aliases.get(match_subject(name, self.aliases) or "", name)

    def extent(self, entry: Entry) -> Extent:
        """Returns the recorded seconds in which an entry's labels hold, and the hard background among them."""
        return extent_of(entry.marks, entry.recording.runs())

    def __repr__(self) -> str:
        counts = f"{len(self.subjects)} subjects, {len(self.entries)} recordings, {len(self.problems)} unusable files"
        return f"Cohort({self.name!r}, {self.layout}, {counts})"
