import mne
import numpy as np
import pytest
from helpers import eeg, quiet_trainer

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP

MARKS = mne.Annotations([20, 50, 80], [22, 10, 20], ["seizure", "LPDs", "sz_foc"])


def raw_of(seed, marks=MARKS):
    return mne.io.RawArray(eeg(seed) * 1e-6, mne.create_info(list(SCALP), 200, "eeg")).set_annotations(marks)


def test_raws_bring_their_subjects_and_annotations():
    cohort = sl.read_cohort({"A": [raw_of(0), raw_of(1).crop(10)], "B": raw_of(2, None)})
    assert [(entry.subject, entry.events and entry.events[0].onset) for entry in cohort.entries] == [
        ("A", 20),
        ("A", 10),
        ("B", None),
    ]
    assert [mark.type for mark in cohort.entries[0].marks] == ["sz", "lpd", "sz_foc"]


def test_raws_train_as_their_files_do(bids, tmp_path):
    data = sl.SeizureDataModule(sl.read_cohort({name: [raw_of(seed)] for seed, name in enumerate("ABCD")}), "bandpower")
    rows, of_files = (
        one.test_recordings()[0].rows.read(0, 120) for one in (data, sl.SeizureDataModule(bids, "bandpower"))
    )
    np.testing.assert_allclose(rows, of_files, atol=0.01)
    model = sl.models.BandPowerForest(data.shape, trees=5)
    trainer = quiet_trainer(tmp_path)
    trainer.fit(model, data)
    assert trainer.test(model, data, verbose=False)[0]["test/auc_roc"] > 0.8


def test_one_raw_under_two_subjects_is_refused():
    with pytest.raises(sl.InputError, match="same recording under two subjects"):
        sl.SeizureDataModule(sl.read_cohort({"A": [raw_of(0)], "B": [raw_of(0)]})).prepare_data()


def test_raws_without_their_subjects_are_refused():
    with pytest.raises(sl.InputError, match="whose each Raw is"):
        sl.read_cohort([raw_of(0)])
