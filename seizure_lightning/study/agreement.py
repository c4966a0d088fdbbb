"""`agree`: how far readers agree, second by second and event by event, each two on the time that both have read."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.options import Options, with_settings
from seizure_lightning.cohort.timeline import Layer, PatientTimeline, WholeMark, spans_of
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation.statistics import cohens_kappa, fleiss_kappa, over_patients
from seizure_lightning.intervals import SECONDS_PER_HOUR, Interval, Span, intersect, overlaps, subtract, total_length
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.events import UNLISTED, UNREAD, Event, first_second, seconds_of, whole_seconds
from seizure_lightning.io.annotations.sources import united
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.study import inputs
from seizure_lightning.study.inputs import Place
from seizure_lightning.study.readers import Reader, name_and_place, open_reader

_EVENT_COUNTS = ["first_events", "second_events", "first_matched", "second_matched"]
_DISAGREEMENT_COLUMNS = ["subject", "file", "onset", "duration", "seizure_by", "background_by"]


class Agreement(NamedTuple):
    """The tables of `agree`. The columns `*_low` and `*_high` bound 95% intervals over patients.

    Attributes:
        pairs: For each two readers, Cohen's `kappa` by second, and the share of their events that the other's overlap.
        overall: Fleiss' `kappa` of all readers, where all have read.
        patients: The figures of `pairs` for each patient.
        disagreements: Each stretch that only some call a seizure.
    """

    pairs: pd.DataFrame
    overall: pd.DataFrame
    patients: pd.DataFrame
    disagreements: pd.DataFrame


class _Calls(NamedTuple):
    """One reader's seizures of one patient, and those and the known time as whole seconds of the patient's axis."""

    seizures: list[WholeMark]
    seconds: list[Interval]
    known: list[Interval]

    @classmethod
    def of(cls, layer: Layer) -> "_Calls":
        """Returns the calls in a layer."""
        known = _whole(layer.known)
        return cls(layer.seizures, intersect(_whole(spans_of(layer.seizures)), known), known)


def _whole(spans: Sequence[Span]) -> list[Interval]:
    return seconds_of(Event(start, stop - start) for start, stop in spans)


def _compare(first: _Calls, second: _Calls) -> list[int]:
    """Returns the seconds called a seizure by neither, by the second, by the first and by both, and `_EVENT_COUNTS`."""
    common = intersect(first.known, second.known)
    both = intersect(first.seconds, second.seconds)
    alone = [total_length(intersect(one.seconds, common)) - total_length(both) for one in (second, first)]
    seconds = [total_length(common) - sum(alone) - total_length(both), *alone, total_length(both)]
    return [
        *seconds,
        *(sum(mark.meets(spans) for mark in one.seizures) for spans in (common, both) for one in (first, second)),
    ]


def _stretches(calls: Sequence[_Calls]) -> Iterator[tuple[int, int, list[bool], list[bool]]]:
    """Yields the stretches in which no reader's call changes, with who says seizure and who says background."""
    edges = sorted({edge for one in calls for span in (*one.seconds, *one.known) for edge in span})
    for start, stop in itertools.pairwise(edges):
        seizure = [overlaps(one.seconds, start, stop) for one in calls]
        yield start, stop, seizure, [overlaps(one.known, start, stop) and not says for one, says in zip(calls, seizure)]


def _votes(
    timeline: PatientTimeline, calls: Sequence[_Calls], names: Sequence[str]
) -> tuple[np.ndarray, list[list[Any]]]:
    """Returns the seconds that so many call a seizure where all have read (readers + 1,), and the disagreements."""
    votes = np.zeros(len(calls) + 1, int)
    disagreements = []
    for start, stop, seizure, background in _stretches(calls):
        if sum(seizure) + sum(background) == len(calls):
            votes[sum(seizure)] += stop - start
        if any(seizure) and any(background):
            file = timeline.file_at(start + 0.5)
            sides = ["; ".join(itertools.compress(names, side)) for side in (seizure, background)]
            disagreements.append(
                [timeline.subject, file.entry.name, start - first_second(file.offset), stop - start, *sides]
            )
    return votes, disagreements


def _event_agreement(counts: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return counts[..., 2:].sum(-1) / counts[..., :2].sum(-1)


def _estimate(name: str, statistic: Callable[[np.ndarray], np.ndarray], counts: np.ndarray) -> dict[str, float]:
    figures = over_patients(statistic, counts) if len(counts) > 0 else [np.nan] * 3
    return dict(zip([name, f"{name}_low", f"{name}_high"], figures))


def _pair(first: str, second: str, by_patient: Mapping[str, list[int]]) -> tuple[dict[str, Any], pd.DataFrame]:
    """Returns two readers' row, and their rows by patient, given what `_compare` has counted."""
    read = {subject: counts for subject, counts in by_patient.items() if sum(counts[:4]) > 0}
    seconds, events = np.hsplit(np.array(list(read.values()), int).reshape(-1, 8), 2)
    who = {"first": first, "second": second}
    row = (
        who
        | _estimate("kappa", cohens_kappa, seconds)
        | _estimate("event_agreement", _event_agreement, events)
        | dict(zip(_EVENT_COUNTS, events.sum(0)))
        | {"hours": seconds.sum() / SECONDS_PER_HOUR, "patients": len(read)}
    )
    figures = {"kappa": cohens_kappa(seconds), "event_agreement": _event_agreement(events)}
    return row, pd.DataFrame({"subject": list(read), **who, **figures, "hours": seconds.sum(1) / SECONDS_PER_HOUR})


def _measure(timelines: Sequence[PatientTimeline], readers: Sequence[Reader]) -> Agreement:
    names = [reader.name for reader in readers]
    by_pair: dict[tuple[str, str], dict[str, list[int]]] = {pair: {} for pair in itertools.combinations(names, 2)}
    votes = []
    disagreements = []
    for timeline in track(timelines, "Patients"):
        own = [file.entry.name for file in timeline.files]
        layers = [
            timeline.layer(reader.readings[name] for name in own if name in reader.readings) for reader in readers
        ]
        calls = list(map(_Calls.of, layers))
        for by_patient, two in zip(by_pair.values(), itertools.combinations(calls, 2)):
            by_patient[timeline.subject] = _compare(*two)
        of_patient, rows = _votes(timeline, calls, names)
        votes += [of_patient] if of_patient.any() else []
        disagreements += rows
    pairs, patients = zip(*(_pair(*pair, by_patient) for pair, by_patient in by_pair.items()))
    counted = np.array(votes, int).reshape(-1, len(names) + 1)
    overall = {"readers": "; ".join(names), **_estimate("kappa", fleiss_kappa, counted)}
    overall |= {"hours": counted.sum() / SECONDS_PER_HOUR, "patients": len(votes)}
    return Agreement(
        pd.DataFrame(pairs),
        pd.DataFrame([overall]),
        pd.concat([table for table in patients if len(table) > 0] or patients, ignore_index=True),
        pd.DataFrame(disagreements, columns=_DISAGREEMENT_COLUMNS),
    )


def _refuse_one_as_two(named: Sequence[tuple[str, Path]], readers: Sequence[Reader]) -> None:
    """Refuses two readers whose marks are the same rows, since they would agree whatever those say."""
    for ((_, place), one), ((_, other_place), other) in itertools.combinations(zip(named, readers), 2):
        if place.samefile(other_place) and not (one.is_picked and other.is_picked):
            idle = other if one.is_picked else one
            raise InputError(
                f"{one.name} and {other.name} would be the same marks: the name {idle.name} "
                f"picks no rows of {place}. Give each a place of their own, or the name that its column `reader` has."
            )


def _settle_unlisted(cohort: Cohort, readers: Sequence[Reader], unlisted: str | None) -> None:
    """Decides what it means that a table has no row for a recording. Leaving that one out could hide a disagreement."""
    for reader, entry in itertools.product(readers, cohort.entries):
        if not reader.lists_only_seizures:
            continue
        if unlisted == "background":
            reader.readings[entry.name] = reader.readings.get(entry.name, entry.with_marks([])).as_background()
        has_seizure = any(entry.name in other.readings and other.readings[entry.name].events for other in readers)
        if unlisted is None and has_seizure and entry.name not in reader.readings:
            raise InputError(
                f"{reader.name} has no marks for {entry.name}, in which another has a seizure. Pass --unlisted "
                "background if such recordings were read and hold none, or --unlisted skip if they were not read."
            )


def _write_consensus(outputs: Outputs, cohort: Cohort, readers: Sequence[Reader], rule: str) -> None:
    """Writes labels as `review` keeps them, since those can say that some time is unread."""
    for number, entry in enumerate(track(cohort.entries, "Consensus")):
        readings = {
            reader.name: reader.readings[entry.name].marks for reader in readers if entry.name in reader.readings
        }
        if not readings:
            continue
        recording = entry.recording
        events = united(readings, rule, entry.name)
        unread = whole_seconds(event for event in events if event.type in (UNREAD, UNLISTED))
        said = [reviews.Mark.of(event) for event in events if event.type not in (UNREAD, UNLISTED)]
        marks = {str(key): mark._replace(by=f"consensus ({rule})") for key, mark in enumerate(said)}
        read = subtract([(0, math.ceil(recording.duration))], unread)
        labels = reviews.Labels(
            entry.name, entry.subject, recording.duration, reviews.fingerprint(recording), marks, read
        )
        reviews.write_labels(outputs.path(f"consensus/{number}-{Path(entry.name).stem[:50]}{reviews.SUFFIX}"), labels)


def agree(
    source: Place,
    readers: Sequence[Place] | Mapping[str, Place],
    output: Place | None = None,
    *,
    consensus: str | None = None,
    unlisted: str | None = None,
    **reading: Any,
) -> Agreement:
    """Measures how far two or more readers agree. No sample of EEG is read.

    Args:
        source: A recording, or a cohort's folder.
        readers: Where each reader's marks are, perhaps by name: `review`'s labels, a label table, event files, what
            `detect` wrote, or `source` itself for its own marks.
        output: A folder for the tables.
        consensus: "any", "majority" or "all" also writes labels to `output/consensus`. A detector has no vote in them.
        unlisted: Whether a recording that a reader's table leaves out is "background", or is to "skip" as unread.
        **reading: The settings of `read_cohort`.

    Raises:
        InputError: If there is no second that two readers have read.
    """
    if isinstance(readers, Mapping):
        named = [(name, inputs.as_path(place)) for name, place in readers.items()]
    else:
        named = [name_and_place(str(place)) for place in readers]
    names = [name for name, _ in named]
    if len(set(names)) < max(2, len(names)):
        raise InputError(f"Give two or more readers with different names, as in A=PATH B=PATH, not {listing(names)}.")
    options = with_settings(Options(), {**reading, "consensus": consensus})
    cohort = inputs.open_cohort(source, "skip", {**reading, "consensus": consensus})
    opened = [open_reader(name, place, cohort, inputs.as_path(source), options) for name, place in named]
    _refuse_one_as_two(named, opened)
    _settle_unlisted(cohort, opened, unlisted)
    voters = [reader for reader in opened if not reader.is_detector]
    if consensus and len(voters) < 2:
        raise InputError("A consensus needs two readers who are no detector. Add one, or pass --detections-as-marks.")

    timelines = inputs.timelines(cohort)
    result = _measure(timelines, opened)
    if not result.pairs["hours"].any():
        raise InputError(f"No second of {source} was read by two of {listing(names)}. Check their marks.")
    recorded = sum(total_length(timeline.recorded) for timeline in timelines)
    if (left_out := recorded - result.pairs["hours"].min() * SECONDS_PER_HOUR) >= len(cohort.entries):
        warn(
            f"Each pair is compared where both have read, which leaves out up to {left_out:,.0f} of {recorded:,.0f} s."
        )
    if output is not None:
        with writing(inputs.as_path(output), "agree") as outputs:
            for name, table in zip(["agreement", "overall_agreement", "patient_agreement", "disagreements"], result):
                inputs.save_table(outputs, f"{name}.csv", table)
            if consensus:
                _write_consensus(outputs, cohort, voters, consensus)
    return result
