"""`detect`: events and scores for a recording, or for a folder of them."""

import dataclasses
import runpy
from pathlib import Path

from seizure_lightning.console import say, track
from seizure_lightning.errors import InputError
from seizure_lightning.io.events import events_path, write_annotations, write_events
from seizure_lightning.io.files import write_csv
from seizure_lightning.io.readers import find_files, is_recording, read_recording
from seizure_lightning.workflows.detector import Detection, load_detector
from seizure_lightning.workflows.reports import Reports
from seizure_lightning.workflows.results import score_cell


def _beside(events: Path, ending: str) -> Path:
    return events.with_name(events.stem + ending)


def _targets(source: Path, output: Path) -> dict[Path, Path]:
    """The events file of each recording."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    if not source.is_dir():
        if output.suffix.lower() not in ("", ".tsv") and not output.is_dir():
            raise InputError(f"The output {output} must be a .tsv file or a folder.")
        return {source: output if output.suffix.lower() == ".tsv" else events_path(output / source.name)}
    if output.is_file() or output.suffix.lower() == ".tsv":
        raise InputError(f"{source} is a folder, so the output must be one too, not {output}.")
    targets = {
        path: events_path(output / path.relative_to(source)) for path in find_files(source) if is_recording(path)
    }
    if not targets:
        raise InputError(f"{source} holds no recording (EDF, BDF, or a format of MNE's). Check the path.")
    return targets


def _check_free(target: Path, path: Path, owners: dict[Path, Path]) -> None:
    if owners.setdefault(target, path) != path:
        raise InputError(f"{path} and {owners[target].name} would both write {target}. Rename one.")
    if target.exists() and target.stat().st_size and not _beside(target, "_scores.csv").exists():
        raise InputError(f"{target} exists and was not written by detect: it may hold labels. Choose another output.")


def _write_scores(target: Path, found: Detection) -> None:
    write_csv(_beside(target, "_scores.csv"), ["second", "score"], enumerate(map(score_cell, found.scores)))


def run(
    model: Path,
    source: Path,
    output: Path,
    report: bool,
    edf: bool,
    piece: int,
    device: str,
    plugin: Path | None,
    unit: str | None,
    **post: float | None,
) -> int:
    targets, owners = _targets(source, output), dict[Path, Path]()
    if plugin:
        runpy.run_path(str(plugin), run_name=plugin.stem)
    detector = load_detector(model, device)
    settings = {key: value for key, value in post.items() if value is not None}
    dataclasses.replace(detector.post, **settings)  # type: ignore[arg-type]  # a wrong value is refused once
    reports, failures = Reports(source, detector, unit) if report else None, []
    for path, target in track(targets.items(), "Recordings"):
        try:
            _check_free(target, path, owners)
            recording = read_recording(path, unit=unit)
            found = detector.detect(recording, piece=piece, **settings)
            _write_scores(target, found)
            write_events(target, found.events, recording.start, recording.duration)
            if edf:
                write_annotations(_beside(target, "_annotations.edf"), found.events, recording.start)
            if reports:
                reports.add(_beside(target, ".html"), path, recording, found)
            print(f"{path}: {len(found.events)} events in {target}")
        except InputError as error:
            if not source.is_dir():
                raise
            say(f"error: {error}")
            failures.append(str(error))
    if reports and source.is_dir():
        reports.write_index(output, failures)
    if failures:
        say(f"{len(failures)} of {len(targets)} recordings failed. The others are in {output}.")
    return int(bool(failures))
