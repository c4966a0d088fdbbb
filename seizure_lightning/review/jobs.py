"""Long work for the page: the trends, and a model's scores. Each runs in a process of its own, so paging stays quick.

A job has a folder in the cache. It keeps its progress and its results so far in `state.json` there.
"""

import json
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from seizure_lightning.cohort.options import Options
from seizure_lightning.console import progress_to
from seizure_lightning.errors import DataWarning, InputError
from seizure_lightning.io.files import peek_json, write_text
from seizure_lightning.io.recordings.quality_log import check
from seizure_lightning.io.recordings.readers import open_file
from seizure_lightning.review.trends import Trends

STATE = "state.json"
EVENTS = "found_events.tsv"  #: what the job `detection` writes
_SAVE_EVERY = 1.0  # seconds
_MOST_AT_ONCE = 2
_FORGOTTEN_AFTER = 5.0  # seconds without a request, after which a job gives way to another
_NICENESS = 10


class Report:
    """What a job tells the page. It also ends the job once the server is gone.

    Attributes:
        stage: The words for what is being done.
        results: Returns what is known so far.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.stage = "Starting"
        self.results: Callable[[], dict[str, Any]] = dict
        self.notes: list[str] = []
        self._saved_at = 0.0

    def progress(self, share: float) -> None:
        """Saves the state now and then, given the share of the stage that is done."""
        server = multiprocessing.parent_process()
        if server is not None and not server.is_alive():
            raise SystemExit
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save(share=share)

    def save(self, **more: Any) -> None:
        """Saves the state, with further fields."""
        state = {"stage": self.stage, "notes": self.notes, "results": self.results(), **more}
        write_text(self.folder / STATE, json.dumps(state, separators=(",", ":")))
        self._saved_at = time.monotonic()


def trends(report: Report, path: Path, options: Options) -> None:
    """Computes a recording's trends, and notes what is wrong with its signals."""
    recording = open_file(path, options.for_files())
    computed = Trends(recording)
    report.results = computed.to_dict

    def add_faults() -> None:
        report.notes += check(recording).findings()

    for report.stage, step in [
        ("Spectra", computed.add_spectra),
        ("Faults", add_faults),
        ("1/ν", computed.add_inverse_nu),
    ]:
        report.save(share=0)
        try:
            step()
        except InputError as error:
            report.notes.append(f"{report.stage} cannot be shown: {error}")


def detection(report: Report, path: Path, options: Options, model: str, plugin: Path | None) -> None:
    """Runs `detect` on a recording, and notes its warnings."""
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.inference.folders import DetectJob
    from seizure_lightning.source_code import run_plugin

    report.stage = "Scoring"
    run_plugin(plugin)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        DetectJob(load_detector(model), path, report.folder / EVENTS, options).run()
    report.notes += dict.fromkeys(str(one.message) for one in caught if one.category is DataWarning)


def _work(job: Callable[..., None], folder: Path, *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its jobs
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # standard output holds the address alone
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    warnings.simplefilter("ignore", DataWarning)  # the server has given those of opening the file
    report = Report(folder)
    try:
        with progress_to(report.progress):
            job(report, *arguments)
        report.save(finished=True)
    except InputError as error:
        report.save(error=str(error))


def finished_state(folder: Path) -> dict[str, Any] | None:
    """Returns the state of the job in a folder, if it has finished."""
    state = peek_json(folder / STATE)
    return state if state.get("finished") else None


class Jobs:
    """Starts jobs as the page asks for them, a few at a time."""

    def __init__(self) -> None:
        self._processes: dict[Path, BaseProcess] = {}
        self._asked_at: dict[Path, float] = {}
        self._lock = threading.Lock()

    def state(self, job: Callable[..., None], folder: Path, *arguments: Any) -> dict[str, Any]:
        """Returns a job's state, and starts it unless it is running or has finished. A failure is told only once."""
        with self._lock:
            self._asked_at[folder] = time.monotonic()
            process = self._processes.get(folder)
            has_ended = process is not None and not process.is_alive()
            state = peek_json(folder / STATE)
            if has_ended:
                del self._processes[folder]
            if state.get("finished"):
                return state
            if has_ended:
                return {"error": "The work stopped early. The terminal may say why."} | state
            if process is None:
                self._start(job, folder, arguments)
            return state if process and "error" not in state else {"stage": "Starting"}

    def _start(self, job: Callable[..., None], folder: Path, arguments: tuple[Any, ...]) -> None:
        running = [other for other, process in self._processes.items() if process.is_alive()]
        if len(running) >= _MOST_AT_ONCE:
            longest_unasked = min(running, key=self._asked_at.__getitem__)
            if time.monotonic() - self._asked_at[longest_unasked] < _FORGOTTEN_AFTER:
                return
            self._processes.pop(longest_unasked).terminate()
        (folder / STATE).unlink(missing_ok=True)
        process = multiprocessing.get_context("spawn").Process(target=_work, args=(job, folder, *arguments))
        process.daemon = True
        process.start()
        self._processes[folder] = process

    def stop(self) -> None:
        """Ends all jobs."""
        for process in self._processes.values():
            process.terminate()
