"""SYNTHETIC artefacts, laid over training EEG so that a detector learns to pass them by."""

import dataclasses

import numpy as np
import torch

from seizure_lightning.features.block import Block
from seizure_lightning.io.channels.names import parse

_APART = 12  # seconds between two artefacts, on average
_SECONDS = {"muscle": (1, 20), "pop": (0.3, 2), "mains": (5, 40), "movement": (1, 10), "slowing": (10, 60)}


def coloured_noise(
    rng: np.random.Generator, shape: tuple[int, int], sfreq: int, corner: float, power: float
) -> np.ndarray:
    """Unit-variance noise that falls off above `corner` Hz, or below it if `power` is negative."""
    gain = 1 / (1 + (np.fft.rfftfreq(shape[1], 1 / sfreq).clip(1e-3) / corner) ** power)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * gain, shape[1])
    return noise / noise.std()


def _artefact(rng: np.random.Generator, electrodes: int, sfreq: int) -> np.ndarray:
    """(electrodes, samples), in units of the EEG's usual SD."""
    kind = rng.choice(list(_SECONDS), p=[0.35, 0.2, 0.1, 0.2, 0.15])
    count = int(sfreq * rng.uniform(*_SECONDS[kind]))
    time = np.arange(count) / sfreq
    field: np.ndarray | float = rng.lognormal(0, 0.5, (electrodes, 1)) * (
        rng.random((electrodes, 1)) < rng.uniform(0.1, 0.9)
    )
    envelope = np.sin(np.pi * time / time[-1]).clip(0) ** rng.uniform(0.2, 2)
    if kind == "slowing":  # as in sleep, or after a seizure: everywhere, and without a rhythm
        field = 1
        wave = rng.uniform(0.3, 1.5) * coloured_noise(rng, (electrodes, count), sfreq, rng.uniform(1.5, 4), 3)
    elif kind == "muscle":
        chewing = 1 + rng.random() * np.sin(2 * np.pi * rng.uniform(0.5, 2) * time)
        wave = (
            rng.uniform(0.2, 1.5) * chewing * coloured_noise(rng, (electrodes, count), sfreq, rng.uniform(20, 40), -2)
        )
    elif kind == "mains":
        wave = rng.uniform(0.5, 5) * np.sin(2 * np.pi * rng.choice([50, 60]) * time)
    elif kind == "movement":
        sources = coloured_noise(rng, (4, count), sfreq, rng.uniform(0.7, 2), rng.uniform(1.5, 3))
        wave = rng.uniform(0.3, 2) * rng.standard_normal((electrodes, 4)) @ sources
    else:
        return np.eye(electrodes)[:, [rng.integers(electrodes)]] * rng.uniform(-20, 20) * np.exp(-6 * time / time[-1])
    return field * envelope * wave


def with_artefacts(block: Block, copy: int) -> Block:
    """The block with muscle, pops, mains noise, movement and slowing at its electrodes, and a change of gain."""
    usual = float(block.x.unflatten(1, (block.seconds, -1)).std(2).quantile(0.3))
    rng = np.random.default_rng([copy, block.first, round(10 * usual)])
    wiring = [parse(name) for name in block.channels]
    nodes = sorted({node for channel in wiring for node in channel})
    added = np.zeros((len(nodes), block.x.shape[1]))
    length = block.x.shape[1]
    for start in rng.integers(length, size=rng.poisson(block.seconds / _APART)):
        part = _artefact(rng, len(nodes), block.sfreq)[:, : length - start]
        added[:, start : start + part.shape[1]] += part
    added = np.stack([added[nodes.index(first)] - added[nodes.index(second)] for first, second in wiring])
    gain = np.where(np.arange(length) < rng.integers(length), 1, rng.lognormal(0, 0.15))
    centred = block.x - block.x.mean(1, keepdim=True)
    return dataclasses.replace(
        block, x=centred * torch.from_numpy(gain).to(centred) + torch.from_numpy(usual * added).to(centred)
    )
