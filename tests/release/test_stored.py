"""Files that earlier releases wrote, from synthetic data. They must open, and mean the same, in every later one."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, read_rows

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.io.annotations.detections import is_detection
from seizure_lightning.review.found import Found

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("*.ckpt")), ids=lambda path: path.stem)
def test_a_stored_checkpoint_gives_its_scores(path):
    expected = np.loadtxt(path.with_suffix(".txt"))
    scores = sl.load_detector(path, "cpu").detect(STORED / "synthetic.edf").scores
    # A tree may take another branch where another machine rounds a feature differently.
    allowed = 0.2 if "forest" in path.stem or "bandpower" in path.stem else 0
    assert expected.std() > 0.005 and np.mean(~np.isclose(scores, expected, rtol=0.002, atol=0.002)) <= allowed


def test_every_model_has_one():
    assert all(any(STORED.glob(f"{model}-format*.ckpt")) for model in MODELS)


def test_a_stored_result_can_be_summarized(tmp_path):
    assert main(["summarize", str(STORED / "result-format1"), "-o", str(tmp_path)]) == 0
    stored = json.loads((STORED / "result-format1/metrics.json").read_text())["mean"]
    assert all(
        float(row["mean"]) == pytest.approx(stored[row["metric"]]) for row in read_rows(tmp_path / "summary.csv")
    )


def test_a_stored_search_shows_its_trials_and_its_choice(tmp_path):
    assert main(["summarize", str(STORED / "search-format1"), "-o", str(tmp_path)]) == 0
    stored = [json.loads(path.read_text())["mean"]["auc_roc"] for path in STORED.glob("search-format1/trials/*/me*")]
    rows = read_rows(tmp_path / "trials.csv")
    assert [float(row["value"]) for row in rows] == pytest.approx(sorted(stored, reverse=True))
    assert [row["state"] for row in rows] == ["chosen", "finished"]


def test_a_stored_record_of_detect_still_tells_whose_files_they_are_and_their_threshold():
    events = STORED / "detect-format1/synthetic_events.tsv"
    found = Found(events, sl.read_recording(STORED / "synthetic.edf"))
    assert is_detection(events) and (found.model, found.post.threshold) == ("scalp", 0.4)
    assert [event[:2] for event in found.candidates(0.4)] == [event[:2] for event in found.events] == [(28, 24)]
