"""What a recording or a cohort holds, what was made of its channels and marks, and all that is wrong with it."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.identity import twins
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.cohort.people import WAY_OUT
from seizure_lightning.cohort.timeline import PatientTimeline, spans_of, timelines_of
from seizure_lightning.console import show_table, track
from seizure_lightning.errors import DataWarning, InputError, listing
from seizure_lightning.intervals import SECONDS_PER_HOUR, total_length
from seizure_lightning.io import montage
from seizure_lightning.io.recordings import quality_log
from seizure_lightning.io.recordings.base import MAX_CHANNELS


def _row(name: str, timelines: Sequence[PatientTimeline]) -> list[object]:
    recordings = [file.entry.recording for timeline in timelines for file in timeline.files]
    by_patient = [timeline.layer().seizures for timeline in timelines]
    hours = sum(total_length(timeline.recorded) for timeline in timelines) / SECONDS_PER_HOUR
    channel_counts = listing(sorted({len(recording.channels) for recording in recordings}))
    rates = listing(f"{rate:g}" for rate in sorted({recording.sfreq for recording in recordings}))
    seconds = sum(total_length(spans_of(seizures)) for seizures in by_patient)
    count = sum(map(len, by_patient))
    if recordings[0].clips:  # whose seizures touch
        count = sum(len(file.entry.events or []) for timeline in timelines for file in timeline.files)
    return [name, len(recordings), f"{hours:.2f}", count, f"{seconds:.0f}", channel_counts, rates]


def _show_subjects(cohort: Cohort) -> None:
    timelines = list(timelines_of(cohort))
    rows = [_row(timeline.subject, [timeline]) for timeline in timelines]
    title = f"{cohort.name}: {cohort.layout}, {len(rows)} subjects"
    if len(rows) > 1:
        rows.append(_row("all", timelines))
    show_table(title, ["Subject", "Files", "Hours", "Seizures", "Seizure s", "Channels", "Hz"], rows)


def _show_channels(cohort: Cohort) -> Iterator[str]:
    """Prints the channels that are kept, dropped and common, and yields what keeps others from being common."""
    recordings = [entry.recording for entry in cohort.entries]
    kept = dict.fromkeys(name for recording in recordings for name in recording.channels)
    print(f"Channels kept: {listing(kept, MAX_CHANNELS)}")
    labels_by_reason: dict[str, dict[str, None]] = {}
    for recording in recordings:
        for label, reason in recording.dropped:
            labels_by_reason.setdefault(reason, {})[label] = None
    for reason, labels in labels_by_reason.items():
        print(f"Channels dropped ({reason}): {listing(labels, MAX_CHANNELS)}")
    if not labels_by_reason:
        print("Channels dropped: none")

    shared, kind = montage.common(recordings)
    print(f"Common channels ({kind}): {listing(shared, MAX_CHANNELS)}")
    offered = {
        tuple(recording.wiring): set(montage.available(recording, kind))
        for recording in montage.one_of_each_wiring(recordings)
    }
    anywhere = set().union(*offered.values())
    for entry in cohort.entries:
        if lacking := anywhere - offered[tuple(entry.recording.wiring)]:
            yield f"{entry.name} lacks {listing(sorted(lacking))}, which other files have."


def _show_texts(texts: Counter[tuple[str, str]]) -> None:
    if texts:
        print("Texts of marks, with their count and what was made of them:")
    for (text, verdict), count in sorted(texts.items(), key=lambda item: (item[0][1], -item[1], item[0][0])):
        print(f"  {count:>5} × {text!r}: {verdict}")


def _unreviewed(cohort: Cohort) -> Iterator[str]:
    for entry in cohort.entries:
        recorded = total_length(entry.recording.runs())
        if unknown := recorded - total_length(cohort.extent(entry).known):
            yield f"{entry.name} is unreviewed or unsure in {unknown} of its {recorded} s."


def _about_people(cohort: Cohort, quick: bool) -> Iterator[str]:
    unknown = [entry.name for entry in cohort.entries if entry.subject in cohort.unidentified]
    if unknown and len(cohort.subjects) > 1:
        yield f"Nothing says whose {listing(unknown, 4)} are, so no model can be tested on other people. {WAY_OUT}"
    by_subject = cohort.by_subject()
    for alias in filter(by_subject.get, cohort.aliases.values()):
        yield f"{alias} stands for the patient code in {listing((entry.name for entry in by_subject[alias]), 4)}."
    for first, copy in twins([] if quick else cohort.entries):
        if first.subject != copy.subject:
            yield f"{first.name} and {copy.name} are the same recording under two subjects. Remove one."


def _findings(entry: Entry, quick: bool) -> Iterator[str]:
    recording = entry.recording
    if entry.events is None:
        yield f"{entry.name} has no annotation, which is not the same as no seizure (see data.unlisted)."
    if len(recording.segments) > 1 and not recording.clips:
        missing = recording.duration - recording.recorded_seconds
        yield f"{entry.name} has {len(recording.segments) - 1} gaps, of {missing:g} s in all."
    if quick:
        return
    log = quality_log.check(recording)
    yield from (f"{entry.name}: {finding}" for finding in log.of_amplitudes())
    for channels, words, seconds, first in log.faults():
        yield f"{entry.name} is {words} in {seconds} s, first at {first} s, on {channels}."
    if log.clipped.any():
        channels = listing(np.array(recording.channels)[log.clipped > 0], 6)
        yield f"{entry.name} is clipped in {log.clipped.max()} s, on {channels}."


def _show_list(title: str, lines: Sequence[str]) -> None:
    print(f"{title}:" if lines else f"{title}: nothing")
    for line in dict.fromkeys(lines):
        print(f"  {line}")


def inspect_cohort(path: Path, options: Options, quick: bool) -> int:
    """Prints all about a recording or a cohort, and returns how many files cannot be used. `quick` skips the EEG."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            cohort = read_cohort(path, options)
            refusal = None
        except InputError as error:
            cohort = Cohort(str(path), "")
            refusal = error
    notes = [str(warning.message) for warning in caught if issubclass(warning.category, DataWarning)]
    if not cohort.entries and len(cohort.problems) == 1:
        refusal = InputError(cohort.problems[0].message)
    if refusal is not None:
        _show_texts(cohort.texts)
        if notes:
            _show_list("To know", notes)
        raise refusal

    errors = [f"{problem.message} ({problem.seizures} marked seizures)" for problem in cohort.problems]
    notes += _unreviewed(cohort)
    notes += _about_people(cohort, quick)
    for entry in track(cohort.entries, "Checking"):
        try:
            notes += _findings(entry, quick)
        except InputError as error:
            errors.append(str(error))
    if cohort.entries:
        _show_subjects(cohort)
        try:
            notes += _show_channels(cohort)
        except InputError as error:
            notes.append(str(error))
    if cohort.sources:
        print(
            f"Seizures by their source: {listing((f'{name} ({count})' for name, count in cohort.sources.items()), 6)}"
        )
    _show_texts(cohort.texts)
    _show_list("To know", notes)
    _show_list("Cannot be used", errors)
    return len(errors)
