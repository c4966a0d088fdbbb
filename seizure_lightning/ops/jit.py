"""Compiling CPU kernels with Numba, and running them on torch's number of threads."""

import gc
import os
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numba
import torch
from numba.core import event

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


def inlined(function: Callable) -> Any:
    """Compiles a function like `inner`, but as a part of each caller, where the lengths of its loops may be known."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)


def spliced(function: Callable) -> Any:
    """Compiles a function only as a part of its caller, which halves the time for one that mostly calls others.

    Numba would otherwise compile all that it calls once more for this function, and again for the caller.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


class _WithoutCollecting(event.Listener):
    """Pauses Python's search for garbage while Numba compiles, since each search goes through all of torch."""

    def __init__(self) -> None:
        self._was_on: list[bool] = []

    def on_start(self, _: event.Event) -> None:
        self._was_on.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: event.Event) -> None:
        if self._was_on.pop():
            gc.enable()


event.register("numba:compile", _WithoutCollecting())


def kernel(function: Callable) -> Any:
    """Compiles a function on its first call, and keeps the code on disk if there is a place for it."""
    # Numba notices edits only in the kernel's own file. It names its cache by the function, so that covers the rest.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return numba.njit(**_OPTIONS)(function)


@cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Returns threads that stay. A forked process, such as a loader's worker, inherits none and so needs its own."""
    return ThreadPoolExecutor(count)


def on_threads(work: Callable[[Any], None], jobs: Sequence[Any]) -> None:
    """Calls `work` with each job, on this thread and on helpers. Numba's own threads would not survive a fork."""
    waiting = deque(jobs)

    def take_jobs() -> None:
        while True:
            try:
                job = waiting.popleft()
            except IndexError:
                return
            work(job)

    spare = torch.get_num_threads() - 1
    helping = [_helpers(os.getpid(), spare).submit(take_jobs) for _ in range(min(spare, len(jobs) - 1))]
    try:
        take_jobs()
    finally:
        waiting.clear()  # after an error or Ctrl-C, the helpers only finish what they hold
        for helper in helping:
            helper.result()


def in_shares(work: Callable[[int, int], None], count: int) -> None:
    """Cuts `count` items into one range for each thread, and calls `work` with each range's first and stop."""
    shares = max(1, min(torch.get_num_threads(), count))
    on_threads(lambda share: work(count * share // shares, count * (share + 1) // shares), range(shares))
