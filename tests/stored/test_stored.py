"""Files that earlier releases wrote, from synthetic data. They must open, and mean the same, in every later one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, read_rows, scores_in

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.cohort.options import Options
from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.run_folder import held_out_timelines
from seizure_lightning.evaluation.saved_detections import SavedDetections
from seizure_lightning.features.cache import Rows
from seizure_lightning.features.cache_file import CacheFile
from seizure_lightning.io.annotations.detect_files import is_detection
from seizure_lightning.review.item import Settings
from seizure_lightning.review.workspace import Workspace

STORED = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(STORED.glob("*.ckpt")), ids=lambda path: path.stem)
def test_a_stored_checkpoint_gives_its_scores(path):
    expected = np.loadtxt(path.with_suffix(".txt"))
    scores = sl.load_detector(path, "cpu").detect(STORED / "synthetic.edf").scores
    assert np.nanstd(expected) > 0.005
    if "forest" in path.stem or "bandpower" in path.stem:
        # One of the few trees may take another branch where another machine rounds a feature differently.
        assert np.mean(~np.isclose(scores, expected, rtol=0.002, atol=0.002)) <= 0.2
        assert np.abs(scores - expected).max() < 0.2
        assert np.abs(scores - expected).mean() < 0.01
    else:
        np.testing.assert_allclose(scores, expected, rtol=0.002, atol=0.002)


@pytest.mark.parametrize("name", ["trees", "staged", "loud", "my_net"])
def test_a_checkpoint_of_a_users_class_gives_its_scores(name, tmp_path):
    folder = STORED / "plugins-format1"
    file = STORED.parents[1] / "examples/my_net.py" if name == "my_net" else folder / "their_classes.py"
    arguments = [folder / f"{name}.ckpt", STORED / "synthetic.edf", "--plugin", file]
    assert main(["detect", *map(str, arguments), "-o", str(tmp_path / "x.tsv")]) == 0
    expected = scores_in(folder / f"{name}.csv")
    assert expected.std() > 0.005
    scores = scores_in(tmp_path / "x_scores.csv")
    assert np.isclose(scores, expected, atol=0.002).mean() > 0.9
    assert np.abs(scores - expected).mean() < 0.005


def test_the_files_of_a_cache_open():
    files = [CacheFile(path) for path in (STORED / "folders-format1/cache").glob("*.rows")]
    assert len(files) == 4
    for file in files:
        [(start, stop)] = file.runs
        assert Rows([file]).read(start, stop).shape == (stop - start, *file.shape)


def test_a_stored_sweep_can_be_summarized(tmp_path):
    assert main(["summarize", str(STORED / "folders-format1/sweep"), "-o", str(tmp_path)]) == 0
    assert {row["row"] for row in read_rows(tmp_path / "summary.csv")} == {f"rllgmn t_l={n}" for n in (1, 3)}


def test_a_folder_without_a_record_is_kept(tmp_path, refused):
    found = shutil.copytree(STORED / "folders-format1/found", tmp_path / "found")
    assert "Move it away" in refused("detect", STORED / "ghmm-format1.ckpt", STORED / "synthetic.edf", "-o", found)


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
    found = SavedDetections(events, sl.read_recording(STORED / "synthetic.edf"))
    assert is_detection(events)
    assert (found.model, found.post.threshold) == ("scalp", 0.4)
    assert [event[:2] for event in found.candidates(0.4)] == [event[:2] for event in found.events] == [(28, 24)]


def test_a_subclass_whose_hook_does_not_call_ours_opens_whole():
    class OwnHook(sl.models.RLLGMN):
        def on_load_checkpoint(self, content):
            pass

    expected = sl.Detector.load_from_checkpoint(STORED / "rllgmn-format2.ckpt")
    model = OwnHook.load_from_checkpoint(STORED / "rllgmn-format2.ckpt")
    assert model.post_processing == expected.post_processing
    assert model.row_extractor == expected.row_extractor
    assert model.network.weight.equal(expected.network.weight)


def test_a_scalp_of_0_2_is_saved_again_with_its_scores_and_learns_no_more(tmp_path, bids, refused):
    sl.load_detector(STORED / "live-format2.ckpt").save(tmp_path / "again.ckpt")
    scores = sl.load_detector(tmp_path / "again.ckpt").detect(STORED / "synthetic.edf").scores
    np.testing.assert_allclose(scores, np.loadtxt(STORED / "live-format2.txt"), atol=0.002)
    overrides = [f"data.root={bids}", "model=scalp", f"init_from={STORED / 'scalp-format2.ckpt'}"]
    assert "Use init_from=scalp" in refused("train", *overrides, f"output_dir={tmp_path / 'run'}")


def test_a_stored_run_counts_a_seizure_across_two_files_once():
    folder = STORED / "study-format1/run"
    metrics = json.loads((folder / "metrics.json").read_text())
    assert alarms.count(held_out_timelines(folder, metrics)["A"]).seizures == metrics["alarms"]["seizures"] == 1


def test_a_stored_consensus_opens():
    [entry] = sl.read_cohort(STORED / "synthetic.edf", labels=STORED / "study-format1/consensus").entries
    assert (entry.events, entry.known) == ([sl.Event(22, 13)], [(0, 70)])


def test_a_stored_review_of_touching_marks_goes_on(tmp_path):
    folder = shutil.copytree(STORED / "study-format1/touching", tmp_path / "labels")
    options = Options(labels=STORED / "study-format1/touching.csv")
    [item] = Workspace(
        Settings(STORED / "synthetic.edf", folder, "tester", "scalp", "", options=options)
    ).items.values()
    assert len(item.labels.read().marks) == 3
    assert sorted(item.labels.undo(0).marks) == ["own-0", "own-1"]
    assert item.labels.read().seizures() == [sl.Event(20, 15)]
