"""A seeded SYNTHETIC cohort, for trying the software. Figures from it say nothing about patients.

The EEG is made on demand, so a day of it takes no more memory than a minute.
"""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy import fft

from seizure_lightning.io.channels import SCALP
from seizure_lightning.io.cohort import Cohort, Entry
from seizure_lightning.io.events import Event
from seizure_lightning.io.recording import Recording

_TILE, _FADE = 31, 1  # seconds of background made at once, and of overlap with the next
# Each electrode's place, from left to right and from back to front, in the order of SCALP.
_PLACES = np.array([
    (-.3, .95), (-.4, .5), (-.5, 0), (-.4, -.5), (-.3, -.95), (-.8, .6), (-1, 0), (-.8, -.6), (0, .5), (0, 0), (0, -.5),
    (.3, .95), (.4, .5), (.5, 0), (.4, -.5), (.3, -.95), (.8, .6), (1, 0), (.8, -.6),
])  # fmt: skip
Rng = np.random.Generator


def _field(centre: np.ndarray | tuple[float, float], width: float) -> np.ndarray:
    """How strongly each electrode sees a source, (channels, 1)."""
    return np.exp(-np.sum((_PLACES - centre) ** 2, 1, keepdims=True) / (2 * width**2))


def _noise(rng: Rng, rows: int, count: int, sfreq: float, amplitude: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Unit-variance noise (rows, count) with the given amplitude spectrum."""
    length = fft.next_fast_len(count, real=True)
    shape = amplitude(fft.rfftfreq(length, 1 / sfreq))
    spectrum = rng.standard_normal((rows, 2 * len(shape)), np.float32).view(np.complex64)
    return fft.irfft(spectrum * (shape * length / (2 * np.linalg.norm(shape))).astype(np.float32), length)[:, :count]


def _muscle(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    field = _field((rng.choice([-1, 1]), rng.uniform(-0.3, 0.8)), 0.45)
    burst = np.sin(np.pi * t / t[-1]) ** 2 * (1 + 0.7 * np.sin(2 * np.pi * rng.uniform(0.5, 2) * t))
    return (
        rng.uniform(10, 45)
        * field
        * burst
        * _noise(rng, len(SCALP), len(t), sfreq, lambda f: f**2 / (45**2 + f**2) / (1 + f / 90))
    )


def _blink(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    return rng.uniform(60, 180) * _field((0, 1.1), 0.4) * np.sin(np.pi * t / t[-1]) ** 4


def _pop(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    return rng.uniform(-350, 350) * np.eye(len(SCALP))[:, [rng.integers(len(SCALP))]] * np.exp(-8 * t / t[-1])


def _movement(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    sway = _noise(rng, 3, len(t), sfreq, lambda f: 1 / (1 + (f / 2) ** 1.7)) * np.sin(np.pi * t / t[-1]) ** 2
    return rng.uniform(20, 70) * np.hstack([_field(rng.uniform(-1, 1, 2), 0.6) for _ in range(3)]) @ sway


def _spike(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    wave = 0.4 * np.sin(np.pi * t / t[-1]) ** 2 - np.exp(-(((t - 0.08) / 0.014) ** 2))
    return rng.uniform(50, 150) * _field(rng.uniform(-0.8, 0.8, 2), 0.4) * wave


def _seizure(rng: Rng, t: np.ndarray, sfreq: float) -> np.ndarray:
    """A focal rhythm that slows, grows and spreads, with sharp peaks of uneven height."""
    progress, focus = t / t[-1], rng.uniform(-0.8, 0.8, 2)
    wander = _noise(rng, 3, len(t), sfreq, lambda f: 1 / (1 + (f / 0.8) ** 4))
    frequency = rng.uniform(5, 11) * (1 - rng.uniform(0.3, 0.7) * progress) + 0.3 * wander[0]
    phase = 2 * np.pi * np.cumsum(frequency) / sfreq
    envelope = np.minimum(t / rng.uniform(1, 8), 1) * np.minimum((t[-1] - t) / 1.5, 1) * (0.6 + 0.4 * progress)
    sharp, total = rng.uniform(0.6, 2.2), np.zeros((len(SCALP), len(t)))
    for source in range(3):
        own = phase + rng.uniform(0, 2) + 0.3 * wander[source]
        wave = np.sin(own) - sharp * np.exp(14 * (np.cos(own) - 1) + 0.6 * wander[source - 1])
        total += _field(focus + 0.3 * source * rng.standard_normal(2), 0.45) * (wave * progress ** (source / 2))
    return rng.lognormal(np.log(65), 0.4) * envelope * total


class _Happening(NamedTuple):
    first: int  # in samples
    length: int
    make: Callable[[Rng, np.ndarray, float], np.ndarray]


# What happens, how often in a minute on average, and its shortest and longest length in seconds.
_ARTEFACTS = [
    (_blink, 6, 0.3, 0.5),
    (_muscle, 0.8, 2, 14),
    (_pop, 0.25, 0.5, 2),
    (_movement, 0.4, 3, 12),
    (_spike, 0.6, 0.3, 0.5),
]


class SyntheticRecording(Recording):
    """19 referential channels of one invented patient, who also sleeps if the recording is long enough."""

    def __init__(self, name: str, seed: list[int], seconds: int, seizures: list[Event], sfreq: int = 500) -> None:
        super().__init__(name)
        self._seed, self._rate, self.seizures, self.start = seed, sfreq, seizures, datetime(2000, 1, 1)
        self._describe(dict(enumerate(SCALP)), sfreq, [(0.0, seconds * sfreq)])
        rng = np.random.default_rng(seed)
        self._gain, self._alpha, self._slope = rng.lognormal(0, 0.25), rng.uniform(7.5, 11.5), rng.uniform(1.15, 1.4)
        self._mixing = np.hstack([_field(place, 0.35) for place in _PLACES]).astype(np.float32) * 13
        self._happenings = [_Happening(round(e.onset * sfreq), round(e.duration * sfreq), _seizure) for e in seizures]
        for make, rate, shortest, longest in _ARTEFACTS:
            for onset in rng.uniform(0, seconds, rng.poisson(rate * rng.lognormal(0, 0.6) * seconds / 60)):
                self._happenings.append(
                    _Happening(round(onset * sfreq), round(rng.uniform(shortest, longest) * sfreq), make)
                )
        for event in seizures:
            if rng.random() < 0.5:
                self._happenings.append(_Happening(round((event.end - 8) * sfreq), 16 * sfreq, _muscle))

    def _tile(self, index: int) -> np.ndarray:
        rng, count = np.random.default_rng([*self._seed, 0, index]), (_TILE + _FADE) * self._rate
        depth = float(np.clip(-2 * np.sin(2 * np.pi * index * _TILE / 5400), 0, 1))  # of sleep, in 90-minute cycles

        def cortex(f: np.ndarray) -> np.ndarray:
            return (
                f
                / (f + 0.3)
                * (1 / (1 + (f / 3) ** self._slope) + 2 * depth / (1 + (f / 2) ** 4))
                / (1 + (f / 60) ** 2)
            )

        waxing = np.exp(0.15 * _noise(rng, 1, count, self._rate, lambda f: 1 / (1 + (f / 0.3) ** 4)))
        x = self._mixing @ _noise(rng, len(SCALP), count, self._rate, cortex) * (waxing * (1 + 0.8 * depth))
        peak = 13 if depth > 0.5 else self._alpha  # spindles take the place of the alpha rhythm
        rhythm = _noise(rng, 2, count, self._rate, lambda f: np.exp(-(((f - peak) / 0.9) ** 2)))
        x += (14 * np.hstack([_field((side, -0.9 * (1 - depth)), 0.5) for side in (-0.3, 0.3)])).astype(
            np.float32
        ) @ rhythm
        x += 0.3 * rng.standard_normal(x.shape, np.float32)
        fade = np.sin(np.linspace(0, np.pi / 2, _FADE * self._rate))
        x[:, : len(fade)] *= fade
        x[:, -len(fade) :] *= fade[::-1]
        return x

    def _samples(self, rows: list[int], first: int, count: int) -> np.ndarray:
        out, step = np.zeros((len(SCALP), count)), _TILE * self._rate

        def add(start: int, part: np.ndarray) -> None:
            low, high = max(start, first), min(start + part.shape[1], first + count)
            out[:, low - first : high - first] += part[:, low - start : high - start]

        for index in range(first // step, (first + count + _FADE * self._rate - 1) // step + 1):
            add(index * step - _FADE * self._rate, self._tile(index))
        for index, (start, length, make) in enumerate(self._happenings):
            if start < first + count and start + length > first:
                add(
                    start,
                    make(np.random.default_rng([*self._seed, 1, index]), np.arange(length) / self._rate, self._rate),
                )
        return out[rows] * self._gain

    def identity(self) -> str:
        return f"synthetic 1 {self._seed} {self.duration} {self.sfreq} {self.seizures}"


def synthetic_cohort(patients: int = 20, sfreq: int = 500, seconds: int | None = None, seed: int = 0) -> Cohort:
    """Shaped like the cohort of Furui et al.: 4 to 7 minutes and one seizure of 16 to 98 s for each patient."""
    entries = []
    for index in range(patients):
        rng, subject = np.random.default_rng([seed, index, 2]), f"synthetic{index:02d}"
        length = seconds or int(rng.integers(240, 421))
        duration = min(float(np.clip(rng.lognormal(np.log(45), 0.5), 16, 98)), length / 3)
        seizure = Event(round(rng.uniform(0.3, 0.55) * length, 2), round(duration, 2))
        entries.append(
            Entry(subject, subject, SyntheticRecording(subject, [seed, index], length, [seizure], sfreq), [seizure])
        )
    return Cohort("the synthetic cohort", "synthetic", entries)
