"""Labels stay what the app showed: with marks from a table, candidates, a renamed file and a long history."""

import json

import pytest
from helpers import eeg, write_edf

import seizure_lightning as sl
from seizure_lightning.cohort.options import Options
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.review.item import Settings
from seizure_lightning.review.workspace import Workspace


@pytest.fixture
def open_item(tmp_path):
    write_edf(tmp_path / "in/a.edf", eeg())

    def open_item(rows=None, found=None):
        (tmp_path / "marks.csv").write_text(f"file,onset,offset\n{rows}")
        options = Options(labels=rows and tmp_path / "marks.csv")
        return Workspace(Settings(tmp_path / "in", tmp_path / "labels", "tester", "scalp", "", found, options)).items[
            "a.edf"
        ]

    return open_item


def labelled(folder):
    cohort = sl.read_cohort(folder / "in", labels=folder / "labels")
    return cohort.entries[0].events, cohort.extent(cohort.entries[0]).known


def test_marks_that_were_shown_and_never_edited_are_seizures_elsewhere(open_item, tmp_path):
    open_item("a,20,35\n")
    assert labelled(tmp_path) == ([Event(20, 15)], [(20, 35)])


def test_a_table_that_has_grown_is_taken_and_anothers_is_refused(open_item, tmp_path):
    file = open_item("a,20,35\na,50,60\n").labels
    file.set_mark("own-1", file.read().marks["own-1"]._asdict(), None)
    file.set_read(0, 10, True)
    for _ in range(2):
        assert open_item("a,5,8\na,20,35\na,50,60\n").labels.read().seizures() == [Event(5, 3), Event(20, 15)]
    with pytest.raises(sl.InputError, match="began with other marks"):
        open_item("a,22,40\n")
    assert len(open_item().labels.read().marks) == 2


def test_a_candidate_that_was_read_past_is_undecided(open_item, tmp_path):
    write_events(tmp_path / "found/a_events.tsv", [Event(20, 22), Event(80, 20)], None, 120)
    item = open_item(found=tmp_path / "found")
    item.set_read(0, 120, True)
    assert labelled(tmp_path) == ([], [(0, 20), (42, 80), (100, 120)])
    item.labels.set_mark("k", None, {"onset": 80, "end": 100, "verdict": "rejected"})
    assert labelled(tmp_path) == ([], [(0, 20), (42, 120)])
    assert open_item().progress()["undecided"] == 1


@pytest.mark.parametrize("new_place", ["labels/mine.review.json", "elsewhere.json"])
def test_a_file_that_is_renamed_meanwhile_stays_one_and_whole(open_item, tmp_path, new_place):
    file = open_item().labels
    file.set_read(0, 10, True)
    file.path.rename(tmp_path / new_place)
    file.set_read(10, 20, True)
    [path] = reviews.label_files(tmp_path / "labels")
    assert reviews.read_labels(path).reviewed == [(0, 20)]
    assert len(reviews.read_labels(path).edits) == 2


@pytest.fixture
def long_file(open_item):
    file = open_item().labels
    labels = file.set_read(0, 1, True)
    labels.edits *= 5000
    reviews.write_labels(file.path, labels)
    file.set_read(1, 2, True)
    return file


def test_an_edit_neither_reads_nor_writes_a_long_history_again(long_file, monkeypatch):
    monkeypatch.delattr(reviews, "read_labels")
    monkeypatch.delattr(reviews, "write_labels")
    long_file.set_mark("k", None, {"onset": 5, "end": 9, "verdict": "seizure", "note": "ü" * 500})
    long_file.undo(5001)
    long_file.set_read(2, 30, True)
    stored = json.loads(long_file.path.read_text())
    assert (len(stored["edits"]), stored["marks"], stored["reviewed"]) == (5004, {}, [[0, 30]])


def test_a_crash_within_an_appended_edit_loses_nothing(long_file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.unlink", lambda *_, **__: None)  # the note stays, as after a crash
        long_file.set_read(2, 30, True)
    long_file.path.write_bytes(long_file.path.read_bytes()[:-60])
    assert reviews.read_labels(long_file.path).reviewed == [(0, 30)]


def test_requests_that_would_damage_the_labels_are_refused(start_app, tmp_path):
    write_edf(tmp_path / "a.edf")
    app = start_app(tmp_path / "a.edf", "--labels", tmp_path / "labels")
    wanted = {"onset": 1, "end": 2, "verdict": "seizure"}
    for key in (5, None, "", "k" * 200, "k" * 100_000):
        assert app.request("/api/mark", {"key": key, "seen": None, "wanted": wanted}, recording="a.edf")[0] == 400
    status, answer = app.request("/api/mark", {"key": "k"}, {"Content-Length": "500000000"}, recording="a.edf")
    assert status == 400
    assert b"65,536 bytes" in answer
    assert reviews.label_files(tmp_path / "labels") == []
