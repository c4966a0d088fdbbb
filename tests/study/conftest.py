import dataclasses
from datetime import datetime, timedelta

import numpy as np
import pytest
from helpers import write_long

import seizure_lightning as sl
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.detect_files import owner_of
from seizure_lightning.io.annotations.event_files import events_path, write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import write_csv
from seizure_lightning.io.outputs import writing

EVENING = datetime(2024, 3, 5, 23)


@pytest.fixture
def ward(tmp_path):
    """Writes a file of one channel at 1 Hz for a patient, `after` seconds past 23:00, and events in some folders."""

    def write(patient, run, seconds=3600, after=0, **events):
        stem = f"sub-{patient}/eeg/sub-{patient}_run-{run}"
        write_long(tmp_path / "in" / f"{stem}_eeg.edf", seconds, start=EVENING + timedelta(seconds=after))
        for folder, pairs in events.items():
            path = tmp_path / ("in" if folder == "marks" else folder) / f"{stem}_events.tsv"
            write_events(path, [Event(*pair) for pair in pairs], None, seconds)
        return tmp_path / "in" / f"{stem}_eeg.edf"

    return write


@pytest.fixture
def scored(tmp_path):
    """Writes what `detect` would for a recording below `in`, given its scores."""

    def write(path, scores, post=PostProcessing()):  # noqa: B008
        nothing = np.zeros(len(scores), bool)
        events = post.events(post.decide(Timeline(scores, nothing, [(0, len(scores))], nothing)))
        target = events_path(tmp_path / "found" / path.relative_to(tmp_path / "in"))
        with writing(target.parent, owner_of(target)) as outputs:
            outputs.settings = {"model": "made up", "post": dataclasses.asdict(post)}
            write_events(outputs.path(target.name), events, None, len(scores))
            write_csv(outputs.path(f"{target.stem}_scores.csv"), ["second", "score"], enumerate(scores.tolist()))

    return write


@pytest.fixture
def reviewed(tmp_path):
    """Writes `review`'s labels for a recording below `in`, given each mark's onset, end and verdict."""

    def write(path, marks=(), read=()):
        recording = sl.read_recording(path)
        name = path.relative_to(tmp_path / "in").as_posix()
        own = {str(key): reviews.Mark(*mark, by="tester") for key, mark in enumerate(marks)}
        labels = reviews.Labels(name, "A", recording.duration, reviews.fingerprint(recording), own, list(read))
        reviews.write_labels(tmp_path / "labels" / f"{path.name}{reviews.SUFFIX}", labels)

    return write
