import shutil

import numpy as np
import pytest
import torch
from helpers import QUICK_SETTINGS, eeg, read_rows, scores_in, series_of, write_edf
from scipy.io import savemat
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier

from seizure_lightning import read_events
from seizure_lightning.cli import main
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.models.mpsforest import MPSForest
from seizure_lightning.nn.forest import Forest

FOREST, AUTOENCODER = (["model=" + name, *QUICK_SETTINGS[name]] for name in ("mpsforest", "autoencoder"))


@pytest.mark.parametrize("kind", [RandomForestClassifier, ExtraTreesClassifier])
def test_a_stored_forest_predicts_as_the_fitted_one(kind):
    x = np.random.default_rng(0).normal(size=(400, 5)).round(1)
    fitted, forest = kind(20, min_samples_leaf=2, random_state=0).fit(x[:200], x[:200, 0] * x[:200, 1] > 0), Forest()
    forest.adopt(fitted)
    np.testing.assert_allclose(forest(torch.from_numpy(x)), fitted.predict_proba(x)[:, 1], atol=1e-14)


def test_the_papers_sizes_and_honest_out_of_bag_scores(monkeypatch):
    rng, widths, grow = np.random.default_rng(0), [], MPSForest._grow
    monkeypatch.setattr(MPSForest, "_grow", lambda self, x, *rest: widths.append(x.shape) or grow(self, x, *rest))
    noise = series_of(rng.normal(size=(100, 30)).repeat(4, 0), (np.arange(100) % 2 == 0).repeat(4))
    model = MPSForest([30], trees=20)
    model.prepare([noise], 0)
    assert widths[:4] == [(100, 46), (100, 42), (100, 46), (100, 52)]
    assert ((model.training_scores([noise], 0, False)[0].scores > 0) == noise.seizure).mean() < 0.7


def test_a_seizure_is_held_out_at_a_time_and_a_subject_with_one_is_left_out(train, bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "cohort")
    write_events(next(root.glob("sub-B/**/*.tsv")), [Event(20, 22)], None, 120)
    metrics, folder = train(f"data.root={root}", *FOREST, "fold=all", "data.subjects=[A,B]", "picture=true")
    assert [(entry["subject"], entry["seconds"]) for entry in metrics["folds"]] == [("A", 120)]
    assert list(metrics["left_out"]) == ["B"]
    assert metrics["mean"]["auc_roc"] > 0.8
    for split in (0, 1):
        assert len(torch.load(folder / f"fold-0/split-{split}/model.ckpt", weights_only=True)["features"]["focal"]) == 3


def test_any_model_takes_the_protocol_and_the_features(train, bids):
    metrics, _ = train(
        f"data.root={bids}", "model=svm", "features=lecm", "protocol=patient_specific", "features.focal=[Cz,t3]"
    )
    assert metrics["protocol"] == "patient_specific"
    assert len(metrics["folds"][0]["thresholds"]) == 2


def test_clips(train, tmp_path):
    rng, root = np.random.default_rng(0), tmp_path / "Patient_1"
    root.mkdir()
    for kind, count, gain in [("ictal", 12, [[1], [1], [1], [8]]), ("interictal", 15, 1), ("test", 2, 1)]:
        for index in range(count):
            content = {"data": rng.normal(0, 20, (4, 1000)) * gain, "freq": 1000.0, "latency": index % 4}
            savemat(root / f"Patient_1_{kind}_segment_{index + 1}.mat", content)
    metrics, _ = train(f"data.root={root}", *FOREST)
    entry = metrics["folds"][0]
    assert (entry["seconds"], len(entry["thresholds"])) == (27, 3)
    assert entry["auc_roc"] > 0.95
    assert "event_f1" not in entry


def test_dog_1(train, shared):
    assert (
        train(f"data.root={shared}/data/upenn-mayo", "model=mpsforest", "model.trees=30")[0]["mean"]["auc_roc"] >= 0.9
    )


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_the_autoencoder_learns_from_one_unlabelled_recording(precision, train, tmp_path):
    path = write_edf(tmp_path / "alone.edf", eeg(3, 100, seizures=[]))
    _, folder = train(
        f"data.root={path}", *AUTOENCODER, "fold=none", f"trainer.precision={precision}", "model.epochs=8"
    )
    losses = [float(row["value"]) for row in read_rows(folder / "losses.csv") if row["name"] == "val_loss"]
    assert losses[-1] < losses[0]
    x = eeg(3, 100, seizures=[])
    x[:, 50 * 200 : 70 * 200] += 150 * np.sin(np.arange(4000) / 5)
    assert (
        main(
            [
                "detect",
                str(folder / "model.ckpt"),
                str(write_edf(tmp_path / "new.edf", x)),
                "-o",
                str(tmp_path / "x.tsv"),
            ]
        )
        == 0
    )
    (event,) = read_events(tmp_path / "x.tsv")
    assert (event.onset, event.end) == pytest.approx((50, 70), abs=3)


def test_the_autoencoder_is_honest_unless_it_says_otherwise(train, bids, capsys):
    metrics, folder = train(f"data.root={bids}", *AUTOENCODER)
    entry = metrics["folds"][0]
    assert not metrics["retrospective"]
    assert entry["threshold"] == 3
    assert len(scores_in(folder / "scores.csv")) == 120 - 39
    assert entry["retrospective_detection_rate"] >= entry["detection_rate"]
    assert entry["d_prime"] > 0
    capsys.readouterr()
    metrics, _ = train(f"data.root={bids}", "experiment=emami", *AUTOENCODER[1:], name="paper")
    assert metrics["retrospective"]
    assert metrics["folds"][0]["seconds"] == 120
    assert "RETROSPECTIVE" in capsys.readouterr().out
