"""Deriving the channels that a model wants from those that a file has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io import channels as naming
from seizure_lightning.io.recording import Recording

MONTAGES = ("referential", "average", "bipolar")


class Derivation(NamedTuple):
    """`matrix` (channels, sources) turns the file's `sources` into `channels`."""

    channels: list[str]
    sources: list[str]
    matrix: np.ndarray

    def read(self, recording: Recording, start: float, stop: float) -> np.ndarray:
        x = recording.read(start, stop, self.sources)
        if np.array_equal(self.matrix, np.eye(len(self.matrix))):
            return x
        # Row by row, so that a non-finite channel spoils only what is made from it.
        return np.stack([row[row != 0] @ x[row != 0] for row in self.matrix])


def _difference(recording: Recording, first: str, second: str) -> np.ndarray | None:
    """Weights on the file's channels that give `first` minus `second`, by the shortest chain of channels."""
    reached = {first: np.zeros(len(recording.wiring))}
    order = sorted(range(len(recording.wiring)), key=recording.wiring.__getitem__)  # whatever the file's order
    queue = [first]
    for node in queue:
        for index in order:
            channel = recording.wiring[index]
            for here, there, sign in ((*channel, 1), (*channel[::-1], -1)):
                if here == node and there not in reached:
                    reached[there] = reached[node].copy()
                    reached[there][index] += sign
                    queue.append(there)
        if second in reached:
            return reached[second]
    return None


def _weights(recording: Recording, name: str) -> np.ndarray | None:
    if name in recording.channels:
        return np.eye(len(recording.channels))[recording.channels.index(name)]
    channel = naming.parse(name)
    return _difference(recording, *channel) if channel.bipolar else None


def _rows(recording: Recording, channels: Sequence[str], montage: str) -> list[np.ndarray | None]:
    rows = [_weights(recording, name) for name in channels]
    if montage == "average":
        # Differences from one electrode are right whatever each channel's reference is.
        present = {node for channel in recording.wiring for node in channel}
        anchor = next((name for name in channels if name in present), channels[0])
        chained = [_difference(recording, name, anchor) for name in channels]
        if sum(row is None for row in chained) <= sum(row is None for row in rows):
            return chained
    return rows


def available(recording: Recording, montage: str) -> list[str]:
    """The standard channels of `montage` that the file can give."""
    wanted = naming.DOUBLE_BANANA if montage == "bipolar" else naming.SCALP
    return [name for name, row in zip(wanted, _rows(recording, wanted, montage)) if row is not None]


def derive(recording: Recording, channels: Sequence[str], montage: str) -> Derivation:
    rows = _rows(recording, channels, montage)
    if missing := [name for name, row in zip(channels, rows) if row is None]:
        raise InputError(
            f"{recording.name} cannot give the {montage} channels {listing(missing)} (it has "
            f"{listing(recording.channels)}). Train with other channels or another montage (features.channels=[...], "
            "features.montage=bipolar), or use model=multiband, which takes any."
        )
    matrix = np.stack(rows)  # type: ignore[arg-type]
    if montage == "average":
        matrix -= matrix.mean(0)
    used = list(dict.fromkeys(np.nonzero(np.abs(matrix) > 1e-12)[1].tolist()))
    return Derivation(list(channels), [recording.channels[index] for index in used], matrix[:, used])


def is_average(recording: Recording) -> bool:
    return all(channel.reference == "AVG" for channel in recording.wiring if channel.electrode in naming.SCALP)


def common(recordings: Sequence[Recording], montage: str = "auto") -> tuple[list[str], str]:
    """The 10-20 channels that all `recordings` can give, and their montage.

    With "auto" that is the files' own. Files without 10-20 names, such as intracranial ones, keep their common labels.
    """
    kinds = list({tuple(recording.wiring): recording for recording in recordings}.values())
    if montage == "auto":
        if not any(channel.electrode in naming.SCALP for kind in kinds for channel in kind.wiring):
            names = [name for name in kinds[0].channels if all(name in kind.channels for kind in kinds)]
            if names:
                return [name for name in names if not naming.is_other(name)], "referential"
        if all(2 * len(available(kind, "referential")) > len(available(kind, "bipolar")) for kind in kinds):
            montage = "average" if any(map(is_average, kinds)) else "referential"
        else:
            montage = "bipolar"
    shared = available(kinds[0], montage)
    for kind in kinds:
        shared = [name for name in shared if name in set(available(kind, montage))]
        if not shared:
            raise InputError(
                f"{kind.name} leaves the cohort with no {montage} 10-20 channel in common (it has "
                f"{listing(kind.channels)}). Name the channels with features.channels=[...], or move the file away."
            )
    return shared, montage


def any_bipolar(recording: Recording) -> list[str]:
    """Bipolar channels for a model that takes any: the double banana, and further pairs for electrodes it misses."""
    names = available(recording, "bipolar")
    present = [name for name in naming.SCALP if any(name in channel for channel in recording.wiring)]
    own = [c.name for c in sorted(recording.wiring) if c.bipolar and c.electrode in naming.SCALP]
    # Neighbours in SCALP's order lie close on the head.
    spare = [f"{a}-{b}" for gap in range(1, len(present)) for a, b in zip(present, present[gap:])]
    for name in own + spare:
        covered = {electrode for pair in names for electrode in naming.parse(pair)}
        if not set(naming.parse(name)) & set(naming.SCALP) <= covered and _weights(recording, name) is not None:
            names.append(name)
    names = names or [name for name in recording.channels if naming.is_electrode(naming.parse(name).electrode)]
    if not names:
        raise InputError(f"{recording.name} has no 10-20 channel (it has {listing(recording.channels)}). Rename them.")
    return names


def subspace(channels: Sequence[str], montage: str) -> np.ndarray:
    """An orthonormal basis (channels, rank) of the signals that the montage can hold, from the names alone.

    Rounding in a file hides that the double banana has rank 16, and a common average rank D - 1.
    """
    wiring = [naming.parse(name) for name in channels]
    nodes = sorted({node for channel in wiring for node in channel})
    matrix = np.array([[(node == a) - (node == b) for node in nodes] for a, b in wiring], dtype=float)
    if montage == "average":
        matrix -= matrix.mean(0)
    projector = matrix @ np.linalg.pinv(matrix, rcond=1e-9)
    basis = np.empty((len(channels), 0))
    for column in projector.T:  # Gram-Schmidt gives the same basis on every machine, which an SVD does not
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-6:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis
