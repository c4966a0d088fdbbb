"""What a detector found in one recording, and naming the channels in which an event begins."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from seizure_lightning.errors import require_choice
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.annotations.detect_files import Reasons
from seizure_lightning.io.annotations.events import Event, seizure_seconds
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.mne_raw import as_raw

if TYPE_CHECKING:
    from seizure_lightning.models.base import Detector

_MOST_CHANNELS = 4  # that are named for one event
_LEAST_SHARE = 0.5  # of the leading channel's part, for another channel to be named


@dataclass  # not frozen, which `trainer.predict` would refuse
class Detection:
    """The scores and the events of one recording.

    Attributes:
        scores: The smoothed scores, shaped (seconds,). They are NaN where a second could not be scored.
        events: The detected seizures.
        threshold: The score from which a second counts as a seizure.
        recording: The EEG, which `plot` draws.
        detector: What `plot` calls the detector.
        seen_in_training: Whether the detector has learned from this recording, or from its person in a public cohort.
        name: From `trainer.predict`, the recording's path below its cohort's folder.
        subject: From `trainer.predict`, whose recording it is.
        reasons: The evidence and the channels behind each score, if the detector can say.
        classes: The probability (seconds,) of each further type of mark that the detector scores, by its name.
    """

    scores: np.ndarray
    events: list[Event]
    threshold: float
    recording: Recording | None = field(default=None, repr=False, compare=False)
    detector: str = ""
    seen_in_training: bool = False
    name: str = ""
    subject: str = ""
    reasons: Reasons | None = field(default=None, repr=False, compare=False)
    classes: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def to_annotations(self) -> Any:
        """Returns the events with their channels as `mne.Annotations`, on the clock of the recording's `Raw`."""
        import mne

        times = np.array([(event.onset, event.end) for event in self.events]).reshape(-1, 2)
        if self.recording is not None and self.recording.is_closed_up_by_mne:
            times = np.vectorize(self.recording.to_stored_time, otypes=[float])(times)
        onsets, durations = times[:, 0], times[:, 1] - times[:, 0]
        texts = ["sz"] * len(times)
        if self.recording is None or (raw := as_raw(self.recording)) is None:
            return mne.Annotations(onsets, durations, texts)
        start = raw.info["meas_date"]
        labels = [self.recording.labels_of(event.channels) for event in self.events]
        channels = [[label for label in own if label in raw.ch_names] for own in labels]
        return mne.Annotations(onsets + (raw.first_time if start else 0), durations, texts, start, channels)

    def to_dataframe(self, what: str = "events") -> Any:
        """Returns a `pandas.DataFrame`.

        Args:
            what: "events" gives a row for each event, with its `onset` and `duration` in seconds, its `confidence` and
                its `channels`. "scores" gives a row for each `second`, with its `score` and whether it is `detected`.
                "reasons" gives each second's evidence by kind and its leading `channels`, if it has any.
        """
        import pandas as pd

        require_choice("what", what, ["events", "scores", "reasons"] if self.reasons else ["events", "scores"])
        if what == "reasons" and self.reasons:
            return pd.DataFrame(self.reasons.columns())
        if what == "events":
            return pd.DataFrame(self.events, columns=list(Event._fields))[
                ["onset", "duration", "confidence", "channels"]
            ]
        seconds = len(self.scores)
        columns = {
            "second": np.arange(seconds),
            "score": self.scores,
            "detected": seizure_seconds(self.events, seconds),
        }
        return pd.DataFrame(columns | self.classes)

    def plot(
        self, marks: list[Event] | None = None, start: int = 0, stop: int | None = None, title: str | None = None
    ) -> Any:
        """Draws the scores with the threshold and the events, and returns the matplotlib figure.

        The EEG is drawn above them if no more than an hour is shown.

        Args:
            marks: Marked seizures to shade, as from `read_events`.
            start: The first second to show.
            stop: The second after the last. By default it is the recording's end.
            title: What stands above the figure. By default it is the detector's name.
        """
        from seizure_lightning.evaluation.figures import plot_detection

        seconds = len(self.scores)
        marked = seizure_seconds(marks or [], seconds)
        timeline = Timeline(self.scores, marked, [(0, seconds)], seizure_seconds(self.events, seconds))
        shown = (start, seconds if stop is None else min(stop, seconds))
        return plot_detection(title or self.detector, self.recording, timeline, self.threshold, shown)


def detection_of(
    model: "Detector", post: PostProcessing, raw: Timeline, runs: dict[int, np.ndarray], channels: list[str]
) -> Detection:
    """Returns the events in a recording's raw scores, each with its confidence and the channels of its start.

    Args:
        model: What gave the scores.
        post: The steps from scores to events.
        raw: The scores.
        runs: What the model's `score_runs` gave, which holds the reasons and the channels' parts too.
        channels: The names of those parts. Without any, the result has no channels and no reasons.
    """
    classes = model.class_scores(runs, len(raw.scores))
    runs = {start: run[:, : run.shape[1] - len(classes)] for start, run in runs.items()}

    def completed(event: Event) -> Event:
        first = int(event.onset) - 1 if model.is_causal else int(event.onset)  # the second that raised a causal alarm
        start = max(start for start in runs if start <= first)
        parts = runs[start][first - start : int(event.end) - start, 1 + len(model.reasons) :]
        named = leading_channels(parts, channels, 1 if model.is_causal else model.onset_seconds)
        return event._replace(confidence=model.confidence(event.confidence or 0), channels=named)

    timeline = post.apply(raw)
    found = Detection(timeline.scores, list(map(completed, post.events(timeline))), post.threshold, classes=classes)
    if model.reasons and channels:
        found.reasons = Reasons.from_runs(runs, len(timeline.scores), model.reasons, channels)
    return found


def leading_channels(parts: np.ndarray, channels: Sequence[str], seconds: int) -> tuple[str, ...]:
    """Returns the channels with the largest part in an event's start, or none if the model does not say.

    Args:
        parts: Each channel's part in the event's scores, shaped (the event's seconds, 0 or at least the channels).
        channels: The channels' names.
        seconds: How many of the first seconds count, each less than the one before.
    """
    opening = parts[:seconds, : len(channels)]
    totals = (seconds - np.arange(len(opening))) @ opening
    strongest = np.argsort(-totals, kind="stable")[:_MOST_CHANNELS]
    named = (channels[index] for index in strongest if totals[index] >= _LEAST_SHARE * totals.max())
    return tuple(filter(None, named))
