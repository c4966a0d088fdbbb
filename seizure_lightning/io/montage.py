"""Deriving the channels that a model wants from those that a file has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.channels.names import DOUBLE_BANANA, SCALP, is_electrode, is_other, parse
from seizure_lightning.io.recordings.base import Recording

MONTAGES = ("referential", "average", "bipolar")
_SMALL = 1 << 16  # values, for which one matrix product is quicker than a loop over its few weights
_MAP_ADVICE = "If its labels only spell the electrodes differently, give a channel map, such as --channel-map Ch1=Fp1."
#: Weights on a file's channels, shaped (channels,), or None where no weights give the signal that is wanted.
Weights = np.ndarray | None


class Derivation(NamedTuple):
    """How to compute some channels from those of a file.

    Attributes:
        channels: The names of the channels that are computed.
        sources: The names of the file's channels that they are made of.
        matrix: The weights, shaped (channels, sources).
    """

    channels: list[str]
    sources: list[str]
    matrix: np.ndarray

    def read(self, recording: Recording, start: float, stop: float) -> np.ndarray:
        """Returns the channels in µV from `start` to `stop` seconds, shaped (channels, samples)."""
        return self.apply(recording.read(start, stop, self.sources))

    def apply(self, sources: np.ndarray) -> np.ndarray:
        """Returns the channels (channels, samples) that are made of the `sources` (sources, samples)."""
        if np.array_equal(self.matrix, np.eye(len(self.matrix))):
            return sources
        if sources.size < _SMALL and np.isfinite(sources).all():
            return self.matrix @ sources
        from scipy.sparse import csr_array

        return csr_array(self.matrix) @ sources  # without the zeros, a source that is not finite spoils only its own


def _difference(recording: Recording, first: str, second: str) -> Weights:
    """Returns the weights that give one electrode minus another, by the shortest chain of channels between them."""
    first_minus = {first: np.zeros(len(recording.wiring))}
    order = sorted(range(len(recording.wiring)), key=recording.wiring.__getitem__)  # whatever the file's order
    queue = [first]
    for node in queue:
        for index in order:
            electrode, reference = recording.wiring[index]
            for here, there, sign in ((electrode, reference, 1), (reference, electrode, -1)):
                if here == node and there not in first_minus:
                    first_minus[there] = first_minus[node].copy()
                    first_minus[there][index] += sign
                    queue.append(there)
        if second in first_minus:
            return first_minus[second]
    return None


def _stored(recording: Recording, name: str, contacts: bool) -> Weights:
    """Returns the weights that pick one of the file's own channels. Without `contacts`, only scalp channels count."""
    index = recording.find(name)
    if index is None or (not contacts and recording.channels[index] in recording.contacts):
        return None
    weights = np.zeros(len(recording.channels))
    weights[index] = 1
    return weights


def _weights(recording: Recording, name: str, contacts: bool = False) -> Weights:
    if (weights := _stored(recording, name, contacts)) is not None:
        return weights
    channel = parse(name)
    if channel.bipolar and (weights := _difference(recording, *channel)) is not None:
        return weights
    if contacts and name.count("-") == 1:  # a pair of contacts, such as LA1-LA2
        first, second = (_stored(recording, part, contacts) for part in name.split("-"))
        if first is not None and second is not None and not channel.bipolar:
            return first - second
    return None


def _weights_of_all(recording: Recording, channels: Sequence[str], montage: str, contacts: bool) -> list[Weights]:
    direct = [_weights(recording, name, contacts) for name in channels]
    if montage != "average":
        return direct
    # Differences from one electrode give the right average whatever each channel's own reference is.
    present = {node for channel in recording.wiring for node in channel}
    anchor = next((name for name in channels if name in present), channels[0])
    chained = [_difference(recording, name, anchor) for name in channels]
    return min(chained, direct, key=lambda rows: sum(weights is None for weights in rows))


def available(recording: Recording, montage: str) -> list[str]:
    """Returns the standard scalp channels of `montage` that the recording can give."""
    wanted = DOUBLE_BANANA if montage == "bipolar" else SCALP
    rows = _weights_of_all(recording, wanted, montage, contacts=False)
    return [name for name, weights in zip(wanted, rows) if weights is not None]


def derive(recording: Recording, channels: Sequence[str], montage: str) -> Derivation:
    """Returns how to get `channels` in `montage` from a recording, or raises an `InputError` naming what it lacks."""
    rows = _weights_of_all(recording, channels, montage, contacts=True)
    missing = [name for name, weights in zip(channels, rows) if weights is None]
    if missing:
        left_out = [f"{label} ({reason})" for label, reason in recording.dropped if parse(label).electrode in SCALP]
        cause = f"; left out: {listing(left_out)}" if left_out else ""
        raise InputError(
            f"{recording.name} cannot give the {montage} channels {listing(missing)} (it has "
            f"{listing(recording.channels)}{cause}). Train with other channels or another montage "
            f"(features.channels=[...], features.montage=bipolar), or use model=scalp, which takes any 10-20 "
            f"channels. {_MAP_ADVICE}"
        )
    matrix = np.stack([weights for weights in rows if weights is not None])
    if montage == "average":
        matrix -= matrix.mean(axis=0)
    used = list(dict.fromkeys(np.nonzero(np.abs(matrix) > 1e-12)[1].tolist()))
    sources = [recording.channels[index] for index in used]
    if recording.contacts.intersection(sources) and all(name in SCALP for name in channels):
        warn(
            f"{recording.name}: {listing(sources)} are numbered contacts here. A model of the scalp does not suit them."
        )
    return Derivation(list(channels), sources, matrix[:, used])


def named(channels: Sequence[str] | str, montage: str, recording: Recording) -> tuple[list[str], str]:
    """Returns the usual names of the channels that a user has listed, and the montage that "auto" then means."""
    given = [str(name) for name in ([channels] if isinstance(channels, str) else channels)]
    if not given:
        raise InputError("features.channels is empty. Name some channels, or leave it unset.")
    names = []
    for name in given:
        index = recording.find(name)
        is_contact = index is not None and recording.channels[index] in recording.contacts
        names.append(recording.channels[index or 0] if is_contact else parse(name).name)
    if montage == "auto":
        montage = "bipolar" if any(parse(name).bipolar for name in names) else "referential"
    return list(dict.fromkeys(names)), montage


def is_average(recording: Recording) -> bool:
    """Returns whether the file's scalp channels are stored against their common average."""
    return all(channel.reference == "AVG" for channel in recording.wiring if channel.electrode in SCALP)


def one_of_each_wiring(recordings: Sequence[Recording]) -> list[Recording]:
    """Returns one recording for each different list of channels."""
    return list({tuple(recording.wiring): recording for recording in recordings}.values())


def _is_mainly_scalp(recording: Recording) -> bool:
    return sum(channel.electrode in SCALP for channel in recording.wiring) > len(recording.contacts)


def common(recordings: Sequence[Recording], montage: str = "auto") -> tuple[list[str], str]:
    """Returns the channels that all recordings can give, and their montage, which for "auto" is that of the files.

    From scalp EEG these are 10-20 channels. Other files, such as intracranial ones, give all their common labels.
    """
    kinds = one_of_each_wiring(recordings)
    has_no_scalp = not any(channel.electrode in SCALP for kind in kinds for channel in kind.wiring)
    if not any(map(_is_mainly_scalp, kinds)) and (montage == "auto" or (montage != "bipolar" and has_no_scalp)):
        shared = [name for name in kinds[0].channels if all(name in kind.channels for kind in kinds)]
        shared = [name for name in shared if name in kinds[0].contacts or not is_other(name)]
        if shared:
            return shared, "referential" if montage == "auto" else montage

    if montage == "auto":
        # The double banana has about as many channels as there are electrodes, so a bipolar file gives few of those.
        referential = all(2 * len(available(kind, "referential")) > len(available(kind, "bipolar")) for kind in kinds)
        if not referential:
            montage = "bipolar"
        else:
            montage = "average" if any(map(is_average, kinds)) else "referential"
    shared = available(kinds[0], montage)
    for kind in kinds:
        offered = available(kind, montage)
        shared = [name for name in shared if name in offered]
        if not shared:
            raise InputError(
                f"{kind.name} leaves the cohort with no {montage} 10-20 channel in common (it has "
                f"{listing(kind.channels)}). Name the channels with features.channels=[...], or move the file away. "
                f"{_MAP_ADVICE}"
            )
    return shared, montage


def unused(recording: Recording, derivation: Derivation) -> list[str]:
    """Returns the recording's EEG channels that a derivation leaves out, except pairs of electrodes that it uses."""
    used = {node for name in derivation.sources for node in parse(name)}
    return [
        name
        for name, channel in zip(recording.channels, recording.wiring)
        if name not in derivation.sources and not (channel.bipolar and used.issuperset(channel))
    ]


def report_unused(recordings: Sequence[Recording], channels: Sequence[str], montage: str) -> None:
    """Warns of the EEG channels that the recordings have beyond the `channels` that were chosen for them."""
    kinds = one_of_each_wiring(recordings)
    left_out = dict.fromkeys(name for kind in kinds for name in unused(kind, derive(kind, channels, montage)))
    if left_out:
        warn(
            f"These EEG channels are not used, since they are no 10-20 channels or some file lacks them: "
            f"{listing(left_out, 64)}. To choose others, set features.channels=[...]."
        )


def any_bipolar(recording: Recording) -> list[str]:
    """Returns channels for a model that takes any: the double banana, and further pairs for electrodes it misses."""
    names = available(recording, "bipolar")
    stored_pairs = [pair.name for pair in sorted(recording.wiring) if pair.bipolar and pair.electrode in SCALP]
    present = [name for name in SCALP if any(name in channel for channel in recording.wiring)]
    # Neighbours in the order of SCALP lie close on the head, so the nearest pairs are tried first.
    spare_pairs = [f"{a}-{b}" for step in range(1, len(present)) for a, b in zip(present, present[step:])]
    covered = {electrode for pair in names for electrode in parse(pair)}
    for name in stored_pairs + spare_pairs:
        adds_an_electrode = any(electrode in SCALP and electrode not in covered for electrode in parse(name))
        if adds_an_electrode and _weights(recording, name) is not None:
            names.append(name)
            covered.update(parse(name))
    if not names:
        names = [name for name, channel in zip(recording.channels, recording.wiring) if is_electrode(channel.electrode)]
    if not names:
        raise InputError(
            f"{recording.name} has no 10-20 channel (it has {listing(recording.channels)}). {_MAP_ADVICE} Otherwise "
            "train a detector that takes any channels on such recordings: bandpower, hmsmm, mpsforest or autoencoder."
        )
    return names


def subspace(channels: Sequence[str], montage: str) -> np.ndarray:
    """Returns an orthonormal basis (channels, rank) of the signals that the montage can hold, from the names alone.

    Rounding in a file hides that the double banana has rank 16, and that a common average loses one dimension.
    """
    wiring = [parse(name) for name in channels]
    if len(set(wiring)) < len(wiring):  # contacts such as T3 and T7, which would be one electrode on the scalp
        wiring = [channel._replace(electrode=name) for name, channel in zip(channels, wiring)]
    nodes = sorted({node for channel in wiring for node in channel})
    incidence = np.zeros((len(wiring), len(nodes)))
    for row, (electrode, reference) in enumerate(wiring):
        incidence[row, nodes.index(electrode)] += 1
        incidence[row, nodes.index(reference)] -= 1
    if montage == "average":
        incidence -= incidence.mean(axis=0)
    projector = incidence @ np.linalg.pinv(incidence, rcond=1e-9)
    basis = np.empty((len(channels), 0))
    for column in projector.T:  # Gram-Schmidt gives the same basis on every machine, which an SVD does not
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-6:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis
