"""Spreading pieces of work over the cores that this process may use, with a forked worker on each."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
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
_do_item: Callable[[int], Any]  # what a worker has inherited, which so need not be pickled


def _spare_memory() -> int:
    """Returns the bytes that the machine has free, or those that this container may use if they are fewer."""
    (kilobytes,) = re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())
    limit = _CONTAINERS_MEMORY.read_text().strip() if _CONTAINERS_MEMORY.exists() else "max"
    return min(1024 * int(kilobytes), sys.maxsize if limit == "max" else int(limit) - _BYTES_FOR_A_WORKER)


def worker_count(device: torch.device, samples_a_second: float) -> int:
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


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], label: str, workers: int) -> Iterator[Result]:
    """Yields `work(item)` for each item in order, with its warnings and under a progress bar, as a plain loop would.

    A worker is a copy of this process, so only its result and the files that it writes come back.
    """
    count = min(workers, len(items))
    if count < 2:
        yield from map(work, track(items, label))
        return

    lifeline, our_end = os.pipe()
    inherited = (lambda index: work(items[index]), lifeline, our_end)
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, inherited) as pool:
        try:
            for future in track([pool.submit(_work_on, index) for index in range(len(items))], label):
                result, messages = future.result()
                warn_again(messages)
                yield result
        except BrokenProcessPool:
            raise InputError(
                f"One of {count} workers was killed, most likely for lack of memory. Run the command again, which "
                f"goes on from here. OMP_NUM_THREADS={count // 2} would halve their number."
            ) from None
        finally:
            os.close(our_end)
            os.close(lifeline)
