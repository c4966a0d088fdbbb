"""One clock for a stream of samples, fitted to their time stamps. It tells jitter from loss, and checks the rate.

A sample's *lag* is its stamp less the time that its number gives at the stream's rate. Jitter raises the lag for a
moment. A loss raises it for good, in one step. A wrong rate moves it steadily.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_LEAST_LOSS = 0.04  # seconds; a smaller step is put down to the stamps, however steady they are
_JITTER_MARGIN = 1.1
_MOST_JITTER = 2.0  # seconds; a larger step back is a clock that was reset
_HIDING_JITTER = 0.05  # seconds; in more jitter than this, losses can hide, and count once they add up to more
_JITTER_MEMORY = 60.0  # seconds
_PATIENCE = 4.0  # seconds for which late samples wait for a punctual one, before something counts as lost
_DRIFT = 0.001  # seconds a second by which two sound clocks may part
_RATE_TOLERANCE = 0.005
_STEADY_SHARE = 0.75  # of the seconds; steps that come this regularly are a wrong rate, and no losses
_FEWEST_STEADY_SECONDS = 4
_FEWEST_STAMPS = 9
_BACKLOG_SLOPE = -0.9  # samples that come ten times too fast are a backlog which was stamped on arrival
#: A shorter loss is bridged by a straight line, since a gap would cost whole seconds of scores.
LONGEST_BRIDGE = 0.1


class Loss(NamedTuple):
    """So many seconds of samples never came, just before the sample with the number `before`."""

    before: int
    seconds: float


def _lags(stamps: np.ndarray, first: int, sfreq: float) -> np.ndarray:
    """Returns the lag of consecutive samples. Of several with one stamp, only the last was taken at that time."""
    last_with_stamp = np.append(np.flatnonzero(np.diff(stamps)), len(stamps) - 1)
    numbers = np.repeat(last_with_stamp, np.diff(last_with_stamp, prepend=-1))
    return stamps - (first + numbers) / sfreq


def _jitter(steps: np.ndarray) -> float:
    """Returns the largest step back of the lag. No loss can cause one, so it measures the jitter."""
    return float(-steps[steps > -_MOST_JITTER].min(initial=0))


def _tolerance(jitter: float, sfreq: float) -> float:
    return _JITTER_MARGIN * jitter + max(_LEAST_LOSS, 0.5 / sfreq)


def true_rate(stamps: np.ndarray, declared: float) -> float:
    """Returns the rate in Hz that some stamps show, which is the `declared` one unless they clearly deny it."""
    if len(stamps) < _FEWEST_STAMPS:
        return declared
    steps = np.diff(_lags(stamps, 0, declared))
    tolerance = _tolerance(_jitter(steps), declared)
    times = np.arange(len(stamps)) / declared
    is_sudden = np.abs(steps) > tolerance
    seconds_with_one = len(np.unique(times[1:][is_sudden].astype(int)))
    if seconds_with_one >= max(_FEWEST_STEADY_SECONDS, _STEADY_SHARE * times[-1]):
        is_sudden = np.abs(steps) > max(_MOST_JITTER, 2 * np.median(np.abs(steps[is_sudden])))
    creep = np.append(0, np.where(is_sudden, 0, steps)).cumsum()
    slope = np.polyfit(times, creep, 1)[0]
    if abs(slope) * times[-1] <= _RATE_TOLERANCE * times[-1] + 2 * tolerance or slope < _BACKLOG_SLOPE:
        return declared
    thirds = [np.polyfit(x, y, 1)[0] for x, y in zip(np.array_split(times, 3), np.array_split(creep, 3))]
    is_steady = min(third / slope for third in thirds) > 0.5
    return float(declared / (1 + slope)) if is_steady else declared


class StreamClock:
    """Takes stamps as they come, and says which samples have their place in time, and what was lost before them.

    Punctual samples are placed at once. The first seconds wait, and so do late samples, until later ones show whether
    the lag comes back.

    Attributes:
        placed: The number of samples that have their place.
    """

    def __init__(self, sfreq: float) -> None:
        self.placed = 0
        self._sfreq = sfreq
        self._waiting = np.empty(0)  # stamps
        self._punctual: float | None = None  # the lag of a punctual sample
        self._last_lag = -np.inf
        self._jitters: deque[tuple[int, float]] = deque()  # recent ones, each after the sample that showed it

    def push(self, stamps: np.ndarray) -> list[Loss]:
        """Takes the next samples' stamps in seconds, and returns the losses that have become certain."""
        self._waiting = np.append(self._waiting, stamps)
        return list(self._place(_PATIENCE))

    def flush(self) -> list[Loss]:
        """Places all samples that wait, since no more are coming for now, and returns the losses before them."""
        return list(self._place(0))

    def _recent_jitter(self, jitter: float) -> float:
        """Takes in the latest jitter, and returns the largest that is remembered."""
        while self._jitters and self._jitters[-1][1] <= jitter:
            self._jitters.pop()
        self._jitters.append((self.placed, jitter))
        while self._jitters[0][0] < self.placed - _JITTER_MEMORY * self._sfreq:
            self._jitters.popleft()
        return self._jitters[0][1]

    def _place(self, patience: float) -> Iterator[Loss]:
        if len(self._waiting) == 0:
            return
        stamps = self._waiting
        lags = _lags(stamps, self.placed, self._sfreq)
        steps = np.diff(lags, prepend=self._last_lag)
        jitter = self._recent_jitter(_jitter(steps))
        tolerance = _tolerance(jitter, self._sfreq)
        lowest_ahead = np.minimum.accumulate(lags[::-1])[::-1]
        if self._punctual is None:
            if np.ptp(stamps) < patience:
                return
            self._punctual = float(lowest_ahead[0])

        done = 0
        while done < len(stamps):
            # The lowest lag ahead never falls, so the punctual samples are the first ones.
            stop = int(np.searchsorted(lowest_ahead, self._punctual + tolerance, side="right"))
            if stop > done:
                drifted = self._punctual + _DRIFT * (stop - done) / self._sfreq
                self._punctual = min(drifted, float(lowest_ahead[done]))
                done = stop
            elif steps[done] <= tolerance and jitter < _HIDING_JITTER:  # the clock wanders, and nothing is lost
                self._punctual = float(lowest_ahead[done])
            elif stamps[-1] - stamps[done] >= patience or patience == 0:
                yield Loss(self.placed + done, float(lowest_ahead[done]) - self._punctual)
                self._punctual = float(lowest_ahead[done])
            else:
                break
        if done > 0:
            self._last_lag = lags[done - 1]
        self.placed += done
        self._waiting = stamps[done:]


def bridge(before: np.ndarray, after: np.ndarray, count: int) -> np.ndarray:
    """Returns `count` samples (channels, count) on the straight line between two samples, each shaped (channels,)."""
    return np.linspace(before, after, count + 2, axis=1)[:, 1:-1]
