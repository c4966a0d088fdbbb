"""All that one `review` command has open: each patient's recordings, in the order of time."""

from typing import Any

from seizure_lightning.datasets import reviewed
from seizure_lightning.datasets.layouts import read_cohort
from seizure_lightning.datasets.timeline import TRUE_CLOCK, PatientTimeline, timelines_of, union
from seizure_lightning.errors import InputError, require_choice, warn
from seizure_lightning.intervals import SECONDS_PER_HOUR
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.recordings.readers import is_folder
from seizure_lightning.results.found import find_results
from seizure_lightning.review import jobs, stops
from seizure_lightning.review.item import Item, Settings
from seizure_lightning.study.readers import name_and_place, open_reader

#: The trends reach so far before and after the open recording, in seconds of EEG and in files.
_REACH = 12 * SECONDS_PER_HOUR
_MOST_NEIGHBOURS = 12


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


class Desk:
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
            return stops.disagreements(own, timeline.layer(item.others_reading for item in items))
        results = [(file, item.found) for file, item in zip(timeline.files, items) if item.found]
        detector = timeline.layer(file.entry.with_marks(found.events) for file, found in results)
        was_run = union(span for file, found in results for span in file.shifted(found.spans))
        return stops.unmatched(own, detector, was_run) if kind == "miss" else stops.unmatched(detector, own, was_run)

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
