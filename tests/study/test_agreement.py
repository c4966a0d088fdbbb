import numpy as np
import pytest
from helpers import read_rows, run_command
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score
from statsmodels.stats import inter_rater

import seizure_lightning as sl
from seizure_lightning.evaluation import statistics
from seizure_lightning.io.annotations import reviews
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.recordings.edf import EdfRecording

MARKS = {
    "A": {"x": [(10, 30), (200, 20)], "y": [(15, 30)], "z": [(12, 20), (300, 10)]},
    "B": {"x": [(50, 10)], "y": [(50, 10), (100, 40)], "z": [(110, 20)]},
    "C": {"x": [], "y": [], "z": []},
}


def calls(reader, patients="ABC"):
    return np.hstack([seizure_seconds([sl.Event(*pair) for pair in MARKS[name][reader]], 400) for name in patients])


@pytest.fixture
def cohort(ward, tmp_path):
    for patient, marks in MARKS.items():
        ward(patient, 1, 400, **marks)
    return tmp_path / "in"


@given(st.integers(2, 5), st.integers(0, 999))
def test_the_kappas_are_scikit_learns_and_statsmodels(readers, seed):
    rng = np.random.default_rng(seed)
    votes = rng.random((readers, 60)) < rng.random(60) ** 3
    assume(votes[:2].any())
    cohen = statistics.cohens_kappa(np.bincount(2 * votes[0] + votes[1], minlength=4))
    fleiss = statistics.fleiss_kappa(np.bincount(votes.sum(0), minlength=readers + 1))
    assert cohen == pytest.approx(cohen_kappa_score(votes[0], votes[1]))
    assert fleiss == pytest.approx(inter_rater.fleiss_kappa(inter_rater.aggregate_raters(votes.T)[0]))


def test_three_readers(cohort, tmp_path, monkeypatch):
    monkeypatch.delattr(EdfRecording, "_samples")
    result = sl.agree(cohort, [tmp_path / name for name in "xyz"])
    for row in result.pairs.itertuples():
        assert row.kappa == pytest.approx(cohen_kappa_score(calls(row.first), calls(row.second)))
        assert row.kappa_low < row.kappa < row.kappa_high
    table = inter_rater.aggregate_raters(np.array([calls(name) for name in "xyz"]).T)[0]
    assert result.overall["kappa"].item() == pytest.approx(inter_rater.fleiss_kappa(table))
    assert result.pairs["event_agreement"][0] == pytest.approx(4 / 6)
    assert result.patients["kappa"].isna().tolist() == [False, False, True] * 3
    assert result.disagreements.iloc[1, 2:].tolist() == [12, 3, "x; z", "y"]


def test_a_reader_who_read_half_and_a_consensus_that_training_takes(cohort, tmp_path):
    recording = sl.read_recording(next(cohort.glob("sub-A/eeg/*.edf")))
    half = reviews.Labels("any.edf", "A", 400, reviews.fingerprint(recording), reviewed=[(0, 200)])
    half.marks["one"] = reviews.Mark(20, 50, "seizure")
    reviews.write_labels(tmp_path / "half/a.review.json", half)
    readers = [tmp_path / "x", tmp_path / "y", f"late={tmp_path / 'half'}"]
    assert run_command("agree", cohort, *readers, "--consensus", "majority", "-o", tmp_path / "out") == 0
    row = read_rows(tmp_path / "out/agreement.csv")[1]
    expected = cohen_kappa_score(calls("x", "A")[:200], seizure_seconds([sl.Event(20, 30)], 200))
    assert (row["second"], float(row["kappa"]), row["kappa_low"]) == ("late", pytest.approx(expected), "")
    for labels in ("out", "out/consensus"):
        agreed = sl.read_cohort(cohort, labels=tmp_path / labels)
        assert agreed.entries[0].events == [sl.Event(15, 30)]
        assert agreed.entries[1].events == [sl.Event(50, 10)]  # by the two who have read it
        assert [entry.known for entry in agreed.entries] == [[(0, 400)]] * 3


def test_a_table_that_leaves_a_recording_out(cohort, tmp_path, refused):
    table = tmp_path / "both.csv"
    table.write_text("file,onset,duration,reader\nsub-A_run-1_eeg,15,30,Y\nsub-A_run-1_eeg,1,2,other\n")
    arguments = ["agree", cohort, tmp_path / "x", f"Y={table}", "-o", tmp_path / "out"]
    assert "Y has no marks for sub-B" in refused(*arguments)
    for unlisted, patients in [("skip", "A"), ("background", "ABC")]:
        assert run_command(*arguments, "--unlisted", unlisted) == 0
        theirs = np.pad(calls("y", "A"), (0, 400 * (len(patients) - 1)))
        kappa = float(read_rows(tmp_path / "out/agreement.csv")[0]["kappa"])
        assert kappa == pytest.approx(cohen_kappa_score(calls("x", patients), theirs))


def test_a_detector_is_compared_but_has_no_vote(bids, checkpoint, tmp_path, refused):
    assert run_command("detect", checkpoint, bids, "-o", tmp_path / "found") == 0
    assert "We ran the detector rllgmn, after Furui" in (tmp_path / "found/methods.md").read_text()
    assert sl.agree(bids, {"marks": bids, "model": tmp_path / "found"}).pairs["kappa"].item() > 0
    message = refused("agree", bids, bids, tmp_path / "found", "--consensus", "any", "-o", tmp_path / "out")
    assert "no detector" in message


@pytest.mark.parametrize(
    "readers,cause", [(["x"], "two or more"), (["x", "x"], "different names"), (["x", "w"], "exist")]
)
def test_wrong_readers(cohort, tmp_path, refused, readers, cause):
    assert cause in refused("agree", cohort, *(tmp_path / name for name in readers), "-o", tmp_path / "out")
