"""What users do beyond detecting: reading the side, and adapting. Each person has the fold that held them out."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from scalp_checks import alterations
from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.evaluation import alarms, metrics
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.channels import positions
from seizure_lightning.io.channels.names import parse

Figures = dict[str, float]
Detectors = Mapping[str, TrainedDetector]  # by the subject whom they have not seen
#: The side of the seizures in Siena's one-sided patients, from that database's subject_info.csv. 1 is the right.
_SIDES = {"PN00": 1, "PN03": 1, "PN11": 1, "PN17": 1} | dict.fromkeys(
    ["PN01", "PN05", "PN06", "PN07", "PN09", "PN12", "PN13", "PN14", "PN16"], -1
)


def timeline(detector: TrainedDetector, entry: Entry) -> Timeline:
    """Returns a detector's decisions on an entry."""
    found = detector.detect(entry.recording)
    seconds = len(found.scores)
    marked = seizure_seconds(entry.events or [], seconds)
    return Timeline(found.scores, marked, [(0, seconds)], seizure_seconds(found.events, seconds))


def mean_mcc(timelines: Sequence[Timeline]) -> float:
    """Returns the mean MCC of some timelines, each of one patient."""
    return float(np.mean([metrics.per_second([one])["mcc"] for one in timelines]))


def sides(detectors: Detectors, entries: Sequence[Entry]) -> Figures:
    """Returns on which side the first named channel lies, over the detections of marked seizures."""
    agreement = []
    mirrors = []
    for entry in entries:
        if entry.subject not in _SIDES:
            continue
        marked = seizure_seconds(entry.events or [], entry.recording.seconds)
        detector = detectors[entry.subject]
        in_mirror = {event.onset: event for event in detector.detect(alterations.mirrored(entry.recording)).events}
        for event in detector.detect(entry.recording).events:
            if marked[int(event.onset) : int(event.end)].any():
                image = in_mirror.get(event.onset)
                mirrors.append(image is not None and _is_mirrored(event.channels[0], image.channels[0]))
                agreement.append(np.sign(positions.centre(parse(event.channels[0])).right) * _SIDES[entry.subject])
    return {
        "Side: detections": len(agreement),
        "Side: correct, share": agreement.count(1) / len(agreement),
        "Side: wrong, share": agreement.count(-1) / len(agreement),
        "Side: mirrored with the EEG, share": float(np.mean(mirrors)),
    }


def _is_mirrored(first: str, second: str) -> bool:
    on_midline = first == second and positions.centre(parse(first)).right == 0
    return on_midline or positions.are_mirror_images(parse(first), parse(second))


def _part(entry: Entry, start: int, stop: int) -> Entry:
    """Returns some seconds of an entry as a recording of their own."""
    recording = alterations.like(entry.recording, entry.recording.read(start, stop))
    events = [event._replace(onset=event.onset - start) for event in entry.events or [] if start <= event.onset < stop]
    return entry._replace(recording=recording, events=events)


def adapting_to_a_patient(detectors: Detectors, cohort: Cohort, others: Sequence[Entry]) -> Figures:
    """Adapts to the first half of each patient's seizures, and tests on the rest and on some seizure-free EEG."""
    later: dict[str, list[Timeline]] = {"before": [], "after": []}
    normal: dict[str, list[Timeline]] = {"before": [], "after": []}
    for number, entry in enumerate(cohort.entries):
        events = entry.events or []
        if len(events) < 2:
            continue
        half = len(events) // 2
        cut = int(events[half - 1].end + events[half].onset) // 2
        detector = detectors[entry.subject]
        adapted = detector.adapt(dataclasses.replace(cohort, entries=[_part(entry, 0, cut)]))
        unseen = [other for other in others if detectors[other.subject] is detector][number % 8 :: 8]
        for when, model in (("before", detector), ("after", adapted)):
            whole = timeline(model, entry)
            later[when].append(dataclasses.replace(whole, spans=[(cut, len(whole.scores))]))
            normal[when] += [timeline(model, other) for other in unseen]
    figures = {"Adapting to a patient: later seizures": float(alarms.count(later["after"]).seizures)}
    for when in later:
        figures[f"  found {when}"] = alarms.count(later[when]).found
        figures[f"  MCC {when}"] = mean_mcc(later[when])
        figures[f"  false alarms a day on other people {when}"] = alarms.count(normal[when]).per_day or 0
    return figures


def headset(detectors: Detectors, cohort: Cohort, patients: Sequence[Entry]) -> Figures:
    """Returns the effect of adapting to half of the headset's people on the other half."""
    other_half: dict[str, list[Timeline]] = {"before": [], "after": []}
    found = 0
    for fold, detector in enumerate(dict.fromkeys(detectors.values())):
        plain = [timeline(detector, entry) for entry in cohort.entries]
        adapted = detector.adapt(dataclasses.replace(cohort, entries=cohort.entries[fold % 2 :: 2]))
        rest = slice(1 - fold % 2, None, 2)
        other_half["before"] += plain[rest]
        other_half["after"] += [timeline(adapted, entry) for entry in cohort.entries[rest]]
        held_out = [entry for entry in patients if detectors[entry.subject] is detector]
        found += alarms.count([timeline(adapted, entry) for entry in held_out]).found
    return {
        **{f"Headset: alarms a day {when}": alarms.count(of).per_day or 0 for when, of in other_half.items()},
        "  seizures found after adapting": found,
    }
