"""All that one `review` command has open: each patient's recordings, in the order of time."""

from collections.abc import Sequence
from typing import Any

from seizure_lightning.cohort import reviewed
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.timeline import TRUE_CLOCK, Layer, PatientTimeline, spans_of, timelines_of, union
from seizure_lightning.errors import InputError, require_choice, warn
from seizure_lightning.evaluation.saved_detections import find_results
from seizure_lightning.intervals import SECONDS_PER_HOUR, Span, intersect, overlaps, subtract
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.recordings.readers import is_folder
from seizure_lightning.review import jobs
from seizure_lightning.review.item import Item, Settings
from seizure_lightning.study.readers import name_and_place, open_reader

_SHORTEST_DISAGREEMENT = 3  # seconds, at the edge of a seizure that both have marked
_SHORTEST_ALONE = 0.5  # seconds

#: The trends reach so far before and after the open recording, in seconds of EEG and in files.
_REACH = 12 * SECONDS_PER_HOUR
_MOST_NEIGHBOURS = 12


def unmatched(layer: Layer, other: Layer, within: Sequence[Span]) -> list[float]:
    """Returns the onsets of a layer's seizures that reach into the time `within`, and that the other's do not meet."""
    others = spans_of(other.seizures)
    return [seizure.mark.onset for seizure in layer.seizures if seizure.meets(within) and not seizure.meets(others)]


def disagreements(own: Layer, other: Layer) -> list[float]:
    """Returns the onsets of what only one of two readers calls a seizure, in the time that the other has read."""
    first = spans_of(own.seizures)
    second = spans_of(other.seizures)
    both = intersect(first, second)
    stretches = intersect(sorted(subtract(first, second) + subtract(second, first)), other.known)
    return [
        start
        for start, stop in stretches
        if stop - start >= (_SHORTEST_DISAGREEMENT if overlaps(both, start - 1, stop + 1) else _SHORTEST_ALONE)
    ]


def _check_paths(settings: Settings) -> None:
    for path in filter(None, [settings.source, settings.found]):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    if settings.found and is_folder(settings.source) and not settings.found.is_dir():
        raise InputError(f"{settings.source} is a folder, so --found must be the folder that detect wrote for it.")
    if settings.labels.exists() and not settings.labels.is_dir():
        raise InputError(
            f"{settings.labels} is a file. --labels names a folder to keep your edits in, and --marks a label table."
        )


class Workspace:
    """Opens the recordings, and makes the folder for their labels.

    Attributes:
        items: The recordings by their names. Nothing else can be asked for.
        problems: Why some files cannot be shown.
        jobs: The work that is under way.
    """

    def __init__(self, settings: Settings) -> None:
        _check_paths(settings)
        cohort = read_cohort(settings.source, settings.options)
        self.problems = [problem.message for problem in cohort.problems]
        if not cohort.entries:
            raise InputError(self.problems[0])
        if any(entry.recording.clips for entry in cohort.entries):
            raise InputError(f"{settings.source} holds unrelated clips, which have no timeline. Give recordings.")
        for message in self.problems:
            warn(f"Left out: {message}")

        results = find_results(cohort.entries, settings.found) if settings.found and not settings.is_blind else {}
        other = None
        if settings.other:
            other = open_reader(*name_and_place(settings.other), cohort, settings.source, settings.options)
        try:
            (settings.labels / reviews.LOCKS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{settings.labels} cannot be written to ({error.strerror}). Choose another.") from None
        paths = {name: path for name, (path, _) in reviewed.match(cohort.entries, settings.labels).items()}
        self._timelines = list(timelines_of(cohort))
        self._by_entry: dict[str, Item] = {}
        self._place: dict[str, tuple[int, int]] = {}  # the numbers of each item's patient and file, by its name
        for patient, timeline in enumerate(self._timelines):
            for number, (entry, _, _) in enumerate(timeline.files):
                subject = f"Patient {patient + 1}"
                alias = (subject, f"{subject}, recording {number + 1}") if settings.is_blind else None
                item = Item(entry, settings, paths.get(entry.recording.name), results.get(entry.name), other, alias)
                self._by_entry[entry.name] = item
                self._place[item.name] = (patient, number)
        self.items = {item.name: item for item in self._by_entry.values()}
        if settings.is_blind:
            self.problems = ["a file that cannot be read. The terminal names it."] * len(self.problems)
        self.jobs = jobs.Jobs()

    def surroundings(self, item: Item) -> list[dict[str, Any]]:
        """Returns a recording among those that come before and after it in its patient's time."""
        patient, number = self._place[item.name]
        files = self._timelines[patient].files
        ends = []
        for direction in (-1, 1):
            last, seconds = number, 0.0
            while 0 <= last + direction < len(files) and seconds < _REACH and abs(last - number) < _MOST_NEIGHBOURS:
                last += direction
                seconds += files[last].entry.recording.duration
            ends.append(last)
        near = files[ends[0] : ends[1] + 1]
        return [
            {
                "name": self._by_entry[file.entry.name].name,
                "start": (start := file.entry.recording.start) and start.isoformat(timespec="milliseconds"),
                "duration": file.entry.recording.duration,
                "segments": file.entry.recording.segments,
                "after": file.offset - earlier.end if file.clock == earlier.clock == TRUE_CLOCK else None,
            }
            for earlier, file in zip([near[0], *near], near)
        ]

    def _stops(self, timeline: PatientTimeline, kind: str) -> list[float]:
        """Returns where on a patient's axis each "miss", false "alarm" or "disagreement" begins, by today's labels."""
        items = [self._by_entry[file.entry.name] for file in timeline.files]
        own = timeline.layer(item.entry.with_marks(item.labels.read().seizures()) for item in items)
        if kind == "disagreement":
            return disagreements(own, timeline.layer(item.others_reading for item in items))
        results = [(file, item.found) for file, item in zip(timeline.files, items) if item.found]
        detector = timeline.layer(file.entry.with_marks(found.events) for file, found in results)
        was_run = union(span for file, found in results for span in file.shifted(found.spans))
        return unmatched(own, detector, was_run) if kind == "miss" else unmatched(detector, own, was_run)

    def next_stop(self, item: Item, kind: str, after: float, direction: int) -> dict[str, Any] | None:
        """Returns the next (1) or the previous (-1) of the stops from a moment in a recording, or in those beyond."""
        require_choice("kind", kind, ["miss", "alarm", "disagreement"])
        patient, number = self._place[item.name]
        here = self._timelines[patient].files[number].offset + after
        for timeline in self._timelines[patient::direction]:
            for onset in self._stops(timeline, kind)[::direction]:
                if timeline is not self._timelines[patient] or direction * (onset - here) > 1e-5:
                    file = timeline.file_at(onset)
                    return {"recording": self._by_entry[file.entry.name].name, "onset": round(onset - file.offset, 6)}
        return None
