"""What a model is told about its input."""

from collections.abc import Iterable, Sequence
from typing import Self

from seizure_lightning.features.base import Extractor


class FeatureShape(tuple[int, ...]):
    """The shape of one second's features. It is a tuple that also knows what the features are.

    Attributes:
        extractor: What computes the features, if that is known.
        names: The name of each entry along the last axis.
        channels: The EEG channels behind the features, or None if each recording brings its own.
        sfreq: The rate in Hz at which the EEG was read, or None if that is not known.
        causal: Whether the features come from the past alone. The model must then keep to the past too.
        classes: The further types of mark that a model is to score, beside seizures.
    """

    extractor: Extractor | None
    names: list[str]
    channels: list[str] | None
    sfreq: int | None
    causal: bool
    classes: tuple[str, ...]

    def __new__(cls, sizes: Iterable[int], extractor: Extractor | None = None, classes: Sequence[str] = ()) -> Self:
        """Returns `sizes` with what `extractor` says about them."""
        shape = super().__new__(cls, (int(size) for size in sizes))
        names: Sequence[str] | None = extractor.names if extractor else None
        count = shape[-1] if shape else 0
        shape.names = list(names) if names and len(names) == count else [str(index) for index in range(count)]
        shape.channels = list(extractor.channels) if extractor and extractor.channels else None
        shape.sfreq = extractor.sfreq if extractor else None
        shape.causal = extractor is not None and extractor.causal
        shape.classes = tuple(classes)
        shape.extractor = extractor
        return shape
