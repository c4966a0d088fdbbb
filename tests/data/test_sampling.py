import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from seizure_lightning import InputError
from seizure_lightning.cohort.synthetic import synthetic_cohort
from seizure_lightning.data import folds, splits
from seizure_lightning.data.recording_features import RecordingFeatures, seconds_in
from seizure_lightning.data.sampling import BalancedSequences, RandomCrops
from seizure_lightning.intervals import mask_of


class Clock:
    """Rows that hold their own second."""

    def __init__(self, runs):
        self.runs, self.shape = runs, (1,)

    def read_into(self, out, first):
        out[:] = self.read(first, first + len(out)).numpy()

    def read(self, first, stop):
        assert any(a <= first < stop <= b for a, b in self.runs)
        return torch.arange(first, stop)[:, None]


def series(seizures, seconds=300, runs=None, subject="A"):
    runs = runs or [(0, seconds)]
    return RecordingFeatures(subject, subject, Clock(runs), mask_of(seizures, seconds), runs)


def test_balanced_sequences_follow_the_paper():
    one = series([(50, 85), (200, 205)], runs=[(0, 120), (130, 300)])
    x, y = BalancedSequences(15).draw([one], seed=0)
    assert x[y == 1, 0, 0].tolist() == [50, 65, 195]
    assert y.tolist() == [1, 1, 1, 0, 0, 0]
    assert (x.diff(dim=1) == 1).all()
    assert not one.seizure[x[y == 0]].any()
    assert not torch.equal(BalancedSequences(15).draw([one], seed=1)[0], x)


def test_crops_carry_their_labels_and_find_rare_seizures():
    one = series([(50_000, 50_020)], 100_000)
    x, y = RandomCrops(30, 64, seizure_share=0.5).batches([one], 0).get(0, 0)
    assert (one.seizure[x[..., 0].long()] == y.numpy()).all()
    assert 16 < y.any(1).sum() < 48


@given(st.lists(st.integers(0, 13), min_size=2, max_size=5, unique=True), st.integers(0, 9))
def test_one_seizure_is_held_out_at_a_time_behind_a_guard(slots, guard):
    one = series([(20 * slot + 5, 20 * slot + 12) for slot in slots])
    made = splits.by_seizure([one], guard)
    assert (sum(mask_of(split.test[0].spans, 300) for split in made) == 1).all()
    for split in made:
        trained, tested = (np.flatnonzero(mask_of(side[0].spans, 300)) for side in split)
        assert len(split.test[0].seizures()) == 1
        assert np.abs(trained[:, None] - tested).min() == guard + 1


def test_a_seizure_across_two_files_is_one():
    assert splits.by_seizure([series([(290, 300)]), series([(0, 10)])], 0) == []


def test_a_split_by_time_trains_on_earlier_background():
    train, test = splits.by_time([series([(50, 150)])], 0.5, guard=2, labelled=False)
    assert train[0].spans == [(0, 48), (152, 198)]
    assert test[0].spans == [(50, 150), (200, 300)]


def test_validation_is_whole_subjects_or_a_block_of_time():
    train, held = splits.set_aside([series([], subject=name) for name in "AABCDE"], 0.2, 5, seed=0)
    assert len({one.subject for one in held}) == 1
    assert held[0].subject not in {one.subject for one in train}
    assert [side[0].spans for side in splits.set_aside([series([])], 0.25, 5, seed=0)] == [[(0, 220)], [(225, 300)]]


def test_the_cap_keeps_every_seizure():
    capped = splits.cap_background([series([(900, 950)], 5000, subject=name) for name in "AAB"], 700, seed=0)
    assert (seconds_in(capped, False), seconds_in(capped, True)) == (1400, 150)


@given(st.integers(2, 9), st.integers(0, 9))
def test_k_folds_hold_out_everyone_once(count, seed):
    made = folds.make_folds(list("ABCDEFGHI"), "kfold", count, None, seed)
    assert sorted(subject for fold in made for subject in fold.test) == list("ABCDEFGHI")
    assert all(sorted(fold.train + fold.test) == list("ABCDEFGHI") for fold in made)


def test_split_file(tmp_path):
    path = tmp_path / "split.csv"
    path.write_text("Patient;Split\r\nsub-01;Train\r\n2;test\r\n")
    assert folds.make_folds(["01", "02"], "split_file", 0, str(path), 0) == [(0, ["01"], ["02"])]
    with pytest.raises(InputError, match="does not place 03"):
        folds.make_folds(["01", "02", "03"], "split_file", 0, str(path), 0)
    path.write_text("subject,split\nchb01,train\nchb21,test\n")
    with pytest.raises(InputError, match="one person"):
        folds.make_folds(["chb01", "chb02"], "split_file", 0, str(path), 0)


def test_the_synthetic_cohort_is_shaped_like_the_papers_and_reads_the_same_in_parts():
    entries = synthetic_cohort().entries
    assert len(entries) == 20
    assert all(len(e.events) == 1 and 240 <= e.recording.duration <= 420 for e in entries)
    recording = entries[0].recording
    assert (len(recording.channels), recording.sfreq) == (19, 500)
    np.testing.assert_allclose(np.hstack([recording.read(20, 30.5), recording.read(30.5, 70)]), recording.read(20, 70))
