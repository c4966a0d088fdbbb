"""What a detector found in a recording, as `detect` or a run wrote it, and the candidates at any other threshold."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.timeline import PatientTimeline, places_on
from seizure_lightning.cohort.verdicts import unmeasured, with_verdicts
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import run_folder
from seizure_lightning.evaluation.postprocess import PostProcessing, events_of
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import Interval, intersect, intervals_of, mask_of, subtract
from seizure_lightning.io.annotations.detect_files import (
    REASONS,
    Reasons,
    beside,
    owner_of,
    require_one_result,
    scores_beside,
)
from seizure_lightning.io.annotations.event_files import (
    existing_events_path,
    read_event_file,
    stated_duration,
)
from seizure_lightning.io.annotations.events import UNREAD, Event, seizure_seconds, seizures_among
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.files import read_json
from seizure_lightning.io.outputs import recorded_settings
from seizure_lightning.io.recordings.base import Recording

_MOST_CANDIDATES = 1000


@dataclass
class SavedDetections:
    """The results for one recording. The scores are read when they are first needed.

    Attributes:
        path: The event file.
        recording: What it is for.
        must_fit: Whether results for a recording of another length are refused.
    """

    path: Path
    recording: Recording
    must_fit: bool = field(default=True, kw_only=True)

    @cached_property
    def stated_duration(self) -> float | None:
        """The seconds that the event file says it is for."""
        return stated_duration(self.path)

    @cached_property
    def events(self) -> list[Event]:
        """The detections, with their confidence and channels if the file gives them."""
        stated = self.stated_duration
        if self.must_fit and stated is not None and abs(stated - self.recording.duration) > 1:
            raise InputError(
                f"{self.path} is for {stated:g} s, and {self.recording.name} has {self.recording.duration:g} s. "
                "Give the results of this recording, or run detect again."
            )
        reader = MarkReader()
        marks = reader.united(read_event_file(self.path, reader, recording=self.recording), self.path)
        return [event._replace(source="") for event in seizures_among(marks)]

    def read_scores(self) -> np.ndarray | None:
        """Returns the scores (seconds,) with NaN where there is none, or None for another program's events."""
        seconds = self.recording.seconds
        scores = scores_beside(self.path, seconds if self.must_fit else max(seconds, self.stated_duration or 0))
        is_short = scores is not None and len(scores) < min(seconds, int(self.stated_duration or seconds))
        if is_short or (scores is not None and self.must_fit and len(scores) != seconds):
            path = beside(self.path, "_scores.csv")
            raise InputError(f"{path} does not hold a score for each second of this recording. Run detect again.")
        return (
            scores
            if scores is None
            else np.pad(scores, (0, max(0, seconds - len(scores))), constant_values=np.nan)[:seconds]
        )

    @cached_property
    def scores(self) -> np.ndarray | None:
        """What `read_scores` returns, which is then kept."""
        return self.read_scores()

    @property
    def spans(self) -> list[Interval]:
        """The seconds that the detector was given."""
        return self.recording.runs()

    @cached_property
    def scored(self) -> list[Interval]:
        """Those of them that it could score."""
        scores = self.read_scores()
        return self.spans if scores is None else intersect(intervals_of(np.isfinite(scores)), self.spans)

    def as_reading(self, entry: Entry) -> Entry:
        """Returns the recording with the detections as its seizures, and with what was not scored as unread."""
        unscored = subtract(self.recording.runs(), self.scored)
        return entry.with_marks([*self.events, *(Event(start, stop - start, type=UNREAD) for start, stop in unscored)])

    @property
    def is_recorded(self) -> bool:
        """Whether the steps from its scores to its events are known."""
        return "post" in self._settings

    @property
    def was_seen(self) -> bool:
        """Whether the detector had learned from the recording, or from its person."""
        return bool(self._settings.get("seen_in_training"))

    @property
    def reasons(self) -> Reasons | None:
        """The reasons for the scores, if the detector gave any."""
        path = beside(self.path, REASONS)
        return Reasons.read(path, self.recording.seconds) if path.is_file() else None

    @cached_property
    def _settings(self) -> dict:
        return recorded_settings(self.path.parent, owner_of(self.path))

    @property
    def model(self) -> str:
        """What to call the detector."""
        return str(self._settings.get("model", "an unnamed detector, whose threshold is estimated"))

    @cached_property
    def post(self) -> PostProcessing:
        """The steps from the scores to the events. Where no record has them, they are estimated."""
        if self.is_recorded:
            return PostProcessing(**self._settings["post"])
        scores = self.read_scores()
        if scores is None:
            return PostProcessing()
        detected = seizure_seconds(self.events, len(scores))
        highest_outside = np.fmax.reduce(scores[~detected], initial=-np.inf)
        above = scores[detected & (scores > highest_outside)]
        threshold = above.min() if len(above) > 0 else np.nextafter(max(highest_outside, 0), np.inf)
        return PostProcessing(threshold=float(threshold))

    def candidates(self, threshold: float | None) -> list[Event]:
        """Returns the most confident events at a threshold, in order. With None they are those of the event file."""
        events = self.events
        if threshold is not None and self.scores is not None:
            post = dataclasses.replace(self.post, threshold=threshold)
            unmarked = np.zeros(len(self.scores), bool)
            events = post.events(post.decide(Timeline(self.scores, unmarked, self.recording.runs(), unmarked)))
        strongest = sorted(events, key=lambda event: -(event.confidence or 0))[:_MOST_CANDIDATES]
        channels = {event.onset: event.channels for event in self.events}
        return [event._replace(channels=channels.get(event.onset, ())) for event in sorted(strongest)]


@dataclass
class HeldOut(SavedDetections):
    """What a run scored in a recording that it held out. `path` is the run's `metrics.json`.

    Attributes:
        timelines: Holds the recording's one timeline.
        settings: As `detect` records them.
    """

    timelines: DiskList
    settings: dict

    @cached_property
    def events(self) -> list[Event]:
        """The detections."""
        return events_of(self.timelines[0])

    def read_scores(self) -> np.ndarray:
        """Returns the scores (seconds,), with NaN also where the run has trained."""
        scores = self.timelines[0].scores
        if len(scores) > self.recording.seconds:
            raise InputError(
                f"{self.path.parent} was run on a longer {self.recording.name}. Give the run's own cohort."
            )
        return np.pad(scores, (0, self.recording.seconds - len(scores)), constant_values=np.nan)

    @cached_property
    def spans(self) -> list[Interval]:
        """The seconds that were held out."""
        return self.timelines[0].spans

    @property
    def reasons(self) -> None:
        """A run keeps none."""

    @cached_property
    def _settings(self) -> dict:
        return self.settings


def is_run(folder: Path) -> bool:
    """Returns whether a folder is that of a finished run."""
    return (folder / run_folder.METRICS).is_file()


def _held_out(entries: Sequence[Entry], folder: Path) -> dict[str, SavedDetections]:
    metrics = read_json(folder / run_folder.METRICS, run_folder.FORMAT)
    config = run_folder.read_yaml(folder / run_folder.CONFIG)
    steps = {key: value for key, value in config["post"].items() if isinstance(value, int)}
    thresholds = {fold["subject"]: fold.get("threshold") for fold in metrics["folds"]}
    by_name = {entry.name: entry for entry in entries}
    found: dict[str, SavedDetections] = {}
    for subject, timelines in run_folder.held_out_timelines(folder, metrics).items():
        post = steps | {"threshold": thresholds.get(subject) or 0.5, "causal": config.get("causal", False)}
        is_seen = subject in metrics.get("seen_in_training", [])
        settings = {"model": f"{metrics['model']}, held out", "post": post, "seen_in_training": is_seen}
        for place, timeline in enumerate(timelines):
            # In a run on several cohorts, a name begins with its cohort's number.
            entry = by_name.get(timeline.name) or by_name.get(re.sub(r"^\d+/", "", timeline.name))
            if entry and entry.name in found:
                raise InputError(
                    f"{folder} held out two recordings called {entry.name}. Give a run on this cohort alone."
                )
            if entry:
                found[entry.name] = HeldOut(
                    folder / run_folder.METRICS, entry.recording, timelines.part([place]), settings
                )
    return found


def find_results(entries: Sequence[Entry], place: Path) -> dict[str, SavedDetections]:
    """Returns the results for those entries that have any, by their names, and warns of the others.

    Args:
        entries: A cohort's recordings.
        place: The event file or the folder that `detect` wrote, or the folder of a run.
    """
    if not place.exists():
        raise InputError(f"{place} does not exist. Check the path.")
    if len(entries) > 1 and not place.is_dir():
        raise InputError(f"There are several recordings, so {place} must be the folder that detect wrote for them.")
    require_one_result(place)
    if is_run(place):
        results = _held_out(entries, place)
    else:
        paths = [(entry, existing_events_path(place / entry.name) if place.is_dir() else place) for entry in entries]
        results = {entry.name: SavedDetections(path, entry.recording) for entry, path in paths if path.is_file()}
    lacking = [entry.name for entry in entries if entry.name not in results]
    if not results:
        raise InputError(f"{place} has no events for {listing(lacking, 3)}. Give detect's output for it, or one run's.")
    if lacking:
        warn_of_missing(place, lacking)
    return results


def warn_of_missing(place: Path, names: Sequence[str]) -> None:
    """Says that some recordings have no results. Every command leaves those out of what it counts of a detector."""
    warn(f"{place} has no events for {listing(names, 6)}, so what the detector makes of them is unknown.")


def judged(
    entries: Sequence[Entry], results: Mapping[str, SavedDetections], with_scores: bool = False
) -> Iterator[Timeline]:
    """Yields the detections of one patient's recordings beside their marks, where there are both.

    Without `with_scores`, a scored second has the score 0.
    """
    places = places_on(PatientTimeline(entries))
    for entry in entries:
        if entry.name not in results or not (spans := intersect(entry.known, results[entry.name].spans)):
            continue
        found = results[entry.name]
        seconds = entry.recording.seconds
        scores = found.read_scores() if with_scores else np.where(mask_of(found.scored, seconds), 0.0, np.nan)
        if scores is None:
            raise InputError(f"{found.path} has no scores beside it, so no other threshold can be tried. Run detect.")
        seizure, detected = (seizure_seconds(events, seconds) for events in (entry.events or [], found.events))
        yield Timeline(scores, seizure, spans, detected, entry.name, False, places.get(entry.name), unmeasured(entry))


def for_counting(cohort: Cohort, results: Mapping[str, SavedDetections]) -> dict[str, list[Entry]]:
    """Returns each patient's recordings, with the time as known over which this detector's false alarms count."""
    entries = with_verdicts(cohort.entries, {name: found.events for name, found in results.items()})
    return dataclasses.replace(cohort, entries=entries).by_subject()
