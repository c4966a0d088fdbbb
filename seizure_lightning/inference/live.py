"""`Stream`: scoring EEG as it arrives, with the code that scores a file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seizure_lightning.errors import InputError, listing, require_number, warn
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.features.causal import CausalRows, Second, Seconds
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.intervals import SECONDS_PER_DAY
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.recordings.base import MAX_DAYS, Recording
from seizure_lightning.io.recordings.quality import Fault
from seizure_lightning.io.recordings.quality_log import WORDS, QualityLog
from seizure_lightning.models.base import Detector
from seizure_lightning.models.detection import leading_channels
from seizure_lightning.models.in_trainer import scoring_mode

_LASTING_FAULT = 3  # seconds for which a channel must drop out to be warned of
_WRONG_UNIT = 0.05  # µV; no amplifier is so quiet, and the check of the gain will say what is wrong
#: A wrong gain and a loose electrode are looked for after so many seconds: soon at first, and then seldom.
_FIRST_CHECK = 10
_LATER_CHECKS = 600


class Alarm(NamedTuple):
    """An alarm that has just begun or ended. It is reported both times.

    Attributes:
        onset: The seconds from the stream's start to the end of the second that raised it.
        duration: Seconds, which are 0 until it has ended.
        confidence: Its mean score so far, brought to the range from 0 to 1.
        channels: The channels that raised it, if the detector can say.
        ended: False when it begins, and True when it ends.
    """

    onset: float
    duration: float
    confidence: float
    channels: tuple[str, ...]
    ended: bool

    @property
    def end(self) -> float:
        """The seconds from the stream's start to its end, as far as that is known."""
        return self.onset + self.duration

    def to_event(self) -> Event:
        """Returns it as `detect` gives an event."""
        return Event(self.onset, self.duration, self.confidence, self.channels)


class Update(NamedTuple):
    """What some samples have brought.

    Attributes:
        scores: The smoothed scores of the seconds that they finished, shaped (seconds,), with NaN where there is none.
        events: The alarms that began or ended, in order.
        first: The second of the first score.
    """

    scores: np.ndarray
    events: list[Alarm]
    first: int


@dataclass
class _OpenAlarm:
    onset: int
    channels: tuple[str, ...]
    total: float = 0.0  # of its scores
    seconds: int = 0


class Stream:
    """A causal detector that is fed samples as they come. `detector.stream` makes one.

    Args:
        model: The fitted model.
        post: Its post-processing.
        layout: A recording with the stream's channels and rate. Its samples are not read.
        row_of: Returns the row of one of its channels in the samples that are pushed.
        rows: The number of those rows.
    """

    def __init__(
        self, model: Detector, post: PostProcessing, layout: Recording, row_of: Callable[[str], int], rows: int
    ) -> None:
        assert model.row_extractor is not None
        self._model = model
        self._post = post
        self._extractor = model.row_extractor
        self._sfreq = layout.sfreq
        derivation = self._extractor.derive(layout)
        self._channels = self._extractor.channels_in_rows(derivation.channels)
        self._row_count = rows
        self._source_rows = [row_of(name) for name in derivation.sources]
        self._seconds = Seconds(derivation, layout, self._extractor.unusable)
        self._rows = CausalRows(self._extractor, derivation.channels, layout.sfreq, model.device)

        self._memory = model.row_memory()
        self._run = -1
        self._context: Tensor | None = None  # the last rows, which the model looks back at
        self._state: Any = None  # of the model's decoding
        self._recent = np.empty(0)  # the last raw scores, which the post-processing looks back at
        self._alarm: _OpenAlarm | None = None
        self._layout = layout
        self._sources = derivation.sources
        self._faulty_for = np.zeros(len(self._sources), int)
        self._check_after = _FIRST_CHECK

    @property
    def seconds(self) -> int:
        """The number of scores so far."""
        return self._seconds.finished

    @property
    def alarm(self) -> Alarm | None:
        """The alarm that is on now, with its duration so far, or None."""
        if self._alarm is None:
            return None
        confidence = self._model.confidence(self._alarm.total / self._alarm.seconds)
        return Alarm(float(self._alarm.onset), self._alarm.seconds - 1.0, confidence, self._alarm.channels, False)

    def push(self, x: Any) -> Update:
        """Takes the next samples, shaped (channels, any number), in µV. NaN stands for a sample that is missing."""
        try:
            samples = np.asarray(x.detach().cpu() if isinstance(x, Tensor) else x, np.float64)
        except (TypeError, ValueError):
            raise InputError("The stream takes numbers shaped (channels, samples).") from None
        if samples.ndim != 2 or len(samples) != self._row_count:
            raise InputError(
                f"The stream has {self._row_count} channels, and takes samples shaped ({self._row_count}, n), not "
                f"{samples.shape}. Nothing was taken."
            )
        first = self.seconds
        seconds = self._watched(self._seconds.push(samples[self._source_rows]))
        chunks = list(self._rows.push(seconds))
        if not chunks:
            return self._update(first, [])
        with scoring_mode(self._model):
            scored = [(chunk.first, self._decoded(chunk)) for chunk in self._memory(chunks)]
        return self._update(first, scored)

    def skip(self, seconds: float) -> Update:
        """Leaves a gap of this length. Its seconds are unscored, and so are the next, while it warms up again."""
        require_number("seconds", seconds, 0, MAX_DAYS * SECONDS_PER_DAY)
        first = self.seconds
        self._seconds.skip(round(seconds * self._sfreq))
        return self._update(first, [])

    def close(self) -> Update:
        """Ends an alarm that is still on, at the end of the last whole second."""
        alarm = self.alarm
        self._alarm = None
        return Update(np.empty(0), [] if alarm is None else [alarm._replace(ended=True)], self.seconds)

    def _watched(self, seconds: Iterable[Second]) -> Iterator[Second]:
        """Passes seconds on, and warns of what is wrong with them."""
        for second in seconds:
            self._warn_of_faults(second)
            yield second
        if self._seconds.log.seconds >= self._check_after:
            for finding in self._seconds.log.of_amplitudes():
                warn(f"The stream, at {self.seconds} s: {finding}")
            self._seconds.log = QualityLog(self._layout, self._sources)
            self._check_after = _LATER_CHECKS

    def _warn_of_faults(self, second: Second) -> None:
        faults = second.quality.faults[:, 0]
        self._faulty_for = np.where(faults != Fault.NONE, self._faulty_for + 1, 0)
        lost = np.flatnonzero(self._faulty_for == _LASTING_FAULT)
        if len(lost) == 0 or ((faults == Fault.OFF).all() and np.median(second.quality.amplitude) < _WRONG_UNIT):
            return
        what = "The EEG" if len(lost) == len(self._sources) else listing(self._sources[index] for index in lost)
        state = " or ".join(WORDS[Fault(fault)] for fault in np.unique(faults[lost]))
        effect = "The other channels are scored" if second.is_usable else "Nothing is scored until it returns"
        warn(f"{what} has been {state} since {second.number + 1 - _LASTING_FAULT} s. {effect}.")

    def _decoded(self, chunk: FeatureChunk) -> np.ndarray:
        """Returns the raw scores and the channels' parts of the next rows, shaped (seconds, 1 + parts)."""
        rows = chunk.rows.to(self._model.dtype)
        if self._context is None or chunk.run != self._run:
            self._run = chunk.run
            self._context = rows[:0]
            self._state = None
        known = torch.cat([self._context, rows])
        self._context = known[max(0, len(known) - self._model.context_before) :].clone()
        decoded, self._state = self._model.decode_causal(self._model.encode(known)[-len(rows) :], self._state)
        values = decoded.reshape(len(rows), -1).double().cpu().numpy()
        values = values[:, : values.shape[1] - len(self._model.classes)]
        values = np.delete(values, slice(1, 1 + len(self._model.reasons)), axis=1)
        return np.where(np.isfinite(values), values, np.nan)

    def _update(self, first: int, scored: list[tuple[int, np.ndarray]]) -> Update:
        """Returns the update for the seconds from `first` on, given what was decoded and the second it begins with."""
        count = self.seconds - first
        if count == 0:
            return Update(np.empty(0), [], first)
        decoded = np.full((count, max((values.shape[1] for _, values in scored), default=1)), np.nan)
        for start, values in scored:
            decoded[start - first : start - first + len(values)] = values

        raw = np.concatenate([self._recent, decoded[:, 0]])
        self._recent = raw[-self._post.memory :].copy()
        unmarked = np.zeros(len(raw), bool)
        smoothed = self._post.apply(Timeline(raw, unmarked, [(0, len(raw))], unmarked))
        scores = smoothed.scores[-count:]
        events = []
        for index, is_on in enumerate(self._post.alarm_after(smoothed)[-count:]):
            begins = is_on and self._alarm is None
            if begins:
                self._alarm = _OpenAlarm(first + index + 1, leading_channels(decoded[index:, 1:], self._channels, 1))
            if self._alarm is not None and is_on:
                self._alarm.total += float(scores[index])
                self._alarm.seconds += 1
            alarm = self.alarm
            if alarm is not None and begins:
                events.append(alarm)
            elif alarm is not None and not is_on:
                events.append(alarm._replace(duration=alarm.duration + 1, ended=True))
                self._alarm = None
        return Update(scores, events, first)
