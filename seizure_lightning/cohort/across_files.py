"""Fitting marks to their recordings. One that runs past its file, or ends in a later one, goes on there."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.timeline import AT_AN_EDGE, Placed, timelines_of
from seizure_lightning.errors import InputError
from seizure_lightning.intervals import Span, overlaps
from seizure_lightning.io.annotations.event_files import unlisted
from seizure_lightning.io.annotations.events import PATTERNS, UNLISTED, Event, is_a_reading, merge
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.annotations.pairing import pair_marks

_CUT_TOLERANCE = 0.5  # seconds that a mark may reach beyond its recording without a warning


def fit_marks(cohort: Cohort, reader: MarkReader) -> tuple[list[Entry], dict[str, InputError]]:
    """Returns the entries with each mark in the files that it covers, and why the marks of some cannot be paired.

    Args:
        cohort: Its entries have all their marks as `events`, as they were read.
        reader: What has read them, and knows the starts and the ends that wait for a partner.
    """
    fitted: dict[str, Entry] = {}
    failures: dict[str, InputError] = {}
    for files in (files for timeline in timelines_of(cohort) for files in timeline.stretches()):
        marks: dict[str, list[Event]] = {file.entry.name: [] for file in files}
        longest = max(file.entry.recording.duration for file in files)
        across = _paired_across(files, reader, failures)
        whole = (files[0].offset, max(file.end for file in files))
        for file in files:
            marks[file.entry.name] += _inside(file, whole, across)
        for mark in across:
            first = bisect_left(files, mark.onset - longest, key=lambda file: file.offset)
            for file in files[first : bisect_right(files, mark.end, key=lambda file: file.offset)]:
                onset = max(mark.onset, file.offset)
                end = min(mark.end, file.end)
                if end > onset:
                    marks[file.entry.name].append(
                        mark.during(round(onset - file.offset, 6), round(end - file.offset, 6))
                    )
        fitted |= {file.entry.name: _with(file.entry, marks[file.entry.name]) for file in files}
    return [fitted[entry.name] for entry in cohort.entries if entry.name not in failures], failures


def _paired_across(files: Sequence[Placed], reader: MarkReader, failures: dict[str, InputError]) -> list[Event]:
    """Returns the seizures that begin and end in different files, on the axis, or adds those files to `failures`."""
    loose = {file.entry.name: (file.offset, own) for file in files if (own := reader.loose_in.get(file.entry.name))}
    marks = [mark._replace(onset=offset + mark.onset) for offset, own in loose.values() for mark in own]
    try:
        return pair_marks(marks, reader.default_duration, reader.words) if marks else []
    except InputError as error:
        failures |= dict.fromkeys(loose, error)
        return []


def _inside(file: Placed, whole: Span, across: list[Event]) -> Iterable[Event]:
    """Yields a file's marks cut to it, and adds those to `across` that reach into the `whole` stretch around it."""
    recording = file.entry.recording
    extent = f"the recording's {recording.duration:g} s"
    for event in merge(file.entry.events or []):
        onset = max(event.onset, 0)
        end = min(event.end, recording.duration)
        mark = f"the seizure marked from {event.onset:g} to {event.end:g} s"
        if end <= onset:
            if event.is_seizure:
                recording.note(f"{mark} lies outside {extent} and is lost. Correct the mark.")
            continue
        if end - onset < event.duration - _CUT_TOLERANCE:
            across.append(event._replace(onset=file.offset + event.onset))
            is_early = across[-1].onset < whole[0] - _CUT_TOLERANCE
            is_late = across[-1].end > whole[1] + _CUT_TOLERANCE
            if event.is_seizure and (is_early or is_late):
                recording.note(f"{mark} reaches outside {extent} and is cut to it, or to the files that follow on.")
        if event.is_seizure and not overlaps(recording.segments, onset, end):
            recording.note(f"{mark} lies in a gap of the recording.")
        yield event if (onset, end) == (event.onset, event.end) else event.during(onset, end)


def _with(entry: Entry, marks: list[Event]) -> Entry:
    """Returns an entry with its marks. If it had none of its own, its other time stays unlisted."""
    if entry.events is None:
        marks = [*marks, unlisted(entry.recording)]
    said = [mark for mark in marks if mark.type != UNLISTED or mark.duration < entry.recording.duration - AT_AN_EDGE]
    if len(said) < len(marks) and not is_a_reading(said):
        return entry._replace(events=None, others=merge(mark for mark in marks if mark.type in PATTERNS))
    return entry.with_marks(merge(marks))
