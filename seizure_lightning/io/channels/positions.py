"""Where an electrode of the 10-10 system lies, read from its name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from seizure_lightning.io.channels.names import Channel, is_electrode

_ROWS = {"Fp": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0, "CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4}
_STEPS = 4  # of the grid, from the vertex to the ring through Fpz, T7 and Oz


class Position(NamedTuple):
    """A place on the grid of rows and columns that the names describe, with Cz at the origin."""

    right: float  #: -1 for the column of T7, and 1 for that of T8
    front: float  #: -1 for the row of Oz, and 1 for that of Fpz


def position(electrode: str) -> Position:
    """Returns the position of an electrode, given in its usual spelling such as "Fp1"."""
    match = re.fullmatch(r"(\D+?)(z|\d+)", electrode)
    assert match is not None, "an electrode's name is a row and a column"
    row, column = match.groups()
    number = 0 if column == "z" else int(column)
    steps_from_midline = (number + 1) // 2
    side = -1 if number % 2 == 1 else 1
    return Position(side * steps_from_midline / _STEPS, _ROWS[row] / _STEPS)


def ends(channel: Channel) -> list[Position]:
    """Returns the positions of those of a channel's two ends that are scalp electrodes."""
    return [position(name) for name in channel if is_electrode(name)]


def centre(channel: Channel) -> Position:
    """Returns the point between a channel's electrodes, or the origin if it names none."""
    places = ends(channel) or [Position(0, 0)]
    return Position(*(sum(values) / len(places) for values in zip(*places)))


def are_mirror_images(first: Channel, second: Channel) -> bool:
    """Returns whether two different channels lie at the same place on opposite sides of the head."""
    mirrored = {Position(-place.right, place.front) for place in ends(first)}
    return first != second and len(mirrored) > 0 and mirrored == set(ends(second))


def mirror_order(channels: Sequence[Channel]) -> list[int]:
    """Returns the place of each channel's mirror image among the channels, or its own if it has none."""
    order = list(range(len(channels)))
    for index, channel in enumerate(channels):
        for other, candidate in enumerate(channels):
            if are_mirror_images(channel, candidate):
                order[index] = other
    return order
