"""Detectors that users write."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import quiet_trainer, read_rows, scores_in
from sklearn.linear_model import LogisticRegression
from torch import nn

import seizure_lightning as sl
from seizure_lightning.data.sampling import EveryChunk
from seizure_lightning.models import checkpoint


def small_network(channels):
    return nn.Sequential(nn.Conv1d(channels, 8, 3), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(8, 1))


class Windows(sl.WindowClassifier):
    def build_network(self, channels, samples):
        return small_network(channels)


class Logistic(sl.OneCallDetector):
    def __init__(self, shape):
        super().__init__(shape)
        self.register_buffer("weights", torch.zeros(shape[0] + 1), persistent=False)

    def fit(self, rows, seizure, seed):
        fitted = LogisticRegression(C=100).fit(rows, seizure)
        self.weights = torch.tensor([*fitted.coef_[0], *fitted.intercept_]).float()

    def encode(self, rows):
        return torch.sigmoid(rows @ self.weights[:-1] + self.weights[-1])


class Mean(sl.EMDetector):
    def __init__(self, shape):
        super().__init__(shape, EveryChunk())
        self.register_buffer("mean", torch.zeros(shape))

    def e_step(self, batch):
        rows = batch[0].flatten(0, -2)
        return torch.cat([rows.sum(0), rows.new_tensor([len(rows)])])

    def m_step(self, sums):
        self.mean = sums[:-1] / sums[-1]
        return 0.0

    def encode(self, rows):
        return (rows - self.mean).sum(1)


class Upside(sl.models.MLP):
    def decode(self, encoded):
        return 1 - encoded


class TakesAClass(sl.models.MLP):
    def __init__(self, shape, activation=nn.ReLU, **more):
        super().__init__(shape, **more)


class OwnValidation(sl.models.MLP):
    def validation_step(self, batch, index):
        self.log("val/own", 7.0, batch_size=1)


def own(cls):
    return "~model", f"+model._target_={__name__}.{cls.__name__}"


def test_any_module_on_windows_becomes_a_detector(bids, tmp_path):
    torch.manual_seed(0)
    data = sl.SeizureDataModule(bids, features="smm")
    model = sl.WindowClassifier(data.shape, small_network(data.shape[0]), lr=0.02)
    trainer = quiet_trainer(tmp_path, max_epochs=8)
    trainer.fit(model, data)
    (metrics,) = trainer.test(model, data, verbose=False)
    assert metrics["test/auc_roc"] > 0.9
    trainer.save_checkpoint(tmp_path / "my.ckpt")
    with pytest.raises(sl.InputError, match="network"):
        sl.load_detector(tmp_path / "my.ckpt")
    loaded = sl.WindowClassifier.load_from_checkpoint(tmp_path / "my.ckpt", network=small_network(data.shape[0]))
    assert trainer.test(loaded, data, verbose=False) == [metrics]


def test_a_model_is_told_its_features(bids):
    data = sl.SeizureDataModule(bids, features="smm")
    shape = sl.models.MLP(data.shape).shape
    features = sl.extract_features(next(bids.rglob("*.edf")), "smm")
    assert list(shape.names) == features.names
    assert len(shape.channels) == 19
    assert shape.sfreq == features.sfreq


def test_em_sums_over_all_batches_and_stops_when_it_has_converged(bids, tmp_path):
    data = sl.SeizureDataModule(bids, features="smm")
    model, trainer = Mean(data.shape), quiet_trainer(tmp_path, max_epochs=20)
    trainer.fit(model, data)
    rows = torch.cat([chunk.rows for recording in data.train_recordings() for chunk in recording.chunks()])
    torch.testing.assert_close(model.mean, rows.mean(0))
    assert trainer.current_epoch == 2


@pytest.mark.parametrize(
    "overrides",
    [(*own(Windows), "features=segments", "+model.epochs=1"), own(Logistic), (*own(Upside), "+model.epochs=2")],
    ids=["windows", "a buffer outside the state dict", "a subclass without a name"],
)
def test_it_loads_as_the_model_that_was_trained(overrides, train, bids):
    _, folder = train(f"data.root={bids}", *overrides)
    found = sl.load_detector(folder / "model.ckpt").detect(next(bids.glob("sub-A/**/*.edf")))
    assert found.scores.std() > 0
    np.testing.assert_allclose(found.scores, scores_in(folder / "scores.csv"), atol=1e-5)


def test_what_could_not_be_loaded_is_refused_before_training(refused, bids, tmp_path):
    assert "activation" in refused("train", f"data.root={bids}", *own(TakesAClass), f"output_dir={tmp_path}")
    assert not list(tmp_path.rglob("losses.csv"))


def test_a_name_that_is_used_twice_confuses_no_checkpoint(train, bids, monkeypatch):
    monkeypatch.setattr(checkpoint, "CLASSES", list(checkpoint.CLASSES))  # so that no other test meets the namesake
    namesake = type("Namesake", (Upside,), {"name": "mlp", "__module__": __name__})
    monkeypatch.setitem(globals(), "Namesake", namesake)
    with pytest.warns(sl.DataWarning, match="Several classes are named mlp"):
        sl.load_detector(Path(__file__).parents[1] / "stored/mlp-format1.ckpt")
    for overrides, cls in ((own(namesake), namesake), (["model=mlp", "~model.epochs"], sl.models.MLP)):
        _, folder = train(f"data.root={bids}", *overrides, "+model.epochs=1", name=cls.__name__)
        assert type(sl.load_detector(folder / "model.ckpt").model) is cls


def test_validation_step_is_called_and_may_return_nothing(train, bids):
    _, folder = train(f"data.root={bids}", *own(OwnValidation), "+model.epochs=2", "data.validation=0.3")
    assert [row["value"] for row in read_rows(folder / "losses.csv") if row["name"] == "val_own"] == ["7.0"] * 2
