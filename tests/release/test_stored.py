"""Files that earlier releases wrote, from synthetic data. They must open, and mean the same, in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import read_rows
from seizure_lightning.workflows.launch import CONF

import seizure_lightning as sl
from seizure_lightning.cli import main

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("*.ckpt")), ids=lambda path: path.stem)
def test_a_stored_checkpoint_gives_its_scores(path):
    expected = np.loadtxt(path.with_suffix(".txt"))
    scores = sl.load_detector(path, "cpu").detect(STORED / "synthetic.edf").scores
    # A tree may take another branch where another machine rounds a feature differently.
    allowed = 0.2 if "forest" in path.stem or "bandpower" in path.stem else 0
    assert expected.std() > 0.005 and np.mean(~np.isclose(scores, expected, rtol=0.002, atol=0.002)) <= allowed


def test_every_model_has_one():
    assert all(any(STORED.glob(f"{path.stem}-format*.ckpt")) for path in CONF.glob("model/[a-z]*.yaml"))


def test_a_stored_result_can_be_summarized(tmp_path):
    assert main(["summarize", str(STORED / "result-format1"), "-o", str(tmp_path)]) == 0
    stored = json.loads((STORED / "result-format1/metrics.json").read_text())["mean"]
    assert all(
        float(row["mean"]) == pytest.approx(stored[row["metric"]]) for row in read_rows(tmp_path / "summary.csv")
    )
