"""The form in which feature rows travel."""

from typing import NamedTuple

from torch import Tensor


class FeatureChunk(NamedTuple):
    """The feature rows of some consecutive seconds.

    Attributes:
        run: The second at which the unbroken interval of scorable seconds began that holds these rows.
        first: The second of the first row.
        rows: The features, shaped (seconds, ...).
    """

    run: int
    first: int
    rows: Tensor
