"""Detectors that users wrote against release 0.1.0, and the checkpoints that it saved of them."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from helpers import read_rows, scores_in

import seizure_lightning as sl
from seizure_lightning.cli import main

PLUGINS = Path(__file__).with_name("plugins")
STORED = Path(__file__).parents[1] / "stored"
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def plugin(train, bids, monkeypatch):
    monkeypatch.syspath_prepend(PLUGINS)

    def run(name, *overrides):
        arguments = [f"hydra.searchpath=[file://{PLUGINS / 'conf'}]", f"model=released_{name}", f"data.root={bids}"]
        return train(*arguments, *overrides)

    return run


def test_a_model_fitted_in_one_call(plugin):
    assert plugin("trees")[0]["mean"]["auc_roc"] > 0.9


def test_a_model_without_labels(plugin):
    metrics, _ = plugin("loud", "protocol=patient_time")
    assert metrics["mean"]["auc_roc"] > 0.8 and metrics["folds"][0]["threshold"] == 0.6


def test_a_model_in_stages(plugin):
    metrics, folder = plugin("staged")
    model = sl.load_detector(folder / "model.ckpt").model
    assert (model.counted, model.finished) == (360, 1) and metrics["mean"]["auc_roc"] > 0.9
    losses = [(row["stage"], row["epoch"], row["name"]) for row in read_rows(folder / "losses.csv")]
    assert sorted(losses) == sorted(
        [("rough", epoch, "loss") for epoch in "012"]
        + [("fine", epoch, name) for epoch in "01" for name in ("loss", "val_loss")]
    )


@pytest.mark.parametrize("name", ["trees", "staged", "loud", "my_net"])
def test_their_stored_checkpoints_score_as_they_did(name, tmp_path):
    file = EXAMPLES / "my_net.py" if name == "my_net" else PLUGINS / "released_plugins.py"
    arguments = [STORED / f"plugins-format1/{name}.ckpt", STORED / "synthetic.edf", "--plugin", file]
    assert main(["detect", *map(str, arguments), "-o", str(tmp_path / "x.tsv")]) == 0
    expected = scores_in(STORED / f"plugins-format1/{name}.csv")
    assert expected.std() > 0.005
    assert np.isclose(scores_in(tmp_path / "x_scores.csv"), expected, atol=0.002).mean() > 0.9


def test_the_released_examples_are_unchanged():
    content = (EXAMPLES / "my_net.py").read_text() + (EXAMPLES / "conf/model/my_net.yaml").read_text()
    assert hashlib.sha256(content.encode()).hexdigest()[:16] == "cf433f883fc14a26"
