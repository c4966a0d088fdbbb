"""Clips of EEG as a BIDS folder that names nobody.

Nothing is copied and then cleaned. The files are built from samples, times and our own words, so no text of a source
can reach them.
"""

import itertools
import math
import os
import secrets
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import pandas as pd

from seizure_lightning.console import say, track
from seizure_lightning.datasets.cohort import Entry
from seizure_lightning.errors import InputError, warn
from seizure_lightning.intervals import intersect, join_close
from seizure_lightning.io.channels.names import is_electrode
from seizure_lightning.io.files import atomic, write_csv, write_json, write_text
from seizure_lightning.io.outputs import HIDDEN_FOLDER, Outputs, writing
from seizure_lightning.io.recordings.base import Annotation, Recording

#: The only words that an export has for a stretch of time.
SEIZURE, DETECTION, UNREAD = "seizure", "detection", "unreviewed"
_MEANINGS = {SEIZURE: "marked as a seizure", DETECTION: "found by a detector", UNREAD: "not read by anybody"}
_KEY_COLUMNS = ["clip", "subject", "file", "onset", "duration", "days_shifted", "channels"]
_TASK = "szMonitoring"
_LONGEST_CLIP = 3600  # seconds
_LONGEST_BREAK_IN_A_STAY = timedelta(days=14)
#: A patient's first day is moved into these years. BIDS asks for a date before 1925, which shows that it is shifted.
_EARLIEST, _DAYS_TO_CHOOSE = date(1905, 1, 1), 3650
_README = """Clips of EEG around seizures, exported by seizure-lightning. Research software, not a medical device.

Subjects have new names in a random order. Each one's dates are shifted by a secret number of days, and the time of day
is kept. A channel that names no standard electrode has a number instead.
"""

Marked = Sequence[tuple[Entry, list[Annotation]]]


def _stretches(recording: Recording, marks: Sequence[Annotation], margin: float) -> Iterator[tuple[int, int]]:
    """Yields the whole seconds of each clip. None crosses a gap."""
    events = [mark for mark in marks if mark.text != UNREAD]
    wanted = [(math.floor(onset - margin), math.ceil(onset + duration + margin)) for onset, duration, _ in events]
    for start, stop in intersect(join_close(wanted, gap=0), recording.runs()):
        for first in range(start, stop, _LONGEST_CLIP):
            yield first, min(first + _LONGEST_CLIP, stop)


def _channel_names(recording: Recording) -> list[str]:
    names = enumerate(recording.channels, 1)
    return [name if all(map(is_electrode, name.split("-"))) else f"E{number:03}" for number, name in names]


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


def _write_clip(
    outputs: Outputs, stem: str, recording: Recording, marks: Sequence[Annotation], span: tuple[int, int]
) -> None:
    rate, seconds = _write_edf(outputs.path(f"{stem}_eeg.edf"), recording, *span)
    unknown = dict.fromkeys(["EEGReference", "PowerLineFrequency", "SoftwareFilters"], "n/a")
    about = {"TaskName": _TASK, "SamplingFrequency": rate, "RecordingDuration": seconds, "RecordingType": "continuous"}
    write_json(outputs.path(f"{stem}_eeg.json"), about | unknown | {"EEGChannelCount": len(recording.channels)})
    channels = [[name, "EEG", "uV"] for name in _channel_names(recording)]
    write_csv(outputs.path(f"{stem}_channels.tsv"), ["name", "type", "units"], channels, "\t")
    origin = round(span[0] * recording.sfreq) / recording.sfreq
    rows = []
    for onset, duration, text in marks:
        start, stop = max(onset - origin, 0), min(onset + duration - origin, seconds)
        if stop > start:
            rows.append([round(start, 6), round(stop - start, 6), text, round(start * rate)])
    write_csv(outputs.path(f"{stem}_events.tsv"), ["onset", "duration", "trial_type", "sample"], rows, "\t")


def _true_starts(recordings: Sequence[Recording]) -> set[datetime]:
    """Returns the starts that can be shifted together.

    Anonymising makes up a date, nearly always a 1 January, which anyone can guess. Shifted with true dates, it would
    give the shift away. So a stay that begins on that day is left undated, unless it is the patient's only one.
    """
    stays: list[list[datetime]] = []
    for start in sorted(recording.start for recording in recordings if recording.start):
        if not stays or start - stays[-1][-1] > _LONGEST_BREAK_IN_A_STAY:
            stays.append([])
        stays[-1].append(start)
    return {start for stay in stays if len(stays) == 1 or (stay[0].month, stay[0].day) != (1, 1) for start in stay}


def _write_key(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    """Writes the key so that only its owner can ever read it."""
    usual = os.umask(0o077)
    try:
        write_csv(path, _KEY_COLUMNS, rows)
    finally:
        os.umask(usual)


def _write_subject(outputs: Outputs, name: str, marked: Marked, margin: float) -> list[list[Any]]:
    """Writes one patient's clips, and returns their rows of the key."""
    starts = _true_starts([entry.recording for entry, _ in marked])
    first_day = min((start.date() for start in starts), default=_EARLIEST)
    shift = _EARLIEST + timedelta(secrets.randbelow(_DAYS_TO_CHOOSE)) - first_day
    scans: list[list[str]] = []
    key = []
    for entry, marks in sorted(marked, key=lambda one: str(one[0].recording.start)):
        recording = entry.recording
        for start, stop in _stretches(recording, marks, margin):
            file = f"eeg/{name}_task-{_TASK}_run-{len(scans) + 1:02}"
            _write_clip(outputs, f"{name}/{file}", recording, marks, (start, stop))
            began = None
            if recording.start is not None and recording.start in starts:
                began = recording.start + shift + timedelta(seconds=start)
            scans.append([f"{file}_eeg.edf", f"{began:%Y-%m-%dT%H:%M:%S}" if began else "n/a"])
            renamed = [f"{new}={old}" for new, old in zip(_channel_names(recording), recording.channels) if new != old]
            days = shift.days if began else None
            key.append(
                [f"{name}/{file}_eeg.edf", entry.subject, entry.name, start, stop - start, days, "; ".join(renamed)]
            )
    write_csv(outputs.path(f"{name}/{name}_scans.tsv"), ["filename", "acq_time"], scans, "\t")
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


def write_clips(marked: Marked, margin: float, folder: Path, key: Path | None, synthetic: bool) -> pd.DataFrame:
    """Writes the EEG from `margin` seconds before each event to as many after it, and the key. Returns the key."""
    key = _key_path(folder, key)
    by_subject: dict[str, list[tuple[Entry, list[Annotation]]]] = {}
    for entry, marks in marked:
        if any(_stretches(entry.recording, marks, margin)):
            by_subject.setdefault(entry.subject, []).append((entry, marks))
    if not by_subject:
        raise InputError("There is no seizure and no detection to cut a clip around. Check --labels and --found.")
    patients = secrets.SystemRandom().sample(list(by_subject.values()), len(by_subject))
    names = [f"sub-{number:03}" for number in range(1, len(patients) + 1)]

    with writing(folder, "export") as outputs:
        _require_only_ours(outputs)
        rows = [
            row
            for name, own in zip(names, track(patients, "Patients"))
            for row in _write_subject(outputs, name, own, margin)
        ]
        title = "Clips of synthetic EEG" if synthetic else "Clips of EEG"
        write_json(outputs.path("dataset_description.json"), {"Name": title, "BIDSVersion": "1.9.0"})
        write_csv(outputs.path("participants.tsv"), ["participant_id"], [[name] for name in names], "\t")
        columns = {"trial_type": {"Levels": _MEANINGS}, "sample": {"Description": "The onset's sample, from 0"}}
        write_json(outputs.path(f"task-{_TASK}_events.json"), columns)
        write_text(outputs.path("README"), _README)
        _write_key(key, rows)
    if any(row[-1] for row in rows):
        warn("Channels that name no standard electrode are numbered instead, since a label may hold any text.")
    say(f"The key is {key}. It names the patients, so do not send it.")
    return pd.DataFrame(rows, columns=_KEY_COLUMNS)
