"""The places that `review` can go to one after the other: misses, false alarms, and disagreements."""

from collections.abc import Sequence

from seizure_lightning.datasets.timeline import Layer, spans_of
from seizure_lightning.intervals import Span, intersect, overlaps, subtract

_SHORTEST_DISAGREEMENT = 3  # seconds, at the edge of a seizure that both have marked
_SHORTEST_ALONE = 0.5  # seconds


def unmatched(layer: Layer, other: Layer, within: Sequence[Span]) -> list[float]:
    """Returns the onsets of a layer's seizures that reach into the time `within`, and that the other's do not meet."""
    others = spans_of(other.seizures)
    return [seizure.mark.onset for seizure in layer.seizures if seizure.meets(within) and not seizure.meets(others)]


def disagreements(own: Layer, other: Layer) -> list[float]:
    """Returns the onsets of what only one of two readers calls a seizure, in the time that the other has read."""
    first, second = spans_of(own.seizures), spans_of(other.seizures)
    both = intersect(first, second)
    stretches = intersect(sorted(subtract(first, second) + subtract(second, first)), other.known)
    return [
        start
        for start, stop in stretches
        if stop - start >= (_SHORTEST_DISAGREEMENT if overlaps(both, start - 1, stop + 1) else _SHORTEST_ALONE)
    ]
