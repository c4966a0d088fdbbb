"""SYNTHETIC artefacts and normal rhythms, laid over training EEG so that a detector learns to pass them by.

Some SYNTHETIC seizures come with them. Without those, it learns that any wave as clean as a made one is an artefact.

Each kind returns what it adds to the electrodes, shaped (electrodes, samples), in units of the EEG's usual SD.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter

from seizure_lightning.features.block import Block
from seizure_lightning.features.multiband.artefacts import coloured_noise
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import is_electrode, parse

_APART = 22  # seconds between two artefacts, on average
_GAIN_CHANGE = 0.25  # the chance that a block's gain changes on the way


class _Scene(NamedTuple):
    """What an artefact is drawn with and for."""

    rng: np.random.Generator
    right: np.ndarray  # (electrodes, 1), as in `Position`
    front: np.ndarray
    sfreq: int
    time: np.ndarray  # (samples,) in seconds

    def size(self, low: float, high: float) -> float:
        """Returns a number whose log is uniform."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def noise(self, rows: int, corner: float, power: float) -> np.ndarray:
        """Returns `coloured_noise` for the artefact's length."""
        return coloured_noise(self.rng, (rows, len(self.time)), self.sfreq, corner, power)

    def envelope(self) -> np.ndarray:
        """Returns a rise and a fall, from gentle to abrupt."""
        return np.sin(np.pi * self.time / self.time[-1]).clip(0) ** self.size(0.05, 2)

    def uneven(self, spread: float = 0.5) -> np.ndarray:
        """Returns a gain for each electrode."""
        return self.rng.lognormal(0, spread, self.right.shape)

    def some(self, count: int) -> np.ndarray:
        """Returns 1 for about `count` electrodes, and 0 for the others."""
        return np.isin(np.arange(len(self.right)), self.rng.integers(len(self.right), size=count))[:, None]

    def pulses(self, rate: float, unevenness: float, pulse: np.ndarray) -> np.ndarray:
        """Returns a pulse that comes about `rate` times a second."""
        gaps = self.rng.lognormal(-np.log(rate), unevenness, int(2 * rate * self.time[-1]) + 2)
        starts = ((gaps.cumsum() - gaps[0]) * self.sfreq).astype(int)
        train = np.zeros(len(self.time))
        starts = starts[starts < len(train)]
        train[starts] = self.rng.lognormal(0, unevenness, len(starts))
        return np.convolve(train, pulse)[: len(train)]

    def rhythm(self, hertz: float) -> np.ndarray:
        """Returns two sources that wax and wane around one frequency."""
        carrier = 2 * np.pi * hertz * self.time
        slow = self.noise(4, self.rng.uniform(0.2, 0.6), 4)
        return slow[:2] * np.cos(carrier) + slow[2:] * np.sin(carrier)


def _bad_contact(scene: _Scene) -> np.ndarray:
    noise = scene.noise(len(scene.right), scene.size(1, 60), scene.rng.uniform(1, 3))
    return scene.some(scene.rng.choice([1, 1, 2, 3])) * scene.size(1, 25) * scene.envelope() * noise


def _pops(scene: _Scene) -> np.ndarray:
    decay = np.exp(-np.arange(2 * scene.sfreq) / scene.sfreq / scene.size(0.03, 0.5))
    wave = scene.pulses(scene.size(0.3, 5), scene.size(0.02, 0.6), decay)
    return scene.some(scene.rng.choice([1, 1, 2])) * scene.size(3, 50) * wave


def _handling(scene: _Scene) -> np.ndarray:
    """Returns the jumps and swings of many electrodes, each on its own, as when a cap is pushed or put right."""
    shape = (len(scene.right), len(scene.time))
    jumps = scene.rng.standard_normal(shape) * (scene.rng.random(shape) < scene.size(0.5, 8) / scene.sfreq)
    steps = lfilter([1], [1, -np.exp(-1 / scene.sfreq / scene.size(0.1, 1))], jumps)
    swings = scene.noise(shape[0], scene.size(1, 6), 2)
    fits_and_starts = np.exp(scene.rng.uniform(0.3, 1) * scene.noise(shape[0], 0.5, 3))
    where = scene.some(scene.rng.choice([3, 8, 40])) * scene.uneven(0.7)
    return where * scene.size(2, 100) * scene.envelope() * fits_and_starts * (steps + scene.rng.random() * swings)


def _swinging_lead(scene: _Scene) -> np.ndarray:
    return scene.some(1) * scene.size(1, 15) * scene.envelope() * scene.rhythm(scene.size(1.5, 12))[0]


def _muscle(scene: _Scene) -> np.ndarray:
    chewing = 1 + scene.rng.random() * np.sin(2 * np.pi * scene.rng.uniform(0.5, 2) * scene.time)
    where = scene.uneven() * (0.2 + scene.right**2 + scene.front.clip(0) ** 2)
    noise = scene.noise(len(where), scene.rng.uniform(15, 40), -2)
    return where * scene.size(0.3, 4) * chewing * scene.envelope() * noise


def _movement(scene: _Scene) -> np.ndarray:
    sources = scene.noise(4, scene.rng.uniform(0.7, 3), scene.rng.uniform(1.5, 3))
    return scene.size(0.3, 6) * scene.envelope() * (scene.rng.standard_normal((len(scene.right), 4)) @ sources)


def _blinks(scene: _Scene) -> np.ndarray:
    blink = np.hanning(int(scene.rng.uniform(0.2, 0.5) * scene.sfreq))
    where = np.exp(3.5 * (scene.front - 1)) * scene.uneven(0.1)
    return where * scene.size(4, 20) * scene.pulses(scene.size(0.5, 3), scene.size(0.15, 0.6), blink)


def _heartbeat(scene: _Scene) -> np.ndarray:
    beat = np.diff(np.hanning(int(0.1 * scene.sfreq)) ** 3) * 3
    where = scene.right + scene.front * scene.rng.normal() + scene.uneven(0.3)
    return where * scene.size(1, 6) * scene.pulses(scene.rng.uniform(0.9, 2), 0.03, beat)


def _slowing(scene: _Scene) -> np.ndarray:
    """Returns irregular slow waves everywhere, as in deep sleep or after a seizure."""
    sources = scene.noise(8, scene.rng.uniform(1, 3.5), 3)
    mixing = scene.rng.standard_normal((len(scene.right), 8)) / 3
    return scene.size(0.5, 3) * scene.envelope() * (mixing @ sources)


def _alpha(scene: _Scene) -> np.ndarray:
    """Returns the rhythm of closed eyes, which is mostly at the back, or the mu rhythm further forward."""
    peak = scene.rng.choice([-1, -0.8, -0.5, 0], 2)
    where = np.exp(-scene.rng.uniform(1, 3) * (scene.front - peak) ** 2) * np.hstack(
        [scene.uneven(0.3), scene.uneven(0.3)]
    )
    return scene.size(1, 6) * scene.envelope() * (where @ scene.rhythm(scene.rng.uniform(7.5, 12)))


def _slow_bursts(scene: _Scene) -> np.ndarray:
    """Returns runs of rhythmic theta or delta on both sides, which come and go as in drowsiness."""
    burst = np.hanning(int(scene.rng.uniform(2, 7) * scene.sfreq))
    bursts = scene.pulses(scene.rng.uniform(0.1, 0.4), 0.4, burst).clip(max=1.2)
    peak = scene.rng.uniform(-0.5, 0.8, 2)
    where = np.exp(-0.7 * scene.right**2 - 1.5 * (scene.front - peak) ** 2) * scene.uneven(0.15)
    return scene.size(1.5, 5) * bursts * (where @ scene.rhythm(scene.size(2, 7.5)))


def _spindles(scene: _Scene) -> np.ndarray:
    bursts = scene.pulses(scene.rng.uniform(0.1, 0.3), 0.4, np.hanning(int(scene.rng.uniform(1, 2) * scene.sfreq)))
    where = np.exp(-(scene.right**2) - 2 * (scene.front - scene.rng.uniform(-0.2, 0.4)) ** 2) * scene.uneven(0.15)
    return where * scene.size(2, 8) * bursts * np.sin(2 * np.pi * scene.rng.uniform(11.5, 15) * scene.time)


def _test_signal(scene: _Scene) -> np.ndarray:
    """Returns an amplifier's calibration or its check of the impedances: an exact square or sine wave."""
    is_square = scene.rng.random() < 0.5
    phase = 2 * np.pi * (scene.size(0.3, 12) if is_square else scene.size(2, 45)) * scene.time
    wave = np.sign(np.sin(phase) - scene.rng.choice([0, 0.9])) if is_square else np.sin(phase)
    return scene.uneven(0.7) * scene.size(2, 80) * wave


def _offset(scene: _Scene) -> np.ndarray:
    where = scene.some(scene.rng.choice([1, 3, 40])) * scene.rng.standard_normal(scene.right.shape)
    return where * scene.size(10, 500) * np.ones_like(scene.time)


def _mains(scene: _Scene) -> np.ndarray:
    return scene.uneven(1) * scene.size(0.5, 10) * np.sin(2 * np.pi * scene.rng.choice([50, 60]) * scene.time)


def _seizure(scene: _Scene) -> np.ndarray:
    """Returns a rhythm with a field, which is spiky, or changes its frequency, or both."""
    rng = scene.rng
    is_spiky = rng.random() < 0.65
    first = scene.size(2.5, 7) if is_spiky else scene.size(3.5, 12)
    last = first * (rng.uniform(0.45, 1) if is_spiky else rng.uniform(0.35, 0.7))
    hertz = np.geomspace(first, last, len(scene.time)) * (1 + scene.size(0.002, 0.08) * scene.noise(1, 1, 3))
    lags = rng.normal(0, scene.size(0.01, 0.5), scene.right.shape)
    phase = 2 * np.pi * hertz.cumsum() / scene.sfreq + lags
    wave = np.sin(phase + rng.uniform(0, 2 * np.pi))
    if is_spiky:
        wave += rng.choice([-1, 1]) * rng.uniform(1, 3) * np.exp(rng.uniform(3, 15) * (np.cos(phase) - 1))
    else:
        wave += rng.uniform(0, 0.5) * np.sin(2 * phase)

    focus = rng.integers(len(scene.right))
    distance = np.hypot(scene.right - scene.right[focus], scene.front - scene.front[focus])
    where = np.exp(-((distance / rng.uniform(0.6, 1.3)) ** 2)) * scene.uneven(0.15)
    growth = np.linspace(rng.uniform(0.4, 1), 1, len(scene.time)) * np.exp(
        scene.size(0.01, 0.3) * scene.noise(1, 0.5, 3)
    )
    return where * scene.size(4, 25) * growth * wave


#: Each kind's relative frequency, and its shortest and longest duration in seconds.
_KINDS: dict[Callable[[_Scene], np.ndarray], tuple[float, float, float]] = {
    _bad_contact: (4, 3, 50),
    _pops: (2, 2, 40),
    _handling: (4, 3, 30),
    _swinging_lead: (1, 5, 40),
    _muscle: (4, 2, 30),
    _movement: (3, 2, 20),
    _blinks: (2, 5, 40),
    _heartbeat: (0.5, 30, 90),
    _slowing: (1.5, 10, 60),
    _slow_bursts: (2, 15, 60),
    _alpha: (2.5, 8, 60),
    _spindles: (0.5, 20, 60),
    _test_signal: (2, 5, 40),
    _offset: (1, 2, 60),
    _mains: (0.5, 5, 40),
    _seizure: (3, 15, 50),
}


def with_artefacts(block: Block, copy: int) -> Block:
    """Returns the block with artefacts at its electrodes. They follow from the block and the number of the `copy`."""
    usual = float(block.x.unflatten(1, (block.seconds, -1)).std(2).quantile(0.3))
    rng = np.random.default_rng([copy, block.first, round(100 * usual)])
    wiring = [parse(name) for name in block.channels]
    nodes = sorted({node for channel in wiring for node in channel})
    places = np.array([positions.position(node) if is_electrode(node) else (0, 0) for node in nodes], float)
    kinds = list(_KINDS)
    frequencies = np.array([frequency for frequency, _, _ in _KINDS.values()])

    length = block.x.shape[1]
    added = np.zeros((len(nodes), length))
    planted = np.zeros(length, bool)
    for start in rng.integers(length, size=rng.poisson(block.seconds / _APART)):
        kind = kinds[rng.choice(len(kinds), p=frequencies / frequencies.sum())]
        seconds = round(rng.uniform(*_KINDS[kind][1:]))
        time = np.arange(seconds * block.sfreq) / block.sfreq
        part = kind(_Scene(rng, places[:, :1], places[:, 1:], block.sfreq, time))[:, : length - start]
        added[:, start : start + part.shape[1]] += part
        planted[start : start + part.shape[1]] |= kind is _seizure
    in_channels = np.stack([added[nodes.index(first)] - added[nodes.index(second)] for first, second in wiring])

    gain = np.ones(length)
    if rng.random() < _GAIN_CHANGE:
        gain[rng.integers(length) :] = np.exp(rng.uniform(-1, 2.3))
    centred = block.x - block.x.mean(1, keepdim=True)
    changed = (centred + torch.from_numpy(usual * in_channels).to(centred)) * torch.from_numpy(gain).to(centred)
    of_seconds = torch.from_numpy(planted[block.sfreq // 2 :: block.sfreq].copy()).to(block.flat.device)
    return dataclasses.replace(block, x=changed, planted=of_seconds)
