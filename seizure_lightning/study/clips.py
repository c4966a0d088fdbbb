"""Clips of EEG as a BIDS folder that names nobody.

Nothing is copied and then cleaned. The files are built from samples, times and our own words, so no text of a source
can reach them.
"""

import itertools
import math
import os
import re
import secrets
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np
import pandas as pd

from seizure_lightning.cohort.in_time import is_new_year, start_of, stays
from seizure_lightning.cohort.timeline import TRUE_CLOCK, Layer, PatientTimeline, Placed, spans_of, union
from seizure_lightning.console import say, track
from seizure_lightning.errors import InputError, warn
from seizure_lightning.evaluation.saved_detections import SavedDetections
from seizure_lightning.intervals import Interval, cut_up, intersect, subtract
from seizure_lightning.io.annotations.events import (
    DETECTION,
    PATTERNS,
    SEIZURE,
    UNREAD,
    UNSURE,
    Event,
    merge,
    whole_seconds,
)
from seizure_lightning.io.annotations.marks import name_of
from seizure_lightning.io.annotations.words import is_our_word
from seizure_lightning.io.channels.names import is_electrode, parse
from seizure_lightning.io.files import atomic, write_csv, write_json, write_text
from seizure_lightning.io.outputs import HIDDEN_FOLDER, Outputs, writing
from seizure_lightning.io.recordings.base import Recording

#: The only words that an export has for a stretch of time.
_MEANINGS = {
    "seizure": "marked as a seizure",
    DETECTION: "found by a detector",
    UNREAD: "not read by anybody",
    UNSURE: "perhaps a seizure",
    **PATTERNS,
}
_FURTHER_COLUMNS = {
    "sample": "The onset's sample, from 0",
    "seizure_type": "The kind of seizure",
    "channels": "Where it was marked or detected",
    "mark_source": "The number of the reader or the file that marked it",
    "part_of": "A number that the parts of one mark share, in all of a subject's clips",
}
_KEY_COLUMNS = ["clip", "subject", "file", "onset", "duration", "days_shifted", "channels", "sources"]
_TASK = "szMonitoring"
_LONGEST_CLIP = 3600  # seconds
_INTRACRANIAL = ("seeg", "ecog", "dbs")
_CONTACT = re.compile(r"([A-Za-z]{1,5}'?) ?\d{1,3}")
#: A patient's first day is moved into these years. BIDS asks for a date before 1925, which shows that it is shifted.
_EARLIEST, _DAYS_TO_CHOOSE = date(1905, 1, 1), 3650
_README = """Clips of EEG around seizures, exported by seizure-lightning. Research software, not a medical device.

Subjects have new names in a random order. Each one's dates are shifted by a secret number of days, and the time of day
is kept. A channel that names no standard electrode, and is not one of a row of contacts, has a number instead.
"""


class _Clip(NamedTuple):
    """Whole seconds of a recording, and the marks in them with the times of that recording."""

    file: Placed
    span: Interval
    marks: list[Event]


def _marks(layer: Layer, detected: Layer) -> list[Event]:
    """Returns all that is exported of a patient, with the times of their axis."""
    wholes = enumerate([*layer.seizures, *layer.doubts, *layer.patterns], 1)
    marks = [part.mark._replace(part_of=str(number)) for number, whole in wholes for part in whole.parts]
    marks += [part.mark._replace(type=DETECTION) for whole in detected.seizures for part in whole.parts]
    unread = subtract(layer.unknown, spans_of(layer.doubts))
    return [*marks, *(Event(start, stop - start, type=UNREAD) for start, stop in unread if stop - start >= 1)]


def _clips(timeline: PatientTimeline, results: Mapping[str, SavedDetections], margin: float) -> Iterator[_Clip]:
    """Yields one patient's clips. None crosses a gap, and what two files have both recorded is in one."""
    layer = timeline.layer()
    scored = [file.entry for file in timeline.files if file.entry.name in results]
    detected = timeline.layer(entry.with_marks(results[entry.name].events) for entry in scored)
    events = [*layer.seizures, *layer.doubts, *detected.seizures]
    wanted = union((whole.mark.onset - margin, whole.mark.end + margin) for whole in events)
    marks = _marks(layer, detected)
    onsets, ends = np.reshape([(mark.onset, mark.end) for mark in marks], (-1, 2)).T
    covered = -math.inf
    for file in timeline.files:
        near = wanted[bisect_right(wanted, file.offset, key=lambda span: span[1]) : bisect_left(wanted, (file.end,))]
        own = intersect(near, [(max(covered, file.offset), file.end)])
        covered = max(covered, file.end)
        seconds = whole_seconds(Event(start - file.offset, stop - start) for start, stop in own)
        for start, stop in cut_up(intersect(seconds, file.entry.recording.runs()), _LONGEST_CLIP):
            inside = np.flatnonzero((onsets < file.offset + stop) & (ends > file.offset + start))
            in_file = (marks[index]._replace(onset=marks[index].onset - file.offset) for index in inside)
            yield _Clip(file, (start, stop), merge(in_file))


def _channel_names(recording: Recording) -> list[str]:
    """Returns the names that are an electrode's or one of a row of contacts, and numbers in place of the others."""
    parts = [name.split("-") for name in recording.channels]
    rows = Counter(match[1] for part in {part for own in parts for part in own} if (match := _CONTACT.fullmatch(part)))

    def is_known(part: str) -> bool:
        match = _CONTACT.fullmatch(part)
        return is_electrode(part) or bool(match and (rows[match[1]] > 1 or len(match[1]) <= 2))

    names = enumerate(zip(recording.channels, parts), 1)
    return [name if all(map(is_known, own)) else f"E{number:03}" for number, (name, own) in names]


def _marked_channels(mark: Event, recording: Recording) -> str:
    """Returns those of a mark's channels that the clip has, or that are standard, by their names in it."""
    names = _channel_names(recording)

    def in_clip(name: str) -> str | None:
        place = recording.find(name)
        if place is not None:
            return names[place]
        electrodes = [parse(part).name for part in name.split("-")]
        return "-".join(electrodes) if all(map(is_electrode, electrodes)) else None

    return ",".join(filter(None, map(in_clip, mark.channels)))


def _write_edf(path: Path, recording: Recording, start: int, stop: int) -> tuple[float, float]:
    """Writes a clip with an empty header, and returns its rate in Hz and its length in seconds."""
    in_record = round(recording.sfreq)
    record_seconds = round(in_record / recording.sfreq, 6)
    samples = np.nan_to_num(recording.read(start, stop), nan=0, posinf=0, neginf=0)
    if samples.shape[1] < in_record:
        samples = np.pad(samples, [(0, 0), (0, in_record - samples.shape[1])], "edge")
    samples = samples[:, : samples.shape[1] // in_record * in_record]
    rate = in_record / record_seconds
    names = _channel_names(recording)
    signals = [edfio.EdfSignal(row, rate, label=name, physical_dimension="uV") for name, row in zip(names, samples)]
    with atomic(path) as temporary:
        edfio.Edf(signals, data_record_duration=record_seconds).write(temporary)
    return rate, samples.shape[1] / rate


def _kind_of(recording: Recording) -> str:
    return "ieeg" if any(kind in _INTRACRANIAL for kind in recording.types) else "eeg"


def _write_clip(outputs: Outputs, stem: str, clip: _Clip, sources: dict[str, str]) -> None:
    """Writes a clip and its sidecars, and adds a number to `sources` for each new reader or file."""
    recording = clip.file.entry.recording
    kind = _kind_of(recording)
    rate, seconds = _write_edf(outputs.path(f"{stem}_{kind}.edf"), recording, *clip.span)
    reference = "iEEGReference" if kind == "ieeg" else "EEGReference"
    about: dict[str, Any] = dict.fromkeys([reference, "PowerLineFrequency", "SoftwareFilters"], "n/a")
    about |= {"TaskName": _TASK, "SamplingFrequency": rate, "RecordingDuration": seconds, "RecordingType": "continuous"}
    types = [one.upper() if one in _INTRACRANIAL else "EEG" for one in recording.types]
    write_json(outputs.path(f"{stem}_{kind}.json"), about | {f"{one}ChannelCount": types.count(one) for one in types})
    channels = [[name, one, "uV", "n/a", "n/a"] for name, one in zip(_channel_names(recording), types)]
    write_csv(
        outputs.path(f"{stem}_channels.tsv"), ["name", "type", "units", "low_cutoff", "high_cutoff"], channels, "\t"
    )

    origin = round(clip.span[0] * recording.sfreq) / recording.sfreq
    rows = []
    for mark in clip.marks:
        start = max(mark.onset - origin, 0)
        stop = min(mark.end - origin, seconds)
        seizure_type = mark.type if mark.is_seizure and is_our_word(mark.type) else SEIZURE if mark.is_seizure else ""
        numbers = [sources.setdefault(name, f"source-{len(sources) + 1}") for name in mark.source.split("; ") if name]
        details = [seizure_type, _marked_channels(mark, recording), "; ".join(numbers), mark.part_of]
        if stop - start > 1e-3:
            times = [round(start, 6), round(stop - start, 6)]
            rows.append([*times, name_of(mark), round(start * rate), *(cell or "n/a" for cell in details)])
    write_csv(outputs.path(f"{stem}_events.tsv"), ["onset", "duration", "trial_type", *_FURTHER_COLUMNS], rows, "\t")


def _write_contacts(outputs: Outputs, name: str, recordings: Sequence[Recording]) -> None:
    """Writes the list of contacts that BIDS asks of intracranial EEG. Their places are not known."""
    contacts = dict.fromkeys(
        part for one in recordings for channel in _channel_names(one) for part in channel.split("-")
    )
    rows = [[contact, *["n/a"] * 4] for contact in contacts]
    write_csv(outputs.path(f"{name}/ieeg/{name}_electrodes.tsv"), ["name", "x", "y", "z", "size"], rows, "\t")
    system = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateUnits": "n/a", "iEEGCoordinateSystemDescription": "n/a"}
    write_json(outputs.path(f"{name}/ieeg/{name}_coordsystem.json"), system)


def _shifts(timeline: PatientTimeline) -> dict[str, timedelta]:
    """Returns one secret shift for each recording that keeps a date, by its name.

    Anyone can guess a made-up date, so shifted with true ones it would give those away. A stay that begins on
    1 January may be made up, so beside others it is left undated too. No shifted recording begins on that day.
    """
    dated = stays([file.entry for file in timeline.files if file.clock == TRUE_CLOCK])
    entries = [entry for stay in dated if len(dated) == 1 or not is_new_year(stay[0]) for entry in stay]
    if not entries:
        return {}
    shifts = [_EARLIEST + timedelta(days) - start_of(entries[0]).date() for days in range(_DAYS_TO_CHOOSE)]
    days = {
        (start_of(entry) + timedelta(seconds=at)).date() for entry in entries for at in (0, entry.recording.duration)
    }
    secrets.SystemRandom().shuffle(shifts)
    shift = next((one for one in shifts if all(f"{day + one:%m%d}" != "0101" for day in days)), shifts[0])
    return {entry.name: shift for entry in entries}


def _write_key(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    """Writes the key so that only its owner can ever read it."""
    usual = os.umask(0o077)
    try:
        write_csv(path, _KEY_COLUMNS, rows)
    finally:
        os.umask(usual)


def _write_subject(outputs: Outputs, name: str, timeline: PatientTimeline, clips: Sequence[_Clip]) -> list[list[Any]]:
    """Writes one patient's clips, and returns their rows of the key."""
    shifts = _shifts(timeline)
    sources: dict[str, str] = {}
    scans = []
    key = []
    for run, clip in enumerate(sorted(clips, key=lambda clip: clip.file.clock == TRUE_CLOCK), 1):
        entry = clip.file.entry
        recording = entry.recording
        start, stop = clip.span
        stem = f"{_kind_of(recording)}/{name}_task-{_TASK}_run-{run:02}"
        _write_clip(outputs, f"{name}/{stem}", clip, sources)
        file = f"{stem}_{_kind_of(recording)}.edf"
        shift = shifts.get(entry.name)
        scans.append(
            [file, "n/a" if shift is None else (start_of(entry) + shift + timedelta(seconds=start)).isoformat()]
        )
        renamed = [f"{new}={old}" for new, old in zip(_channel_names(recording), recording.channels) if new != old]
        own = dict.fromkeys(source for mark in clip.marks for source in mark.source.split("; ") if source)
        numbered = [f"{sources[source]}={source}" for source in own]
        days = None if shift is None else shift.days
        key.append(
            [
                f"{name}/{file}",
                entry.subject,
                entry.name,
                start,
                stop - start,
                days,
                "; ".join(renamed),
                "; ".join(numbered),
            ]
        )
    write_csv(outputs.path(f"{name}/{name}_scans.tsv"), ["filename", "acq_time"], scans, "\t")
    if intracranial := [clip.file.entry.recording for clip in clips if _kind_of(clip.file.entry.recording) == "ieeg"]:
        _write_contacts(outputs, name, intracranial)
    return key


def _key_path(folder: Path, given: Path | None) -> Path:
    """Returns where the key goes. An earlier one is never replaced, since its export may have been sent."""
    folder = folder.resolve()
    if given is None:
        names = (f"{folder.name}-key{f'-{number}' if number > 1 else ''}.csv" for number in itertools.count(1))
        return next(path for name in names if not (path := folder.with_name(name)).exists())
    if given.exists() or folder in given.resolve().parents:
        raise InputError(f"The key {given} must be a new file outside {folder}. Choose another with --key.")
    return given


def _require_only_ours(outputs: Outputs) -> None:
    for path in outputs.folder.rglob("*"):
        name = path.relative_to(outputs.folder)
        if path.is_file() and HIDDEN_FOLDER not in name.parts and not outputs.is_ours(name.as_posix()):
            raise InputError(f"{path} would be sent with the clips, and may name somebody. Choose an empty folder.")


def write_clips(
    timelines: Sequence[PatientTimeline],
    results: Mapping[str, SavedDetections],
    margin: float,
    folder: Path,
    key: Path | None,
    synthetic: bool,
) -> pd.DataFrame:
    """Writes the EEG from `margin` seconds before each event to as many after it, and the key. Returns the key."""
    key = _key_path(folder, key)
    patients = [(timeline, clips) for timeline in timelines if (clips := list(_clips(timeline, results, margin)))]
    if not patients:
        raise InputError("There is no seizure and no detection to cut a clip around. Check --labels and --found.")
    secrets.SystemRandom().shuffle(patients)
    names = [f"sub-{number:03}" for number in range(1, len(patients) + 1)]

    with writing(folder, "export") as outputs:
        _require_only_ours(outputs)
        rows = [
            row for name, own in zip(names, track(patients, "Patients")) for row in _write_subject(outputs, name, *own)
        ]
        title = "Clips of synthetic EEG" if synthetic else "Clips of EEG"
        write_json(outputs.path("dataset_description.json"), {"Name": title, "BIDSVersion": "1.9.0"})
        write_csv(outputs.path("participants.tsv"), ["participant_id"], [[name] for name in names], "\t")
        columns = {"trial_type": {"Levels": _MEANINGS}} | {
            name: {"Description": text} for name, text in _FURTHER_COLUMNS.items()
        }
        write_json(outputs.path(f"task-{_TASK}_events.json"), columns)
        write_text(outputs.path("README"), _README)
        _write_key(key, rows)
    if any(row[-2] for row in rows):
        warn("Channels that name no standard electrode are numbered instead, since a label may hold any text.")
    if any(
        mark.is_seizure and not is_our_word(mark.type) for _, clips in patients for clip in clips for mark in clip.marks
    ):
        warn("Types of seizure with words of your own are left out, since they may hold any text.")
    say(f"The key is {key}. It names the patients, so do not send it.")
    return pd.DataFrame(rows, columns=_KEY_COLUMNS)
