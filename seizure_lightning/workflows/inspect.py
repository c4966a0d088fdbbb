"""`inspect`: what a recording or a cohort holds, and everything that is wrong with it. It imports no torch."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.console import show_table, track
from seizure_lightning.errors import DataWarning, InputError, listing
from seizure_lightning.io import montage, quality
from seizure_lightning.io.cohort import Cohort, Entry
from seizure_lightning.io.layouts import read_cohort
from seizure_lightning.workflows.cohorts import from_arguments


def _row(name: str, entries: list[Entry]) -> list[object]:
    events = [event for entry in entries for event in entry.events or []]
    recordings = [entry.recording for entry in entries]
    hours = sum(stop - start for recording in recordings for start, stop in recording.segments) / 3600
    counts = listing(sorted({len(recording.channels) for recording in recordings}))
    rates = listing(f"{rate:g}" for rate in sorted({recording.sfreq for recording in recordings}))
    return [name, len(entries), f"{hours:.2f}", len(events), f"{sum(e.duration for e in events):.0f}", counts, rates]


def _findings(entry: Entry, quick: bool) -> Iterator[str]:
    recording = entry.recording
    if entry.events is None:
        yield f"{entry.name} has no annotation, which is not the same as no seizure (see data.unlisted)."
    if len(recording.segments) > 1 and not recording.clips:
        missing = recording.duration - sum(stop - start for start, stop in recording.segments)
        yield f"{entry.name} has {len(recording.segments) - 1} gaps, of {missing:g} s in all."
    for kind, mask in {} if quick else quality.faults(recording).items():
        if mask.any():
            channels = listing(np.array(recording.channels)[mask.any(1)], 6)
            yield f"{entry.name} is {kind} in {mask.any(0).sum()} s, first at {mask.any(0).argmax()} s, on {channels}."


def _channels(cohort: Cohort) -> Iterator[str]:
    """Prints the common channels, and yields what keeps others from being common."""
    shared, kind = montage.common([entry.recording for entry in cohort.entries])
    print(f"Common channels ({kind}): {listing(shared, 64)}")
    offered = {entry.name: set(montage.available(entry.recording, kind)) for entry in cohort.entries}
    anywhere = set().union(*offered.values())
    for name, own in offered.items():
        if own != anywhere:
            yield f"{name} lacks {listing(sorted(anywhere - own))}, which other files have."


def run(path: Path, quick: bool, **options: Any) -> int:
    """Returns 1 if a file cannot be used."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        cohort = read_cohort(path, from_arguments(options))
    notes = [str(warning.message) for warning in caught if issubclass(warning.category, DataWarning)]
    errors = [f"{problem.message} ({problem.seizures} marked seizures)" for problem in cohort.problems]
    if not cohort.entries and len(errors) == 1:
        raise InputError(cohort.problems[0].message)
    for entry in track(cohort.entries, "Checking"):
        try:
            notes += _findings(entry, quick)
        except InputError as error:
            errors.append(str(error))
    if cohort.entries:
        rows = [_row(name, [entry for entry in cohort.entries if entry.subject == name]) for name in cohort.subjects]
        header = ["Subject", "Files", "Hours", "Seizures", "Seizure s", "Channels", "Hz"]
        title = f"{cohort.name}: {cohort.layout}, {len(rows)} subjects"
        show_table(title, header, [*rows, _row("all", cohort.entries)] if len(rows) > 1 else rows)
        try:
            notes += _channels(cohort)
        except InputError as error:
            notes.append(str(error))
    for title, lines in (("To know", notes), ("Cannot be used", errors)):
        print(
            "".join([f"{title}:", *(f"\n  {line}" for line in dict.fromkeys(lines))]) if lines else f"{title}: nothing"
        )
    return int(bool(errors))
