import dataclasses
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import SEIZURES, eeg, read_rows, run_command, series_of, write_edf
from hypothesis import given
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.data.sampling import BalancedSequences, RandomCrops
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event, Extent
from seizure_lightning.io.annotations.reviews import label_files
from seizure_lightning.review.edits import Conflict, last_to_undo
from seizure_lightning.review.item import Settings
from seizure_lightning.review.workspace import Workspace

STORED = Path(__file__).parents[1] / "stored"


def label_files_of(source, folder):
    return [item.labels for item in Workspace(Settings(source, folder, "tester", "scalp", "")).items.values()]


def mark(file, onset, end, verdict):
    return file.set_mark(f"{verdict}-{onset}", None, {"onset": onset, "end": end, "verdict": verdict})


def review(file):
    """Reads the first 70 s, which leaves the second synthetic seizure unreviewed."""
    mark(file, 20, 42, "seizure")
    mark(file, 5, 10, "unsure")
    mark(file, 110, 115, "rejected")
    file.set_read(0, 70, True)


KNOWN = [(0, 5), (10, 70), (110, 115)]


def test_labels_know_their_extent_and_follow_a_renamed_file(tmp_path):
    path = write_edf(tmp_path / "in/a.edf", eeg())
    review(*label_files_of(path, tmp_path / "labels"))
    path.rename(path.with_name("b.edf"))
    cohort = sl.read_cohort(tmp_path / "in", labels=str(tmp_path / "labels"))
    [entry] = cohort.entries
    assert entry.events == [Event(20, 22)]
    assert cohort.extent(entry) == Extent(KNOWN, [(110, 115)], [(110, 115)])


def test_the_stored_labels_still_open():
    cohort = sl.read_cohort(STORED / "synthetic.edf", labels=str(STORED / "synthetic-format1.review.json"))
    [entry] = cohort.entries
    assert entry.events == [Event(20.5, 15)]
    assert cohort.extent(entry) == Extent([(0, 5), (10, 50)], [(42, 46)], [])


def test_score_counts_only_reviewed_time(tmp_path):
    write_edf(tmp_path / "in/a.edf", eeg())
    review(*label_files_of(tmp_path / "in", tmp_path / "labels"))

    def scored(name, events, *reference):
        write_events(tmp_path / name / "a_events.tsv", events, None, 120)
        assert run_command("score", *reference[:1], tmp_path / name, *reference[1:], "-o", tmp_path / "x.json") == 0
        return json.loads((tmp_path / "x.json").read_text())["mean"]["sample_precision"]

    for reference in [(tmp_path / "in", "--labels", tmp_path / "labels"), (tmp_path / "labels",)]:
        assert scored("unknown", [Event(5, 5), *SEIZURES], *reference) == 1
        assert scored("rejected", [*SEIZURES, Event(110, 5)], *reference) == pytest.approx(22 / 27)


def test_train_neither_learns_from_nor_tests_on_unknown_time(train, bids, tmp_path):
    for file in label_files_of(bids, tmp_path / "labels"):
        second = file.read().marks["own-1"]
        file.set_mark("own-1", second._asdict(), {"onset": 70, "end": 110, "verdict": "unsure"})
        file.set_read(0, 120, True)
    data = sl.SeizureDataModule(sl.read_cohort(bids, labels=str(tmp_path / "labels")), features="bandpower", fold=0)
    data.prepare_data()
    data.setup("fit")
    assert {tuple(recording.spans) for recording in data.train_recordings()} == {((0, 70), (110, 120))}
    _, folder = train("model=bandpower", f"data.root={bids}", f"data.labels={tmp_path / 'labels'}", "fold=0")
    [scores] = folder.rglob("scores.csv")
    seconds = {int(float(row["second"])) for row in read_rows(scores) if row["score"] not in ("", "nan")}
    assert seconds
    assert not seconds & set(range(70, 110))


@pytest.mark.parametrize("sampling", [BalancedSequences(4, 16), RandomCrops(4, 64, 4)], ids=["sequences", "crops"])
def test_a_rejected_detection_is_drawn_far_more_often_than_other_background(sampling):
    rows, seizure = np.zeros((20000, 1)), np.arange(20000) < 200
    rows[9000:9020] = 1
    plain = series_of(rows, seizure)
    hard = dataclasses.replace(plain, hard=[(9000, 9020)])

    def share(recording):
        return sampling.batches([recording], 0).get(0, 0)[0].mean()

    assert share(hard) > 0.04
    assert share(plain) < 0.02


def test_a_folder_without_reviews_is_refused_and_so_is_a_damaged_file(refused, tmp_path):
    path = write_edf(tmp_path / "in/a.edf", eeg())
    [file] = label_files_of(tmp_path / "in", tmp_path / "labels")
    command = ["adapt", "scalp", path.parent, "--labels", tmp_path / "labels", "-o", tmp_path / "x.ckpt"]
    assert "has been reviewed" in refused(*command)
    review(file)
    shutil.copy(file.path, file.path.with_name("copy.review.json"))
    assert "both label" in refused(*command)
    file.path.write_text(file.path.read_text()[:200])
    assert f"{file.path} is damaged" in refused(*command)


def test_two_servers_lose_no_edit_and_overwrite_none(tmp_path):
    path = write_edf(tmp_path / "a.edf", eeg())
    files = [label_files_of(path, tmp_path / "labels")[0] for _ in range(2)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda onset: mark(files[onset % 2], onset, onset + 1, "seizure"), range(40)))
    assert len(files[0].read().marks) == 40
    assert len(label_files(tmp_path / "labels")) == 1
    with pytest.raises(Conflict):
        mark(files[1], 0, 9, "seizure")
    with pytest.raises(Conflict):
        files[1].undo(38)


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(1, 5), st.booleans(), st.booleans()), max_size=8))
def test_each_undo_restores_the_state_before(tmp_path_factory, edits):
    folder = tmp_path_factory.mktemp("undo")
    [file] = label_files_of(write_edf(folder / "a.edf"), folder / "labels")
    states, read = [file.read()], np.zeros(10, bool)
    for start, length, is_mark, flag in edits:
        if is_mark:
            seen = file.read().marks.get("k")
            wanted = {"onset": start, "end": start + length, "verdict": "seizure"} if flag else None
            state = file.set_mark("k", seen and seen._asdict(), wanted)
        else:
            state = file.set_read(start, start + length, flag)
            read[start : start + length] = flag
        assert [second for span in state.reviewed for second in range(*span)] == list(np.flatnonzero(read))
        if len(state.edits) > len(states[-1].edits):
            states.append(state)
    for state in reversed(states[:-1]):
        undone = file.undo(last_to_undo(file.read()))
        assert (undone.marks, undone.reviewed) == (state.marks, state.reviewed)
    assert last_to_undo(file.read()) is None
