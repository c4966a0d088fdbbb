"""Keeping a user's settings for fast, rough arithmetic out of computations that need all of float32."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch


def _backends() -> list[Any]:
    """Returns the objects whose `fp32_precision` may allow TF32 or bfloat16."""
    cudnn: Any = torch.backends.cudnn
    mkldnn: Any = torch.backends.mkldnn
    return [torch.backends.cuda.matmul, cudnn.conv, cudnn.rnn, mkldnn.matmul, mkldnn.conv]


@contextlib.contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Turns off autocast and TF32 for work on `device`, and restores the user's settings afterwards.

    TF32 keeps 10 bits of a float32. That moves 1/ν by up to 0.02, and cuDNN uses it for convolutions by default.
    """
    by_backend = [(backend, backend.fp32_precision) for backend in _backends()]
    # torch has older switches for the same settings, and refuses to read those once the newer ones disagree.
    matmul = convolution = None
    with contextlib.suppress(RuntimeError):
        matmul = torch.get_float32_matmul_precision()
    with contextlib.suppress(RuntimeError):
        convolution = torch.backends.cudnn.allow_tf32

    torch.set_float32_matmul_precision("highest")
    torch.backends.cudnn.allow_tf32 = False
    for backend, _ in by_backend:
        backend.fp32_precision = "ieee"
    try:
        with torch.autocast(device.type, enabled=False):
            yield
    finally:
        if matmul is not None:
            torch.set_float32_matmul_precision(matmul)
        torch.backends.cudnn.allow_tf32 = True if convolution is None else convolution
        for backend, setting in by_backend:
            backend.fp32_precision = setting
