"""Compiling CPU kernels with Numba, and running them on torch's number of threads."""

import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import torch

#: Sums may be reordered and fused, which lets loops use vectors. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
#: Without Numba's runtime, a function can make no array, and so counts no references and compiles sooner.
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def inner(function: Callable) -> Any:
    """Compiles a function that only kernels call. Call its `py_func` to run it in Python."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def kernel(function: Callable) -> Any:
    """Compiles a function on its first call, and keeps the code on disk if there is a place for it."""
    # Numba notices edits only in the kernel's own file. It names its cache by the function, so that covers the rest.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return numba.njit(**_OPTIONS)(function)


def on_threads(work: Callable[[Any], None], jobs: Sequence[Any]) -> None:
    """Calls `work` with each job. Plain threads, unlike Numba's own, survive the fork of a loader's workers."""
    threads = min(torch.get_num_threads(), len(jobs))
    if threads <= 1:
        for job in jobs:
            work(job)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, jobs))
