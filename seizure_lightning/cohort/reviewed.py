"""Giving a cohort the labels that `review` has kept in a folder."""

import dataclasses
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePosixPath

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.events import UNREAD, Event
from seizure_lightning.io.annotations.reviews import Labels
from seizure_lightning.io.files import readable

#: Labels with the file that they were read from, by their recording's `name`.
Matched = dict[str, tuple[Path, Labels]]


def _shared_ending(first: str, second: str) -> int:
    """Returns how many of the last parts of two paths are the same."""
    ours, theirs = (PurePosixPath(readable(name)).parts[::-1] for name in (first, second))
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(ours, theirs))))


def _owner(labels: Labels, copies: Sequence[Entry]) -> Entry | None:
    """Returns the one among recordings with the same samples whose path is most like the one that was reviewed."""
    likeness = [_shared_ending(entry.name, labels.recording) for entry in copies]
    best = [entry for entry, value in zip(copies, likeness) if value == max(likeness)]
    return best[0] if len(best) == 1 else None


def match(entries: Sequence[Entry], folder: Path) -> Matched:
    """Finds each recording's labels by its content, so that it may have been moved or renamed since its review."""
    by_fingerprint: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.recording.files:
            by_fingerprint.setdefault(reviews.fingerprint(entry.recording), []).append(entry)

    matched: Matched = {}
    strays: list[str] = []
    label_files = reviews.label_files(folder) if folder.is_dir() else [folder]
    for path in label_files:
        labels = reviews.read_labels(path)
        owner = _owner(labels, by_fingerprint.get(labels.fingerprint, []))
        if owner is None:
            strays.append(labels.recording)
        elif owner.recording.name in matched:
            other, _ = matched[owner.recording.name]
            raise InputError(f"{other} and {path} both label {owner.name}. Move one of them away.")
        else:
            matched[owner.recording.name] = (path, labels)
    if strays:
        warn(
            f"{folder} has labels for {listing(strays, 6)}, which are not used: those recordings are not among the "
            "ones given, or their samples have changed since they were reviewed."
        )
    return matched


def with_reviews(cohorts: Sequence[Cohort], folder: Path, keep_marks: bool) -> list[Cohort]:
    """Returns cohorts with the reviewed marks in place of their own.

    Args:
        cohorts: The recordings. A cohort that nobody has reviewed stays as it is, if it stands beside a reviewed one.
        folder: Where `review` has kept the labels.
        keep_marks: Whether a recording's marks stand if it has no review. Otherwise nothing is known of it.
    """
    matched = match([entry for cohort in cohorts for entry in cohort.entries], folder)
    result = []
    for cohort in cohorts:
        is_reviewed = any(entry.recording.name in matched for entry in cohort.entries)
        result.append(_relabelled(cohort, matched, keep_marks) if is_reviewed or not matched else cohort)
    return result


def _relabelled(cohort: Cohort, matched: Matched, keep_marks: bool) -> Cohort:
    entries = []
    for entry in cohort.entries:
        if entry.recording.name in matched:
            _, labels = matched[entry.recording.name]
            entry = entry.with_marks(labels.events())
        elif entry.events is None or not keep_marks:
            entry = entry.with_marks([Event(0, entry.recording.duration, type=UNREAD)])
        entries.append(entry)
    return dataclasses.replace(cohort, entries=entries)
