"""Taking what a user hands to an op."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad


def as_tensor(values: Any) -> Tensor:
    """Returns a tensor, an array or a list as a tensor.

    An array that torch cannot share is copied. The result of SciPy's `sosfiltfilt` is one, since it runs backwards.
    """
    if isinstance(values, np.ndarray):
        can_be_shared = values.flags.writeable and values.dtype.isnative and all(step >= 0 for step in values.strides)
        if not can_be_shared:
            values = values.astype(values.dtype.newbyteorder("="), order="C")
    return torch.as_tensor(values)


def has_tangent(x: Tensor) -> bool:
    """Returns whether a derivative is being carried forwards through a tensor, as by `torch.func.jvp` or `jacfwd`."""
    return not torch.compiler.is_compiling() and forward_ad.unpack_dual(x).tangent is not None


def as_number(value: Any) -> Any:
    """Returns one of NumPy's numbers as Python's own, and anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value
