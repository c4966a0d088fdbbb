"""The typed config, and the groups for callbacks, loggers and debugging."""

import shutil
import subprocess
import sys

import pytest
import torch
from helpers import read_rows, run_command, scores_in, shows_warnings
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from seizure_lightning.evaluation import run_settings
from seizure_lightning.training.compose import compose, quoted

STOPPING = "{_target_:pytorch_lightning.callbacks.EarlyStopping,monitor:val/loss,patience:1,min_delta:9}"


@pytest.fixture
def small(bids):
    return f"data.root={bids}", "model.epochs=5"


def epochs_in(folder):
    return [int(row["epoch"]) for row in read_rows(folder / "losses.csv") if row["name"] == "loss"]


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("data.rot=x", "Did you mean data.root?"),
        ("+data.rot=x", "Did you mean data.root?"),
        ("+post.smoth=3", "Did you mean post.smooth?"),
        ("+model.epoch=3", "Did you mean model.epochs?"),
        ("+features.windw=3", "Did you mean features.window?"),
        ("+trainer.max_step=3", "Did you mean trainer.max_steps?"),
        ("flod=1", "Did you mean fold?"),
        ("n_folds=many", "n_folds=many cannot be used. Give a valid integer."),
        ("post.threshold=true", "post.threshold=True cannot be used"),
        ("data.unlisted=maybe", "Give 'error', 'background' or 'skip'."),
        ("+data.columns.onst=Beginn", "onset"),
        ("+search.validation=2", "from 0.01 to 0.9"),
    ],
)
def test_a_wrong_key_is_refused_with_the_nearest_real_one(override, words, small, refused, tmp_path):
    assert words in refused("train", *small, override, f"output_dir={tmp_path}")


@shows_warnings
def test_an_ignored_key_gets_a_warning_and_names_no_row(bids, tmp_path, capsys):
    overrides = (f"data.root={bids}", "model=svm", "t_l=1,15", "+note=first", "model.c=2", "picture=false")
    assert run_command("train", "-m", *overrides, f"output_dir={tmp_path}") == 0
    warnings = capsys.readouterr().err
    assert "t_l is ignored" in warnings
    assert "note is ignored" in warnings
    assert "model.c is" not in warnings
    assert run_command("summarize", tmp_path) == 0
    assert {row["row"] for row in read_rows(tmp_path / "summary/summary.csv")} == {"svm"}


@pytest.mark.parametrize(
    "overrides",
    [
        ["callbacks=early_stopping", "callbacks.early_stopping.patience=1", "callbacks.early_stopping.min_delta=9"],
        [f"+trainer.callbacks=[{STOPPING}]"],
    ],
)
def test_callbacks_are_honoured(overrides, train, small):
    assert epochs_in(train(*small, *overrides)[1]) == [0, 1]


@pytest.mark.parametrize("key", ["ckpt_path", "+ckpt_path"])
def test_the_best_checkpoint_is_kept_and_training_goes_on_from_it(key, train, small):
    _, folder = train(*small, "callbacks=[model_checkpoint,lr_monitor,model_summary]")
    best, kept = (torch.load(path, weights_only=True) for path in (*folder.rglob("epoch=*"), folder / "model.ckpt"))
    torch.testing.assert_close(kept["state_dict"], best["state_dict"])
    _, longer = train(small[0], "model.epochs=7", f"{key}={next(folder.rglob('epoch=*'))}", name="longer")
    assert epochs_in(longer) == list(range(best["epoch"] + 1, 7))


@pytest.mark.parametrize(("name", "epochs"), [("default", 1), ("fdr", 1), ("limit", 3), ("profiler", 1)])
def test_debugging(name, epochs, train, small):
    _, folder = train(*small, f"debug={name}")
    assert len(epochs_in(folder)) == epochs
    assert any(folder.rglob("*profile*")) == (name == "profiler")


def test_each_logger_gets_the_losses(train, small):
    _, folder = train(*small, "logger=tensorboard")
    expected = [float(row["value"]) for row in read_rows(folder / "losses.csv")]
    board = EventAccumulator(str(next(folder.rglob("events.out.*")).parent)).Reload()
    assert [point.value for point in board.Scalars("train/loss")] == pytest.approx(expected)
    rows = read_rows(next(train(*small, name="csv")[1].rglob("logs/**/metrics.csv")))
    assert [float(row["train/loss"]) for row in rows if row["train/loss"]] == pytest.approx(expected)
    assert rows[-1]["test/auc_roc"]


@pytest.mark.parametrize("path", [".\\eeg\\", "C:\\Users\\O'Neil\\EEG (2024)", "eeg, old", "a=b"])
def test_a_path_survives_hydras_grammar(path):
    assert compose([quoted(f"data.root={path}")]).data.root == path


def test_a_tilde_is_the_home_folder_in_a_sweep_too(bids, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert run_command("train", "-m", f"data.root={bids}", "model=svm", "picture=false", "output_dir=~/x") == 0
    assert any((tmp_path / "home/x").rglob("metrics.json"))
    assert not (tmp_path / "~").exists()


def test_a_folder_named_in_latin_1(bids, tmp_path, train):
    root = tmp_path / "r\udce9a"
    for source, name in zip(sorted(bids.glob("sub-*")), ["sub-M\udcfcller", "sub-B", "sub-C"]):
        shutil.copytree(source, root / name)
    _, folder = train(f"data.root={root}", "model=svm", "picture=true", "fold=all", name="r\udce9sultat")
    assert run_command("summarize", folder) == 0
    assert run_command("detect", folder / "fold-0/model.ckpt", root, "-o", tmp_path / "found", "--report") == 0
    assert len(list((tmp_path / "found").rglob("*.html"))) == 4


NETWORK = """
from dataclasses import dataclass
import seizure_lightning as sl
from seizure_lightning.features.samples import BandRMS

@dataclass(frozen=True)
class Scaled(BandRMS):
    name = "scaled"

    def compute(self, *arguments):
        return {} * super().compute(*arguments)

class First(sl.Detector):
    def encode(self, rows):
        return rows[:, 0] + {}
"""


def test_an_edited_extractor_or_network_is_computed_again(bids, tmp_path):
    def scores_after_editing(scale, shift):
        (tmp_path / "mine.py").write_text(NETWORK.format(scale, shift))
        overrides = ["~model", "+model._target_=mine.First", "features=rms", "features._target_=mine.Scaled"]
        command = [sys.executable, "-Bm", "seizure_lightning", "train", "-m", *overrides, f"data.root={bids}"]
        subprocess.run([*command, "picture=false", "output_dir=out"], cwd=tmp_path, check=True)
        return scores_in(next(tmp_path.glob("out/*/scores.csv")))

    first = scores_after_editing(1, 0)
    assert scores_after_editing(2, 1) == pytest.approx(2 * first + 1, rel=1e-5)


def test_a_sweeps_paths_are_short_enough_for_windows(monkeypatch):
    overrides = [f"data.root={'d' * 90}", *(f"model.setting_{number}=0.001" for number in range(12))]
    monkeypatch.setattr(run_settings.sys, "platform", "win32")
    jobs = [
        run_settings.job_folder(run_settings.default_output(overrides, True), [*overrides, f"t_l={n}"]) for n in (1, 2)
    ]
    assert jobs[0] != jobs[1]
    assert len(str(jobs[0])) < 110
