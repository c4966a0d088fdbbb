"""The CHB-MIT database as PhysioNet serves it: a folder for each case, with a summary that lists the seizures."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from seizure_lightning.cohort.builder import CohortBuilder, report_absent
from seizure_lightning.console import track
from seizure_lightning.errors import InputError
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import read_text
from seizure_lightning.io.recordings.base import Recording

NAME = "CHB-MIT"
_SUMMARY = re.compile(r"chb\d+-summary\.txt", re.IGNORECASE)
_LISTS_ONLY_SEIZURES = "chb24"  # this case's summary leaves out its files without one


def recognises(files: Sequence[Path], recordings: Sequence[Path]) -> bool:
    """Returns whether there is a case's summary."""
    return any(_SUMMARY.fullmatch(path.name) for path in files)


def read_chbmit_summary(path: Path) -> dict[str, list[Event]]:
    """Returns the seizures of each file that a summary lists, by the file's name in lower case."""

    def times(word: str, block: str) -> list[float]:
        return list(map(float, re.findall(rf"(?i)Seizure[\s\d]*{word}\s+Time\s*:\s*(\d+\.?\d*)\s*sec", block)))

    seizures = {}
    for block in re.split(r"(?i)File\s+Name\s*:", read_text(path))[1:]:
        name = (block.split() or [""])[0].lower()
        starts = times("Start", block)
        ends = times("End", block)
        stated = re.search(r"(?i)Seizures\s+in\s+File\s*:\s*(\d{1,6})", block)
        counts_agree = stated is not None and int(stated[1]) == len(starts) == len(ends)
        if not counts_agree or any(end <= start for start, end in zip(starts, ends)):
            raise InputError(
                f"{path}: the seizures of {name} do not match their count or their order. Download it again."
            )
        seizures[name] = [Event(start, end - start) for start, end in zip(starts, ends)]
    return seizures


def read(builder: CohortBuilder, files: Sequence[Path], recordings: Sequence[Path]) -> None:
    """Adds each recording, with the seizures that its case's summary lists."""
    present = {path.name.lower() for path in recordings}
    listed: dict[str, list[Event]] = {}
    for summary in (path for path in files if _SUMMARY.fullmatch(path.name)):
        seizures = read_chbmit_summary(summary)
        report_absent(summary, {name: len(events) for name, events in seizures.items() if name not in present})
        listed.update(seizures)
    if any(name.startswith(_LISTS_ONLY_SEIZURES) for name in listed):
        listed = {name: [] for name in present if name.startswith(_LISTS_ONLY_SEIZURES)} | listed

    def marks(name: str, recording: Recording | None) -> list[Event] | None:
        return listed.get(name)

    for path in track(recordings, "Opening"):
        builder.add(path.stem.split("_")[0].lower(), path, partial(marks, path.name.lower()))
