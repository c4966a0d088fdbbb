"""SYNTHETIC artefacts, laid over training EEG so that a detector learns to pass them by."""

import dataclasses

import numpy as np
import torch

from seizure_lightning.features.block import Block
from seizure_lightning.io.channels.names import parse

_APART = 12  # seconds between two artefacts, on average
#: Each kind's share, and its shortest and longest duration in seconds.
_KINDS = {
    "muscle": (0.35, 1, 20),
    "pop": (0.2, 0.3, 2),
    "mains": (0.1, 5, 40),
    "movement": (0.2, 1, 10),
    "slowing": (0.15, 10, 60),
}


def coloured_noise(
    rng: np.random.Generator, shape: tuple[int, int], sfreq: int, corner: float, power: float
) -> np.ndarray:
    """Returns noise of unit variance that falls off above `corner` Hz, or below it if `power` is negative."""
    gain = 1 / (1 + (np.fft.rfftfreq(shape[1], 1 / sfreq).clip(1e-3) / corner) ** power)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * gain, shape[1])
    return noise / noise.std()


def _wave(kind: str, rng: np.random.Generator, electrodes: int, time: np.ndarray, sfreq: int) -> np.ndarray:
    """Returns a lasting artefact before its field and its envelope, shaped (electrodes, samples) or (samples,)."""

    def noise(rows: int, corner: float, power: float) -> np.ndarray:
        return coloured_noise(rng, (rows, len(time)), sfreq, corner, power)

    if kind == "slowing":  # as in sleep, or after a seizure: without a rhythm
        return rng.uniform(0.3, 1.5) * noise(electrodes, rng.uniform(1.5, 4), 3)
    if kind == "muscle":
        chewing = 1 + rng.random() * np.sin(2 * np.pi * rng.uniform(0.5, 2) * time)
        return rng.uniform(0.2, 1.5) * chewing * noise(electrodes, rng.uniform(20, 40), -2)
    if kind == "mains":
        return rng.uniform(0.5, 5) * np.sin(2 * np.pi * rng.choice([50, 60]) * time)
    sources = noise(4, rng.uniform(0.7, 2), rng.uniform(1.5, 3))
    return rng.uniform(0.3, 2) * rng.standard_normal((electrodes, 4)) @ sources


def _artefact(rng: np.random.Generator, electrodes: int, sfreq: int) -> np.ndarray:
    """Returns one artefact of any kind, shaped (electrodes, samples), in units of the EEG's usual SD."""
    kind = rng.choice(list(_KINDS), p=[share for share, _, _ in _KINDS.values()])
    _, shortest, longest = _KINDS[kind]
    time = np.arange(int(sfreq * rng.uniform(shortest, longest))) / sfreq
    gains = rng.lognormal(0, 0.5, (electrodes, 1))
    is_reached = rng.random((electrodes, 1)) < rng.uniform(0.1, 0.9)
    envelope = np.sin(np.pi * time / time[-1]).clip(0) ** rng.uniform(0.2, 2)
    if kind == "pop":
        one_electrode = np.eye(electrodes)[:, [rng.integers(electrodes)]]
        return one_electrode * rng.uniform(-20, 20) * np.exp(-6 * time / time[-1])
    field = 1 if kind == "slowing" else np.where(is_reached, gains, 0)
    return field * envelope * _wave(kind, rng, electrodes, time, sfreq)


def with_artefacts(block: Block, copy: int) -> Block:
    """Returns the block with artefacts at its electrodes, and with a change of gain. They follow from the `copy`."""
    usual = float(block.x.unflatten(1, (block.seconds, -1)).std(2).quantile(0.3))
    rng = np.random.default_rng([copy, block.first, round(10 * usual)])
    wiring = [parse(name) for name in block.channels]
    nodes = sorted({node for channel in wiring for node in channel})

    length = block.x.shape[1]
    added = np.zeros((len(nodes), length))
    for start in rng.integers(length, size=rng.poisson(block.seconds / _APART)):
        part = _artefact(rng, len(nodes), block.sfreq)[:, : length - start]
        added[:, start : start + part.shape[1]] += part
    in_channels = np.stack([added[nodes.index(first)] - added[nodes.index(second)] for first, second in wiring])

    gain = np.where(np.arange(length) < rng.integers(length), 1, rng.lognormal(0, 0.15))
    centred = block.x - block.x.mean(1, keepdim=True)
    changed = centred * torch.from_numpy(gain).to(centred) + torch.from_numpy(usual * in_channels).to(centred)
    return dataclasses.replace(block, x=changed)
