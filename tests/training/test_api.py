"""The Python API, as a notebook uses it."""

import json
import os
import signal

import hydra
import numpy as np
import pytest
import pytorch_lightning as pl
from helpers import SEIZURES, eeg
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from matplotlib.figure import Figure
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.loggers import CSVLogger

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP


def test_from_a_folder_to_a_score(bids, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rec = sl.read_recording(next(bids.glob("sub-D/**/*.edf")))

    cohort = sl.read_cohort(bids)
    features = sl.extract_features(rec, "smm")
    assert cohort.subjects == list("ABCD")
    assert features.values.shape == (120, len(features.names))

    data = sl.SeizureDataModule(cohort, features="smm", fold=3)
    model = sl.models.RLLGMN(data.shape)
    trainer = pl.Trainer(max_epochs=20, callbacks=[EarlyStopping("val/loss")], logger=CSVLogger("logs"))
    trainer.fit(model, data)
    assert {"test/auc_roc", "test/mcc"} <= trainer.test(model, data)[0].keys()
    trainer.save_checkpoint("my.ckpt")
    assert sl.load_detector("my.ckpt").post == sl.models.RLLGMN.load_from_checkpoint("my.ckpt").post_processing

    run = sl.train("model=rllgmn", "fold=3", f"data.root={bids}")
    assert run.metrics == json.loads((run.folder / "metrics.json").read_text())
    result = run.detector.detect(rec)
    assert isinstance(result.plot(), Figure)
    assert result.to_dataframe()["onset"].tolist() == [event.onset for event in result.events]
    scored = sl.score(SEIZURES, result.events, duration=rec.duration)
    assert scored["sample_f1"] > 0
    assert scored == {key: run.metrics["folds"][0][key] for key in scored}


def test_features_are_nan_where_nothing_can_be_scored():
    x = eeg(seconds=60)
    x[:, 4000:6000] = np.nan
    values = sl.extract_features(sl.read_recording(x, channels=SCALP, sfreq=200), "rms").values
    assert np.flatnonzero(np.isnan(values).any(axis=1)).tolist() == list(range(20, 30))


def test_train_leaves_the_process_as_it_found_it(bids, tmp_path):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return os.getcwd(), GlobalHydra.instance().hydra, HydraConfig.instance().cfg, handlers

    overrides = (f"data.root={bids}", "model=svm", "picture=false", f"output_dir={tmp_path / 'run'}")
    before = state()
    sl.train(*overrides)
    with pytest.raises(sl.InputError, match=r"Did you mean data\.root"):
        sl.train("data.rot=x")
    assert state() == before

    (tmp_path / "mine.yaml").write_text("answer: 42\n")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        sl.train(*overrides)
        assert hydra.compose("mine").answer == 42
