"""Fitting a trained detector to one patient or one site, from a few marked seizures or from seizure-free EEG alone."""

import copy
import dataclasses
import os
from collections.abc import Mapping, Sequence

import numpy as np
import torch

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.selection import apply_unlisted
from seizure_lightning.cohort.verdicts import unmeasured, with_verdicts
from seizure_lightning.console import say
from seizure_lightning.data.cohort_features import CohortFeatures
from seizure_lightning.data.recording_features import RecordingFeatures, identities_of, seconds_in
from seizure_lightning.errors import InputError, listing, require_choice, require_count, require_number, warn
from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.evaluation.trade_off import TradeOff
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.intervals import SECONDS_PER_DAY, SECONDS_PER_HOUR, total_length
from seizure_lightning.io.annotations.events import extent_of
from seizure_lightning.io.outputs import scratch_folder
from seizure_lightning.models.base import Detector
from seizure_lightning.models.callbacks import require_finite

Source = Cohort | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_DEFAULT_BUDGET = 12.0  # false alarms a day, for a model that was trained without a budget
_LEAST_BACKGROUND = 10  # seconds
_MOST_FLAGGED = 0.05  # of the background; an alarm that never ends would keep any budget
_LEVELS = 200  # thresholds that are tried


def _labelled(source: Source, unlisted: str) -> Cohort:
    require_choice("unlisted", unlisted, ["error", "background", "skip"])
    cohort = source if isinstance(source, Cohort) else read_cohort(source)
    unmarked = [entry.name for entry in cohort.entries if entry.events is None]
    none_is_left = unlisted == "skip" and len(unmarked) == len(cohort.entries)
    if unmarked and (unlisted == "error" or none_is_left):
        raise InputError(
            f"{cohort.name} has no annotation for {listing(unmarked, 8)}, which is not the same as no seizure. Give "
            "the marks with --labels, or say that it is free of seizures with --unlisted background "
            '(in Python, unlisted="background").'
        )
    labelled = apply_unlisted(cohort, unlisted, needs_labels=True)
    # Where a reader has only judged detections, a recording without any has its hours to add.
    judged = {entry.subject for entry in labelled.entries if labelled.extent(entry).picked}
    names = {entry.name for entry in labelled.entries}
    unread = [
        entry for entry in cohort.entries if entry.subject in judged and entry.events == [] and entry.name not in names
    ]
    return dataclasses.replace(labelled, entries=[*labelled.entries, *unread])


def _scores(model: Detector, recordings: Sequence[RecordingFeatures]) -> list[Timeline]:
    """Returns the raw scores of whole recordings, whatever of them was read."""
    return [model.timeline(dataclasses.replace(one.in_context(), unknown=())) for one in recordings]


def _counted_time(entries: Sequence[Entry], post: PostProcessing, raw: Sequence[Timeline]) -> dict[str, Entry]:
    """Returns the recordings by their names, with the time as known over which this detector's false alarms count."""
    detections = {timeline.name: post.events(post.apply(timeline)) for timeline in raw}
    return {entry.name: entry for entry in with_verdicts(entries, detections)}


def _decided(post: PostProcessing, raw: Sequence[Timeline], counted: Mapping[str, Entry]) -> list[Timeline]:
    """Returns the timelines decided as `detect` would, and with only the time that counts."""
    decided = [post.apply(timeline) for timeline in raw]
    return [
        dataclasses.replace(one, spans=counted[one.name].known, unmeasured=unmeasured(counted[one.name]))
        for one in decided
    ]


def _raised_threshold(
    post: PostProcessing, raw: Sequence[Timeline], counted: Mapping[str, Entry], per_day: float
) -> PostProcessing:
    """Returns `post` with the lowest threshold, from its own upwards, that keeps the budget and loses no seizure.

    A short sample cannot show a low rate, so one false alarm beyond the budget is put down to chance.
    """
    smoothed = _decided(post, raw, counted)
    trade_off = TradeOff(smoothed, post, {timeline.name: timeline.spans for timeline in raw})
    now = trade_off.at(post.threshold)
    allowed = 1 + per_day * now.seconds / SECONDS_PER_DAY

    def is_quiet(counts: alarms.Alarms) -> bool:
        return counts.false_alarms <= allowed and counts.flagged <= _MOST_FLAGGED * counts.seconds

    detected = np.concatenate([timeline.scores[timeline.detected & timeline.scored] for timeline in smoothed])
    if is_quiet(now):
        return post
    for level in np.unique(np.quantile(detected, np.linspace(0, 1, _LEVELS), method="nearest")):
        if level < post.threshold:
            continue
        higher = dataclasses.replace(post, threshold=float(np.nextafter(level, np.inf)))
        counts = trade_off.at(higher.threshold)
        if counts.found < now.found or level == detected.max():
            break
        post = higher
        if is_quiet(counts):
            return post
    warn(f"No threshold keeps to {per_day:g} false alarms a day on this EEG and still detects. Check it and its marks.")
    return post


def _report(when: str, post: PostProcessing, raw: Sequence[Timeline], counted: Mapping[str, Entry]) -> None:
    counts = alarms.count(_decided(post, raw, counted))
    say(f"{when}, at threshold {post.threshold:.3g}: {alarms.sentence(counts.to_dict())}")


def _fit(
    model: Detector, entries: Sequence[Entry], recordings: list[RecordingFeatures], per_day: float, seed: int
) -> None:
    assert model.post_processing is not None
    if seconds_in(recordings, seizure=False) < _LEAST_BACKGROUND:
        raise InputError(
            "There is no usable EEG outside the seizures to adapt to. Give recordings with some background."
        )
    if any(recording.clips for recording in recordings):
        raise InputError("Clips have no timeline to adapt on. Train on them instead, with init_from.")
    raw = _scores(model, recordings)
    counted = _counted_time(entries, model.post_processing, raw)
    _report("Before", model.post_processing, raw, counted)
    if any(extent_of(entry.marks, entry.recording.runs()).picked for entry in counted.values()):
        warn("Some detections have no verdict, so false alarms count only in the time that was read. Decide them all.")
    with torch.random.fork_rng(devices=[model.device] if model.device.type == "cuda" else []), torch.enable_grad():
        torch.manual_seed(seed)
        has_learned = model.adapt([recording for recording in recordings if recording.runs], seed)
    require_finite(model.eval())
    if not has_learned:
        say(f"The weights of {model.name} cannot learn from this, so only its threshold is adapted.")
    raw = _scores(model, recordings)
    model.post_processing = _raised_threshold(model.post_processing, raw, counted, per_day)
    _report("After", model.post_processing, raw, counted)
    if any(entry != counted[entry.name] for entry in entries):
        say("A new detection in time that nobody has read counts as false there.")
    hours = sum(total_length(recording.runs) for recording in recordings) / SECONDS_PER_HOUR
    say(f"It was adapted to {hours:.2g} h of this EEG, so these figures flatter it. Test it on other recordings.")


def adapted(model: Detector, source: Source, per_day: float | None, unlisted: str, seed: int) -> Detector:
    """Returns a copy of a fitted model that is adapted to a cohort. `TrainedDetector.adapt` describes the arguments."""
    assert model.row_extractor is not None
    require_count("seed", seed, low=0)
    if per_day is None:
        per_day = model.post_settings.false_alarms_per_day
    per_day = _DEFAULT_BUDGET if per_day is None else per_day
    require_number("false_alarms_per_day", per_day)
    cohort = _labelled(source, unlisted)

    changed = copy.deepcopy(model)
    changed.record = {}  # its figures were those of other weights
    changed.origin = "adapted to further EEG"
    changed.trained_on_synthetic = model.trained_on_synthetic or cohort.synthetic
    with scratch_folder() as folder:  # features that are used once do not belong in the user's cache
        features = CohortFeatures(cohort, model.row_extractor, FeatureCache(folder), model.device, with_copies=False)
        recordings = features.of_subjects(features.cohort.subjects)
        changed.learned_from = sorted({*changed.learned_from, *identities_of(recordings)})
        _fit(changed, features.cohort.entries, [one for one in recordings if one.rows.runs], per_day, seed)
    return changed
