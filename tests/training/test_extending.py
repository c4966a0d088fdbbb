"""Features, metrics and optimizers of one's own, through the command."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import eeg, read_rows, run_command, scores_in, write_edf

import seizure_lightning as sl
from seizure_lightning.review import jobs

QUICK_SCALP = ("model=scalp", "features.augment=0", "model.members=1", "model.batch_size=4")


class Loudness(sl.Extractor):
    def compute(self, block):
        return block.by_second(block.x).std(-1).log()


class Logs(sl.models.MLP):
    def test_step(self, batch, index):
        self.log("test/mine", float(ord(batch.features.subject)))
        return super().test_step(batch, index)


def held_out(bids):
    return next(bids.glob("sub-A/**/*.edf"))


def test_a_list_of_features_is_its_parts_side_by_side(bids):
    parts = ["smm", "bandpower", Loudness()]
    apart = np.hstack([sl.extract_features(held_out(bids), part).values for part in parts])
    np.testing.assert_array_equal(sl.extract_features(held_out(bids), parts).values, apart)
    (recording,) = sl.SeizureDataModule(bids, features=parts).test_recordings()
    np.testing.assert_allclose(recording.rows.dense(0, 120), apart, rtol=1e-5)


def test_a_list_of_features_trains_and_detects(train, bids):
    overrides = ["features=[smm,bandpower]", "features.window=4", "model.epochs=2", "picture=true"]
    _, folder = train(f"data.root={bids}", *overrides)
    detector = sl.load_detector(folder / "model.ckpt")
    assert detector.model.shape == (32,)
    assert detector.extractor.of[0].window == 4
    np.testing.assert_allclose(detector.detect(held_out(bids)).scores, scores_in(folder / "scores.csv"), atol=1e-5)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["features=[smm,segments]"], "cannot be combined"),
        (["features=[smm,scalp]"], "a row for each channel"),
        (["features=[smm,bandpower]", "causal=true"], "cannot be causal"),
        (["features=[smm,bandpower]", "+features.widow=3"], "features.window"),
        (["features=[smm,nope]"], "bandpower"),
        (["model.optimizer=Adm"], "Adam"),
        (["+model.optimizer_args.betas=1"], "model.optimizer_args"),
        (["model.scheduler=StepLR"], "step_size"),
        (["+callbacks.a._target_=lightning.pytorch.callbacks.Timer"], "pytorch_lightning.callbacks.Timer"),
    ],
)
def test_wrong_settings_name_their_cause(overrides, words, refused, bids, tmp_path):
    assert words in refused("train", f"data.root={bids}", *overrides, f"output_dir={tmp_path / 'out'}")


def test_a_logged_metric_reaches_the_results_and_the_summary(train, bids, tmp_path):
    metrics, folder = train(
        f"data.root={bids}", "~model", f"+model._target_={__name__}.Logs", "+model.epochs=1", "fold=all"
    )
    assert [entry["logged"] for entry in metrics["folds"]] == [{"mine": ord(name)} for name in "ABCD"]
    assert metrics["mean"]["mine"] == 66.5
    assert run_command("summarize", folder, "-o", tmp_path / "summary") == 0
    assert [row["mean"] for row in read_rows(tmp_path / "summary/summary.csv") if row["metric"] == "mine"] == ["66.5"]


def test_a_yaml_without_a_key_gets_the_constructors_default(train, bids):
    _, folder = train(f"data.root={bids}", "~model.t_l", "model.epochs=1")
    assert sl.load_detector(folder / "model.ckpt").model.t_l == 15


@pytest.mark.parametrize("place", ["outputs/fold=none,model=rllgmn", "modèles"])
def test_init_from_takes_any_path(place, train, bids, checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(place).mkdir(parents=True)
    shutil.copy(checkpoint, place)
    metrics, _ = train(f"data.root={bids}", f"init_from={place}/model.ckpt", "model.epochs=1")
    assert metrics["seen_in_training"] == ["A"]


def test_scalp_from_model_checkpoint_still_finds_seizures_once_adapted(train, bids, tmp_path):
    _, folder = train(f"data.root={bids}", *QUICK_SCALP, "fold=none", "model.epochs=2", "callbacks=model_checkpoint")
    (tmp_path / "quiet").mkdir()
    write_edf(tmp_path / "quiet/a.edf", eeg(seconds=200, seed=77))
    for path in (folder / "model.ckpt", next(folder.glob("logs/**/*.ckpt"))):
        detector = sl.load_detector(path)
        assert torch.linalg.matrix_norm(detector.model.seizure_memory).min() > 1
        assert detector.adapt(tmp_path / "quiet", unlisted="background").detect(held_out(bids)).events


def test_the_review_app_runs_a_model_from_a_plugin(tmp_path, capsys):
    stored = Path(__file__).parents[1] / "stored"
    model, plugin = stored / "plugins-format1/loud.ckpt", stored / "plugins-format1/their_classes.py"
    jobs.detection(jobs.Report(tmp_path), stored / "synthetic.edf", jobs.Options(), str(model), plugin)
    assert (tmp_path / jobs.EVENTS).is_file()
    assert run_command("review", stored / "synthetic.edf", "--labels", tmp_path, "--plugin", tmp_path / "no.py") == 1
    assert "no.py is not a file" in capsys.readouterr().err
