"""`burden`: a cohort's seizures one by one, and how much of each patient's time they take."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seizure_lightning.cohort.timeline import TRUE_CLOCK, Layer, PatientTimeline, WholeMark, spans_of, union
from seizure_lightning.console import track
from seizure_lightning.errors import InputError
from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.saved_detections import SavedDetections, for_counting, judged
from seizure_lightning.intervals import SECONDS_PER_HOUR, Span, total_length
from seizure_lightning.io.outputs import writing
from seizure_lightning.study import inputs
from seizure_lightning.study.days import Stay, plot_days
from seizure_lightning.study.inputs import Place
from seizure_lightning.study.status import is_status, seconds_before, worst_hour

_WHERE = ["subject", "file", "onset", "duration", "start"]
_WHAT = ["type", "channels", "marked_by"]
_COUNTS = ["seizures", "unsure", "patterns", "detections", "found", "missed", "false", "false_alarms"]


class Burden(NamedTuple):
    """The tables of `burden`. What is unknown is empty.

    Attributes:
        events: One row for each marked seizure, and for each detection that overlaps none.
        patients: One row for each patient.
        hourly: One row for each hour of a patient in which anything was recorded.
        patterns: One row for each periodic or rhythmic pattern, and for each unsure mark.
    """

    events: pd.DataFrame
    patients: pd.DataFrame
    hourly: pd.DataFrame
    patterns: pd.DataFrame


class _Patient:
    """One patient's marks and detections. The seizures are the marks or, if nobody has read any EEG, the detections."""

    def __init__(self, timeline: PatientTimeline, results: Mapping[str, SavedDetections]) -> None:
        self._timeline = timeline
        self._marks = timeline.layer()
        entries = [file.entry for file in timeline.files if file.entry.name in results]
        self._detector = timeline.layer(results[entry.name].as_reading(entry) for entry in entries)
        self._has_results = bool(entries)
        self._was_run = union(
            span
            for file in timeline.files
            if file.entry.name in results
            for span in file.shifted(results[file.entry.name].spans)
        )
        self._source = "marks" if self._marks.known else "detector" if entries else None
        self._counted: Layer = self._detector if self._source == "detector" else self._marks
        self._events = sorted(self._with_status(), key=lambda event: event[0].mark.onset)

    def _with_status(self) -> list[tuple[WholeMark, str | None, str]]:
        """Returns each event with its status and its source. One has a status only where the other side has a say."""
        marked = spans_of(self._marks.seizures)
        detected = spans_of(self._detector.seizures)
        events: list[tuple[WholeMark, str | None, str]] = []
        for mark in self._marks.seizures:
            events.append(
                (mark, "found" if mark.meets(detected) else "missed" if mark.meets(self._was_run) else None, "marks")
            )
        for detection in self._detector.seizures:
            if not detection.meets(marked):
                is_read = detection.meets(self._marks.known) and not detection.meets(self._marks.unknown)
                events.append((detection, "false" if is_read else None, "detector"))
        return events

    def _describe(self, whole: WholeMark) -> dict[str, Any]:
        file, mark = whole.parts[0].file, whole.mark
        return {
            "subject": self._timeline.subject,
            "file": file.entry.name,
            "onset": round(mark.onset - file.offset, 6),
            "duration": whole.seconds,
            "start": self._timeline.moment(file, mark.onset),
            "confidence": mark.confidence,
            "type": mark.type,
            "channels": ",".join(mark.channels) or None,
            "marked_by": mark.source or None,
        }

    def event_rows(self) -> list[dict[str, Any]]:
        """Returns the patient's rows of `events`."""
        return [self._describe(whole) | {"status": status, "source": source} for whole, status, source in self._events]

    def pattern_rows(self) -> list[dict[str, Any]]:
        """Returns the patient's rows of `patterns`."""
        others = [*self._marks.patterns, *self._marks.doubts]
        return list(map(self._describe, sorted(others, key=lambda whole: whole.mark.onset)))

    def _burden(self) -> dict[str, Any]:
        """Returns the figures of the known seizures. That there are none is not said while status is not ruled out."""
        seizures = self._counted.seizures
        status = is_status(self._counted) if self._source else None
        burden = {
            "seizures": len(seizures),
            "seizure_seconds": round(sum(seizure.seconds for seizure in seizures), 6),
            "longest_seconds": max((seizure.seconds for seizure in seizures), default=0.0),
            "worst_hour_share": worst_hour(spans_of(seizures)) / SECONDS_PER_HOUR,
        }
        if not seizures and status is None:
            burden = dict.fromkeys(burden, np.nan)
        if self._counted.may_count_twice:
            burden |= {"seizures": np.nan, "longest_seconds": np.nan}
        return burden | {"status_epilepticus": status}

    def row(self, counts: alarms.Alarms) -> dict[str, Any]:
        """Returns the patient's row, given the detector's counts."""
        statuses = [status for _, status, _ in self._events]
        compared: dict[str, Any] = {status: statuses.count(status) for status in ("found", "missed", "false")}
        compared |= {
            "false_alarms": counts.false_alarms if counts.seconds else None,
            "false_alarms_per_day": counts.per_day,
        }
        is_read = bool(self._marks.known)
        patterns = self._marks.patterns
        return {
            "subject": self._timeline.subject,
            "files": len(self._timeline.files),
            "hours": total_length(self._timeline.recorded) / SECONDS_PER_HOUR,
            "hours_read": total_length(self._marks.known) / SECONDS_PER_HOUR,
            "hours_scored": total_length(self._detector.known) / SECONDS_PER_HOUR if self._has_results else np.nan,
            "source": self._source,
            **self._burden(),
            "detections": len(self._detector.seizures) if self._detector.known else None,
            **(compared if is_read and self._has_results else dict.fromkeys(compared)),
            "unsure": len(self._marks.doubts) if is_read or self._marks.doubts else None,
            "patterns": len(patterns) if is_read or patterns else None,
            "pattern_seconds": round(total_length(spans_of(patterns)), 6) if is_read or patterns else np.nan,
        }

    def hour_rows(self) -> list[dict[str, Any]]:
        """Returns the patient's rows of `hourly`. The hours are the clock's, or else count from a file's start."""
        timeline = self._timeline
        file_in = {
            hour: file
            for file in timeline.files
            for hour in range(int(file.offset // SECONDS_PER_HOUR), math.ceil(file.end / SECONDS_PER_HOUR))
        }
        starts = SECONDS_PER_HOUR * np.array(sorted(file_in), float)

        def seconds_of(spans: Sequence[Span]) -> list[float]:
            return (seconds_before(spans, starts + SECONDS_PER_HOUR) - seconds_before(spans, starts)).round(6).tolist()

        layers = [self._counted.seizures, self._marks.patterns, self._detector.seizures]
        times = [timeline.recorded, self._counted.known, self._detector.known, *map(spans_of, layers)]
        rows = []
        for hour, recorded, known, scored, seizure, pattern, detected in zip(sorted(file_in), *map(seconds_of, times)):
            file = file_in[hour]
            is_dated = file.clock == TRUE_CLOCK
            start = timeline.moment(file, hour * SECONDS_PER_HOUR)
            if recorded > 0:
                rows.append(
                    {
                        "subject": timeline.subject,
                        "start": start and start.replace(microsecond=0),
                        "file": None if is_dated else file.entry.name,
                        "hour": hour - int((timeline.files[0] if is_dated else file).offset // SECONDS_PER_HOUR),
                        "source": self._source,
                        "recorded_seconds": recorded,
                        "known_seconds": known,
                        "seizure_seconds": seizure if known or seizure else np.nan,
                        "pattern_seconds": pattern if pattern or (known and self._source == "marks") else np.nan,
                        "detected_seconds": detected if scored else np.nan,
                    }
                )
        return rows

    def stay(self) -> Stay:
        """Returns what the picture shows of the patient."""
        spans = {"unread": self._timeline.recorded, "read": self._marks.known}
        spans |= {"pattern": spans_of(self._marks.patterns), "unsure": spans_of(self._marks.doubts)}
        for whole, status, source in self._events:
            spans.setdefault(status or ("marked" if source == "marks" else "detected"), []).extend(whole.spans)
        return Stay(self._timeline, spans)


def burden(
    source: Place, found: Place | None = None, output: Place | None = None, *, unlisted: str = "skip", **reading: Any
) -> Burden:
    """Lists a cohort's seizures, and sums them up for each patient and each hour. No sample of EEG is read.

    Args:
        source: A recording, or a cohort's folder.
        found: What `detect` wrote for it, or a run's folder. Each mark is then found or missed, and a detection that
            overlaps no mark is false.
        output: A folder for the tables and the picture.
        unlisted: With "background", a recording without annotation has no seizure.
        **reading: The settings of `read_cohort`, such as `labels`.

    Raises:
        InputError: If there are neither marks nor detections.
    """
    if output is not None and inputs.as_path(output).resolve() == inputs.as_path(source).resolve():
        raise InputError(f"In {source} itself, events.csv would be taken for its label table. Choose another output.")
    cohort = inputs.open_cohort(source, unlisted, reading)
    inputs.warn_of_unread(cohort)
    results = inputs.detections(cohort, found)
    if not results and not any(entry.known or any(mark.source for mark in entry.others) for entry in cohort.entries):
        raise InputError(f"{source} has no marks. Give them with --labels, or the detections with --found.")
    patients = [_Patient(timeline, results) for timeline in track(inputs.timelines(cohort), "Patients")]
    counts = [alarms.count(judged(entries, results)) for entries in for_counting(cohort, results).values()]
    tables = Burden(
        pd.DataFrame(
            [row for one in patients for row in one.event_rows()],
            columns=[*_WHERE, "status", "source", "confidence", *_WHAT],
        ),
        pd.DataFrame(map(_Patient.row, patients, counts)).astype(dict.fromkeys(_COUNTS, "Int64")),
        pd.DataFrame([row for patient in patients for row in patient.hour_rows()]),
        pd.DataFrame([row for patient in patients for row in patient.pattern_rows()], columns=[*_WHERE, *_WHAT]),
    )
    if output is not None:
        with writing(inputs.as_path(output), "burden") as outputs:
            for name, table in tables._asdict().items():
                inputs.save_table(outputs, f"{name}.csv", table)
            plot_days(outputs.path, [patient.stay() for patient in patients], cohort.synthetic)
    return tables
