"""The recordings that a fold's models are tried on: real ones as they are, and SYNTHETIC alterations of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

import seizure_lightning as sl
from scalp_checks import alterations
from scalp_checks.cohorts import SEIZURE_FREE, Cohorts
from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.recordings.base import Recording

_RATE = 128  # Hz, of the seizure-free cohorts
_TRIES = 20  # of each kind of join, in each fold
_ARTEFACT_TRIES = 10
_CLIP = 30  # seconds


class Probe(NamedTuple):
    """A recording of some `kind`, with its marks (seconds,). Only the seconds in `counted` are looked at."""

    kind: str
    subject: str
    recording: Recording
    seizure: np.ndarray
    counted: slice = slice(None)


def _as_it_is(kind: str, entry: Entry, recording: Recording | None = None) -> Probe:
    marks = seizure_seconds(entry.events or [], entry.recording.seconds)
    return Probe(kind, entry.subject, recording or entry.recording, marks)


def _made(kind: str, entry: Entry, x: np.ndarray, is_seizure: bool = False, counted: slice = slice(None)) -> Probe:
    recording = alterations.like(entry.recording, x)
    return Probe(kind, entry.subject, recording, np.full(recording.seconds, is_seizure), counted)


def plain(cohorts: Cohorts, fold: int) -> Iterator[Probe]:
    """Yields the held-out patients and the held-out seizure-free cohort."""
    for name in ("siena", "chbmit"):
        yield from (_as_it_is(name, entry) for entry in cohorts.held_out(name, fold))
    yield from (_as_it_is("as recorded", entry) for entry in cohorts.entries[SEIZURE_FREE[fold]])


def _long_seizures(entry: Entry, causal: bool) -> Iterator[Probe]:
    """Yields a patient's seizures, repeated between minutes of their own background."""
    recording = alterations.low_passed(entry.recording)
    entry = entry._replace(recording=recording)
    x = recording.read(0, recording.seconds)
    marks = seizure_seconds(entry.events or [], recording.seconds).repeat(_RATE)

    def minutes(*lengths: int) -> np.ndarray:
        kinds = zip([~marks, marks, ~marks], lengths)
        return np.hstack([alterations.repeated(x[:, kind], length * 60 * _RATE) for kind, length in kinds])

    if causal:
        yield _made("minutes 10 to 20", entry, minutes(10, 20, 0), True, slice(1200, 1800))
    else:
        yield _made("an hour", entry, minutes(10, 60, 10), True, slice(600, 4200))
        yield _made("ten minutes alone", entry, minutes(0, 10, 0), True)


def _of_patients(cohorts: Cohorts, fold: int, causal: bool) -> Iterator[Probe]:
    patients = cohorts.held_out("siena", fold) + cohorts.held_out("chbmit", fold)
    for entry in patients:
        yield _as_it_is("low-passed", entry, alterations.low_passed(entry.recording))
        for onset, end in intervals_of(seizure_seconds(entry.events or [], entry.recording.seconds)):
            start = max(onset, (onset + end - _CLIP) // 2)
            yield _made("clip", entry, entry.recording.read(start, min(end, start + _CLIP)), True)
    for entry in {entry.subject: entry for entry in reversed(patients)}.values():
        yield from _long_seizures(entry, causal)
    yield from (_as_it_is("onsets", entry) for entry in cohorts.held_out("onsets", fold))


def _of_intensive_care(cohorts: Cohorts, fold: int, ordinary: list[Entry]) -> Iterator[Probe]:
    for number, entry in enumerate(cohorts.held_out("icu", fold)):
        clip = entry.recording
        rate = round(clip.sfreq)
        yield _as_it_is("icu", entry)
        yield _made(
            "icu repeated", entry, alterations.repeated(clip.read(0, clip.seconds), 180 * rate), bool(entry.events)
        )
        if entry.subject in cohorts.with_a_pattern:
            pattern = signal.resample_poly(clip.read(0, clip.seconds, SCALP), _RATE, rate, axis=1, padtype="line")
            before = ordinary[number % len(ordinary)].recording.read(0, 120, SCALP)
            x = np.hstack([before, alterations.repeated(pattern - pattern.mean(1, keepdims=True), 600 * _RATE)])
            recording = sl.read_recording(x, channels=SCALP, sfreq=_RATE)
            yield Probe("beside a pattern", entry.subject, recording, np.zeros(recording.seconds, bool), slice(120))


def _of_changes(ordinary: list[Entry], rng: np.random.Generator) -> Iterator[Probe]:
    for _ in range(_TRIES):
        first, second = (ordinary[index] for index in rng.choice(len(ordinary), 2, replace=False))
        x = first.recording.read(0, 150)
        yield _made("join", first, np.hstack([x, second.recording.read(0, 150, first.recording.channels)]))
        yield _made("step", first, np.hstack([x[:, : 75 * _RATE], 4 * x[:, 75 * _RATE :]]))
    for name, add in alterations.ARTEFACTS.items():
        for index in rng.choice(len(ordinary), _ARTEFACT_TRIES):
            x = ordinary[index].recording.read(0, 150).copy()
            add(x, _RATE, x.shape[1] // 2, rng)
            yield _made(name, ordinary[index], x)


def everything(cohorts: Cohorts, fold: int, causal: bool) -> Iterator[Probe]:
    """Yields all that a fold's models have not seen."""
    yield from plain(cohorts, fold)
    free = cohorts.entries[SEIZURE_FREE[fold]]
    for entry in free:
        x = entry.recording.read()
        yield from (_made(name, entry, change(x, _RATE)) for name, change in alterations.EQUIPMENT.items())
    yield from (_as_it_is("headset", entry) for entry in cohorts.entries["headset"])
    yield from _of_patients(cohorts, fold, causal)
    ordinary = list({entry.subject: entry for entry in free if entry.recording.seconds >= 150}.values())
    yield from _of_intensive_care(cohorts, fold, ordinary)
    yield from _of_changes(ordinary, np.random.default_rng(fold))
