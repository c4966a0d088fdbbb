"""Spreading pieces of work over the cores that this process may use, with a forked worker on each."""

import ctypes
import itertools
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import joblib
import torch
from threadpoolctl import threadpool_limits

from seizure_lightning.console import progress_to, track
from seizure_lightning.errors import InputError, Terminated

Item = TypeVar("Item")
Result = TypeVar("Result")

_BYTES_FOR_A_WORKER = 600_000_000
_BYTES_FOR_A_SAMPLE = 300 * 32  # of each second: a block of 5 minutes is held in about four copies of float64
_CONTAINERS_MEMORY = Path("/sys/fs/cgroup/memory.max")
#: M_TRIM_THRESHOLD and M_MMAP_THRESHOLD. The C library then keeps freed arrays, since fresh pages are slow to touch.
_KEEP_MEMORY = {-1: 256 << 20, -3: 32 << 20}
_MOST_STREAMING = 12  # workers; one process could not go on with the results of more
_spare = ContextVar("spare", default=1)
_do_item: Callable[[int], Any]  # what a worker has inherited, which so need not be pickled


def _spare_memory() -> int:
    """Returns the bytes that the machine has free, or those that this container may use if they are fewer."""
    (kilobytes,) = re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())
    limit = _CONTAINERS_MEMORY.read_text().strip() if _CONTAINERS_MEMORY.exists() else "max"
    return min(1024 * int(kilobytes), sys.maxsize if limit == "max" else int(limit) - _BYTES_FOR_A_WORKER)


def worker_count(device: torch.device, samples_a_second: float = 19 * 512) -> int:
    """Returns how many workers torch's threads, the cores and the memory allow. A GPU takes its work in one piece.

    Args:
        device: Where the work is computed.
        samples_a_second: Those of all channels together, in the densest recording.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    if device.type != "cpu" or not can_fork:
        return 1
    fitting = int(_spare_memory() / (_BYTES_FOR_A_WORKER + _BYTES_FOR_A_SAMPLE * samples_a_second))
    return max(1, min(torch.get_num_threads(), joblib.cpu_count(), fitting))


def with_warnings(work: Callable[[], Result]) -> tuple[Result, list[Warning | str]]:
    """Returns what `work` does and the warnings that it gave, so that another process can `warn_again`."""
    with warnings.catch_warnings(record=True) as caught:
        return work(), [warning.message for warning in caught]


def warn_again(messages: Sequence[Warning | str]) -> None:
    """Issues the warnings that `with_warnings` has kept."""
    for message in messages:
        warnings.warn(message, stacklevel=3)


def _begin(do_item: Callable[[int], Any], lifeline: int, parents_end: int) -> None:
    """Makes a worker of this process. It ends once its parent closes the pipe, by choice or by dying."""
    global _do_item
    _do_item = do_item
    torch.set_num_threads(1)  # OpenMP's threads do not survive a fork
    threadpool_limits(1)
    for setting, size in _KEEP_MEMORY.items():
        ctypes.CDLL(None).mallopt(setting, size)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.close(parents_end)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the cleaning short
    raise Terminated


def _work_on(index: int) -> tuple[Any, list[Warning | str]]:
    """Returns an item's result and its warnings. If the worker is stopped, it first removes its half-written files."""
    try:
        signal.signal(signal.SIGTERM, _stop)
        with progress_to(lambda _: None):
            return with_warnings(lambda: _do_item(index))
    except Terminated:
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], label: str, workers: int, ahead: int = sys.maxsize
) -> Iterator[Result]:
    """Yields `work(item)` for each item in order, with its warnings and under a progress bar, as a plain loop would.

    A worker is a copy of this process, so only its result, which must be small, and the files that it writes come back.

    Args:
        work: What to do with each item. With fewer items than workers, it finds the others `spare`.
        items: The pieces of work.
        label: The words before the bar.
        workers: How many there may be.
        ahead: How many items may be begun before the first of them has been used.
    """
    count = min(workers, len(items))

    def do_item(index: int) -> Result:
        before = _spare.set(workers // count)
        try:
            return work(items[index])
        finally:
            _spare.reset(before)

    if count < 2:
        yield from map(do_item, track(range(len(items)), label))
        return

    lifeline, our_end = os.pipe()
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, (do_item, lifeline, our_end)) as pool:
        try:
            futures = (pool.submit(_work_on, index) for index in range(len(items)))
            begun = deque(itertools.islice(futures, ahead))
            for _ in track(items, label):
                result, messages = begun.popleft().result()
                warn_again(messages)
                yield result
                begun.extend(itertools.islice(futures, 1))
        except BrokenProcessPool:
            raise InputError(
                f"One of {count} workers was killed, most likely for lack of memory. Run the command again, which "
                f"goes on from here. OMP_NUM_THREADS={count // 2} would halve their number."
            ) from None
        finally:
            os.close(our_end)
            os.close(lifeline)


def spare() -> int:
    """Returns how many workers the item at hand may have to itself. It is 1 outside `side_by_side`."""
    return _spare.get()


def streamed(work: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Does what `side_by_side` does with the `spare` workers, for large results that this process goes on with.

    They come back through a few files in memory. In a pipe, half a result of a killed worker would be awaited for ever.
    """
    count = min(spare(), _MOST_STREAMING)
    slots = [os.memfd_create("result") for _ in range(2 * count)]

    def into_slot(index: int) -> int:
        return os.pwrite(slots[index % len(slots)], pickle.dumps(work(items[index])), 0)

    threads = torch.get_num_threads()
    torch.set_num_threads(max(1, threads - count))
    try:
        for index, size in enumerate(side_by_side(into_slot, range(len(items)), label, count, ahead=len(slots))):
            yield pickle.loads(os.pread(slots[index % len(slots)], size, 0))
    finally:
        torch.set_num_threads(threads)
        for slot in slots:
            os.close(slot)
