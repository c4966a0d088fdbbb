"""Every detector under a user's own `Trainer`."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import MODELS, quiet_trainer, read_rows, run_command
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from sklearn.metrics import matthews_corrcoef, roc_auc_score

import seizure_lightning as sl
from seizure_lightning.features.presets import PRESETS
from seizure_lightning.training.build import class_of, construct
from seizure_lightning.training.compose import compose, resolve

STORED = Path(__file__).parents[1] / "stored"
#: Each detector's features, and what makes it quick.
DETECTORS = {
    "BraindecodeClassifier": ("raw", {"batches_per_epoch": 5}),
    **dict.fromkeys(["RLLGMN", "LLGMN", "LSTM", "MLP", "SVM"], ("smm", {})),
    **dict.fromkeys(["HMSMM", "GHMM", "SMM"], ("samples", {})),
    **dict.fromkeys(["LLR", "RMSMLP"], ("rms", {})),
    "SMMNet": ("wide", {"batches_per_epoch": 3, "batch_size": 8, "t_l": 4, "window": 3}),
    "Autoencoder": ("segments", {"compression": 200}),
    "MPSForest": ("legmm", {"trees": 5, "max_levels": 2}),
    "BandPowerForest": ("bandpower", {"trees": 10}),
    "MultibandDetector": ("multiband", {"members": 1}),
    "UNet": ("waves", {"batches_per_epoch": 5, "batch_size": 8}),
    "ScalpDetector": ("scalp", {"members": 1, "batch_size": 8}),
}


def data_for(bids, features="smm", **more):
    settings = {"augment": 0} if features in ("multiband", "scalp") else {}
    return sl.SeizureDataModule(bids, features=features, fold=0, feature_settings=settings, **more)


def held_out(bids):
    return next(bids.glob("sub-A/**/*.edf"))


@pytest.mark.parametrize("name", DETECTORS)
def test_fit_test_save_and_load(name, bids, tmp_path):
    features, arguments = DETECTORS[name]
    data, cls = data_for(bids, features), getattr(sl.models, name)
    model = cls(data.shape, **arguments)
    best = ModelCheckpoint(tmp_path / "best", monitor="val/auc_roc", mode="max")
    callbacks = [best, EarlyStopping("val/loss")]
    logger = CSVLogger(tmp_path)
    trainer = quiet_trainer(tmp_path, max_epochs=2, callbacks=callbacks, logger=logger, enable_checkpointing=True)
    trainer.fit(model, data)
    assert any(row["val/mcc"] for row in read_rows(Path(logger.log_dir, "metrics.csv")))
    assert {"val/loss", "val/auc_roc", "val/mcc"} <= trainer.validate(model, data, verbose=False)[0].keys()

    (metrics,) = trainer.test(model, data, verbose=False)
    (predicted,) = trainer.predict(model, data)
    seizure = np.isin(np.arange(120), [*range(20, 42), *range(80, 100)])
    assert metrics["test/auc_roc"] == pytest.approx(roc_auc_score(seizure, predicted.scores), abs=1e-6)
    detected = [any(event.onset <= second < event.end for event in predicted.events) for second in range(120)]
    assert metrics["test/mcc"] == pytest.approx(matthews_corrcoef(seizure, detected), abs=1e-6)

    trainer.save_checkpoint(tmp_path / "my.ckpt")
    loaded = cls.load_from_checkpoint(tmp_path / "my.ckpt")
    assert quiet_trainer(tmp_path).test(loaded, data, verbose=False) == [metrics]
    found = sl.load_detector(tmp_path / "my.ckpt").detect(held_out(bids))
    np.testing.assert_allclose(found.scores, predicted.scores, rtol=1e-4, atol=1e-5)
    assert found.threshold == predicted.threshold
    assert run_command("detect", best.best_model_path, held_out(bids), "-o", tmp_path / "found") == 0


@pytest.mark.parametrize("model", MODELS)
def test_a_class_and_a_preset_default_to_their_config(model):
    config = resolve(compose([f"model={model}"]), [])
    cls = class_of("model", config.model)
    preset = PRESETS[DETECTORS[cls.__name__][0]]
    extractor = construct("features", class_of("features", config.features), config.features)
    assert json.dumps(extractor.settings()) == json.dumps(preset.settings())
    assert cls.post_settings == config.post_settings()
    shape = sl.load_detector(STORED / f"{model}-format3.ckpt").model.shape
    configured, plain = construct("model", cls, config.model, shape=shape), cls(shape)
    assert repr(configured) == repr(plain)
    assert repr(configured.sampling) == repr(plain.sampling) or configured.fit_phase == "idle"
    defaults = {}
    for base in reversed(cls.__mro__[: cls.__mro__.index(sl.Detector)]):
        defaults |= {name: one.default for name, one in inspect.signature(base.__init__).parameters.items()}
    defaults |= {key: getattr(plain, key) for key in ("optimizer", "scheduler") if hasattr(plain, key)}
    for key, value in config.model.items():
        if key == "augment":
            assert configured.augmentation == plain.augmentation
        elif key != "_target_":
            default = json.loads(json.dumps(defaults[key]))  # lists for tuples
            assert value == default or (value, default) == ({}, None), key


@pytest.mark.parametrize("path", sorted(STORED.glob("*.ckpt")), ids=lambda path: path.stem)
def test_a_stored_checkpoint_opens_with_load_from_checkpoint(path):
    expected = sl.load_detector(path, "cpu").model
    model = type(expected).load_from_checkpoint(path)
    assert model.post_processing == expected.post_processing
    assert model.row_extractor == expected.row_extractor
    loaded = {name.removeprefix("network."): value for name, value in model.state_dict().items()}
    stored = {
        name.removeprefix("network."): value
        for name, value in torch.load(path, weights_only=True)["state_dict"].items()
    }
    assert len(stored.pop("hard_places", [])) == 0  # format 2 has this buffer, which a finished model has emptied
    assert loaded.keys() == stored.keys()
    for name, value in stored.items():
        torch.testing.assert_close(loaded[name].to(value), value, equal_nan=True)


@pytest.mark.parametrize("name", ["RLLGMN", "HMSMM", "SVM"])
def test_fast_dev_run(name, bids, tmp_path):
    data = data_for(bids, DETECTORS[name][0])
    model, trainer = getattr(sl.models, name)(data.shape), quiet_trainer(tmp_path, fast_dev_run=True)
    trainer.fit(model, data)
    assert trainer.global_step == 1
    assert "test/auc_roc" in trainer.test(model, data, verbose=False)[0]


def test_limits_and_early_stopping(bids, tmp_path):
    data = data_for(bids, batch_size=2)
    stopping = EarlyStopping("val/auc_roc", mode="max", min_delta=1, patience=2)
    trainer = quiet_trainer(tmp_path, max_epochs=50, limit_train_batches=2, limit_val_batches=1, callbacks=[stopping])
    trainer.fit(sl.models.RLLGMN(data.shape), data)
    assert (trainer.current_epoch, trainer.global_step) == (3, 6)


@pytest.mark.parametrize(("name", "workers"), [("MLP", 0), ("MLP", 2), ("HMSMM", 0)])
def test_ckpt_path_goes_on_as_if_nothing_had_stopped(name, workers, bids, tmp_path):
    def fitted(epochs, workers=0, ckpt_path=None):
        pl.seed_everything(0, verbose=False)
        data = data_for(bids, DETECTORS[name][0], num_workers=workers)
        model, trainer = getattr(sl.models, name)(data.shape), quiet_trainer(tmp_path, max_epochs=epochs)
        trainer.fit(model, data, ckpt_path=ckpt_path)
        trainer.save_checkpoint(tmp_path / f"{epochs}.ckpt")
        return model

    whole = fitted(4)
    fitted(2)
    resumed = fitted(4, workers, tmp_path / "2.ckpt")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())
    assert resumed.post_processing == whole.post_processing


def test_a_model_refuses_other_features(bids, tmp_path):
    data = data_for(bids)
    model, trainer = sl.models.SVM(data.shape), quiet_trainer(tmp_path, max_epochs=1)
    trainer.fit(model, data)
    with pytest.raises(sl.InputError, match="fitted to features with"):
        trainer.test(model, sl.SeizureDataModule(bids, feature_settings={"window": 4}))


def test_a_false_alarm_budget_is_met_on_unseen_scores(bids, tmp_path):
    data = data_for(bids, "bandpower")
    model = sl.models.BandPowerForest(data.shape, trees=10).configure_post(false_alarms_per_day=0)
    scored, timeline = [], model.timeline
    model.timeline = lambda recording: scored.append(recording.subject) or timeline(recording)
    quiet_trainer(tmp_path, max_epochs=1).fit(model, data)
    assert scored
    assert set(scored).isdisjoint(["A", *(recording.subject for recording in data.train_recordings())])
    assert model.post_processing.threshold <= 1
