"""What the study's commands share: opening a cohort without its samples, finding its detections, and saving tables."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.identity import twins_by_header
from seizure_lightning.cohort.layouts import read_each
from seizure_lightning.cohort.options import Options, with_settings
from seizure_lightning.cohort.selection import combine
from seizure_lightning.cohort.timeline import PatientTimeline, timelines_of
from seizure_lightning.errors import InputError, listing, require_choice, warn
from seizure_lightning.evaluation.saved_detections import SavedDetections, find_results
from seizure_lightning.io.files import write_csv
from seizure_lightning.io.outputs import Outputs

_CLOCK_SLIP = 1  # second for each file; a header gives its start no more exactly
Place = str | os.PathLike[str]


def as_path(place: Place) -> Path:
    """Returns a path with its "~" resolved."""
    return Path(place).expanduser()


def require_outside(source: Place, folder: Path) -> None:
    """Raises an `InputError` if files in `folder` would later be read as the source's own recordings or marks."""
    source, folder = as_path(source).resolve(), folder.resolve()
    if source in (folder, *folder.parents) or (source.is_file() and folder == source.parent):
        raise InputError(f"{folder} lies with {source}, whose marks the new files would become. Choose another output.")


def open_cohort(source: Place, unlisted: str, reading: Mapping[str, Any]) -> Cohort:
    """Returns the recordings with their marks, from their headers alone. Files that cannot be used are named.

    Args:
        source: A recording, or a cohort's folder.
        unlisted: With "background", a recording without annotation has no seizure. With "skip", nothing is known of it.
        reading: Fields of `Options`.
    """
    require_choice("unlisted", unlisted, ["skip", "background"])
    cohort = combine(read_each([source], with_settings(Options(), reading), twins_by_header))[0]
    if not cohort.entries:
        raise InputError(f"No recording of {source} can be used. For one: {cohort.problems[0].message}")
    if any(entry.recording.clips for entry in cohort.entries):
        raise InputError(f"{source} holds unrelated clips, which have no timeline. Give recordings.")
    for problem in cohort.problems:
        warn(f"Left out, with {problem.seizures} marked seizures: {problem.message}")
    if cohort.unidentified and len(cohort.entries) > 1:
        warn(f"Nothing says who {listing(sorted(cohort.unidentified), 6)} are. Each is a patient; see --subject-from.")
    if unlisted == "skip":
        return cohort
    return dataclasses.replace(cohort, entries=[entry.as_background() for entry in cohort.entries])


def warn_of_unread(cohort: Cohort) -> None:
    """Names the recordings of which nothing is known, if something is of others."""
    unread = [entry for entry in cohort.entries if not entry.known]
    if len(unread) == len(cohort.entries):
        return
    if unlisted := [entry.name for entry in unread if entry.events is None]:
        warn(
            f"{len(unlisted)} recordings have no marks, which is not the same as no seizure: {listing(unlisted, 6)}. "
            "If they were read and hold none, pass --unlisted background."
        )
    if unreviewed := [entry.name for entry in unread if entry.events is not None]:
        warn(
            f"Nobody has read {listing(unreviewed, 6)}. In `review`, Read to here on the last page counts all as read."
        )


def timelines(cohort: Cohort) -> list[PatientTimeline]:
    """Returns each patient's timeline, and says whose files overlap, and whose cannot be placed."""
    patients = list(timelines_of(cohort))
    if twice := [
        f"{one.subject} ({one.seconds_twice:,.0f} s)"
        for one in patients
        if one.seconds_twice > _CLOCK_SLIP * len(one.files)
    ]:
        warn(f"Some recordings of {listing(twice, 6)} overlap by their clocks. That time counts once.")
    if apart := [one.subject for one in patients if len({file.clock for file in one.files}) > 1]:
        warn(
            f"Recordings of {listing(apart, 6)} have no start, the same start, or a date that anonymising makes up. "
            "Each is taken alone, so a seizure that runs into the next would count twice. A scans.tsv can date them."
        )
    return patients


def detections(cohort: Cohort, found: Place | None) -> dict[str, SavedDetections]:
    """Returns the results in `found` by their recording's name, and says if the detector has learned from those."""
    if found is None:
        return {}
    results = find_results(cohort.entries, as_path(found))
    if seen := {entry.subject for entry in cohort.entries if entry.name in results and results[entry.name].was_seen}:
        warn(f"The detector has seen {listing(sorted(seen), 12)} in training, so these figures are not held out.")
    return results


def save_table(outputs: Outputs, name: str, table: pd.DataFrame) -> None:
    """Writes a table as CSV, in which what is unknown is empty and users' text stays text."""
    cells = table.astype(object).where(table.notna(), None)
    write_csv(outputs.path(name), list(table.columns), cells.itertuples(index=False))
