"""The copies of training EEG: other equipment, with SYNTHETIC artefacts and patterns laid in.

Some of the patterns are seizures. Without those, a network learns that any wave as clean as a made one is no seizure.
"""

import dataclasses

import numpy as np
import torch
from scipy.signal import butter, lfilter, sosfilt

from seizure_lightning.features.block import Block
from seizure_lightning.features.scalp.patterns import PATTERNS
from seizure_lightning.features.scalp.scene import Kind, Scene
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import is_electrode, parse


def _bad_contact(scene: Scene) -> np.ndarray:
    noise = scene.noise(len(scene.right), scene.size(1, 60), scene.rng.uniform(1, 3))
    return scene.some(scene.rng.choice([1, 1, 2, 3])) * scene.size(1, 25) * scene.envelope() * noise


def _pops(scene: Scene) -> np.ndarray:
    decay = np.exp(-np.arange(2 * scene.sfreq) / scene.sfreq / scene.size(0.03, 0.5))
    wave = scene.pulses(scene.size(0.3, 5), scene.size(0.02, 0.6), decay)
    return scene.some(scene.rng.choice([1, 1, 2])) * scene.size(3, 50) * wave


def _handling(scene: Scene) -> np.ndarray:
    """Returns the jumps and swings of many electrodes, each on its own, as when a cap is pushed or put right."""
    shape = (len(scene.right), len(scene.time))
    jumps = scene.rng.standard_normal(shape) * (scene.rng.random(shape) < scene.size(0.5, 8) / scene.sfreq)
    steps = lfilter([1], [1, -np.exp(-1 / scene.sfreq / scene.size(0.1, 1))], jumps)
    swings = scene.noise(shape[0], scene.size(1, 6), 2)
    fits_and_starts = np.exp(scene.rng.uniform(0.3, 1) * scene.noise(shape[0], 0.5, 3))
    where = scene.some(scene.rng.choice([3, 8, 40, 80])) * scene.uneven(0.7)
    shared = np.exp(scene.rng.uniform(0, 1.5) * scene.noise(1, 0.5, 3))  # the moments at which a hand touches it
    wave = fits_and_starts * shared * (steps + scene.rng.random() * swings)
    return where * scene.size(2, 100) * scene.envelope() * wave


def _swinging_lead(scene: Scene) -> np.ndarray:
    return scene.some(1) * scene.size(1, 15) * scene.envelope() * scene.rhythm(scene.size(1.5, 12))[0]


def _muscle(scene: Scene) -> np.ndarray:
    chewing = 1 + scene.rng.random() * np.sin(2 * np.pi * scene.rng.uniform(0.5, 2) * scene.time)
    where = scene.uneven() * (0.2 + scene.right**2 + scene.front.clip(0) ** 2)
    noise = scene.noise(len(where), scene.rng.uniform(15, 40), -2)
    return where * scene.size(0.3, 4) * chewing * scene.envelope() * noise


def _movement(scene: Scene) -> np.ndarray:
    sources = scene.noise(4, scene.rng.uniform(0.7, 3), scene.rng.uniform(1.5, 3))
    return scene.size(0.3, 6) * scene.envelope() * (scene.rng.standard_normal((len(scene.right), 4)) @ sources)


def _blinks(scene: Scene) -> np.ndarray:
    blink = np.hanning(int(scene.rng.uniform(0.2, 0.5) * scene.sfreq))
    where = np.exp(3.5 * (scene.front - 1)) * scene.uneven(0.1)
    return where * scene.size(4, 20) * scene.pulses(scene.size(0.5, 3), scene.size(0.15, 0.6), blink)


def _heartbeat(scene: Scene) -> np.ndarray:
    beat = np.diff(np.hanning(int(0.1 * scene.sfreq)) ** 3) * 3
    where = scene.right + scene.front * scene.rng.normal() + scene.uneven(0.3)
    return where * scene.size(1, 6) * scene.pulses(scene.rng.uniform(0.9, 2), 0.03, beat)


def _test_signal(scene: Scene) -> np.ndarray:
    """Returns an amplifier's calibration or its check of the impedances: an exact square or sine wave."""
    is_square = scene.rng.random() < 0.5
    phase = 2 * np.pi * (scene.size(0.3, 12) if is_square else scene.rng.uniform(2, 36)) * scene.time
    wave = np.sign(np.sin(phase) - scene.rng.choice([0, 0.9])) if is_square else np.sin(phase)
    return scene.uneven(0.7) * scene.size(2, 150) * wave


def _interference(scene: Scene) -> np.ndarray:
    """Returns what equipment nearby adds: one steady rhythm for minutes, in all electrodes and with no field."""
    hertz = scene.size(2.5, 12) * (1 + scene.size(0.001, 0.02) * scene.noise(1, 0.3, 3))
    phase = 2 * np.pi * hertz.cumsum() / scene.sfreq + scene.rng.normal(0, scene.size(0.05, 1), scene.right.shape)
    wave = np.sin(phase) + scene.rng.uniform(0, 0.4) * np.sin(2 * phase + scene.rng.uniform(0, 2 * np.pi))
    return scene.rng.standard_normal(scene.right.shape) * scene.size(0.4, 4) * wave


def _offset(scene: Scene) -> np.ndarray:
    where = scene.some(scene.rng.choice([1, 3, 40])) * scene.rng.standard_normal(scene.right.shape)
    return where * scene.size(10, 500) * np.ones_like(scene.time)


def _mains(scene: Scene) -> np.ndarray:
    return scene.uneven(1) * scene.size(0.5, 10) * np.sin(2 * np.pi * scene.rng.choice([50, 60]) * scene.time)


ARTEFACTS = [
    Kind(_bad_contact, 4, 3, 50),
    Kind(_pops, 2, 2, 40),
    Kind(_handling, 4, 3, 30),
    Kind(_swinging_lead, 1, 5, 40),
    Kind(_muscle, 4, 2, 30),
    Kind(_movement, 3, 2, 20),
    Kind(_blinks, 2, 5, 40),
    Kind(_heartbeat, 0.5, 30, 90),
    Kind(_test_signal, 4, 5, 40),
    Kind(_interference, 1.2, 40, 150),
    Kind(_offset, 1, 2, 60),
    Kind(_mains, 0.5, 5, 40),
]


KINDS = [*ARTEFACTS, *PATTERNS]
_APART = 26  # seconds between two of them, on average
_GAIN_CHANGE = 0.25  # the chance that a block's gain changes on the way


def _through_other_equipment(x: np.ndarray, sfreq: int, rng: np.random.Generator) -> np.ndarray:
    """Returns EEG (channels, samples) after other filters, and perhaps with a step in its gain."""
    band = np.exp(rng.uniform(np.log([0.1, 18]), np.log([1.6, 0.45 * sfreq])))
    filtered = sosfilt(butter(1, band, "bandpass", fs=sfreq, output="sos"), x)
    if rng.random() < _GAIN_CHANGE:
        filtered[:, rng.integers(x.shape[1]) :] *= np.exp(rng.uniform(-1, 2.3))
    return filtered


def altered(block: Block, copy: int) -> Block:
    """Returns a block as the `copy` with this number has it. The same block always gives the same."""
    real = block.x.cpu().double().numpy()
    usual = np.quantile(real.reshape(len(real), block.seconds, -1).std(2), 0.3)
    rng = np.random.default_rng([copy, block.first, round(100 * usual)])
    wiring = [parse(name) for name in block.channels]
    nodes = sorted({node for channel in wiring for node in channel})
    right, front = np.array([positions.position(node) if is_electrode(node) else (0, 0) for node in nodes], float).T
    frequencies = np.array([kind.frequency for kind in KINDS])

    length = real.shape[1]
    added = np.zeros((len(nodes), length))
    kept = np.ones(length)
    planted = np.zeros(length, bool)
    for start in rng.integers(length, size=rng.poisson(block.seconds / _APART)):
        kind = KINDS[rng.choice(len(KINDS), p=frequencies / frequencies.sum())]
        time = np.arange(round(rng.uniform(kind.shortest, kind.longest)) * block.sfreq) / block.sfreq
        scene = Scene(rng, right[:, None], front[:, None], block.sfreq, time, np.ones(len(time)))
        during = slice(start, start + len(time))
        added[:, during] += kind.draw(scene)[:, : length - start]
        kept[during] *= scene.kept[: length - start]
        planted[during] |= kind.is_seizure
    in_channels = np.stack([added[nodes.index(first)] - added[nodes.index(second)] for first, second in wiring])

    mixed = kept * (real - real.mean(1, keepdims=True)) + usual * in_channels
    changed = torch.from_numpy(_through_other_equipment(mixed, block.sfreq, rng)).to(block.x)
    of_seconds = torch.from_numpy(planted[block.sfreq // 2 :: block.sfreq].copy()).to(block.flat.device)
    return dataclasses.replace(block, x=changed, planted=of_seconds)
