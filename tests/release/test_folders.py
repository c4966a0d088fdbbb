"""Caches and output folders that release 0.1.0 wrote, from synthetic data."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import read_rows

from seizure_lightning.cli import main
from seizure_lightning.features.cache_file import CacheFile

STORED = Path(__file__).parents[1] / "stored"
SMALL = ["data.synthetic.patients=3", "data.synthetic.sfreq=200", "data.synthetic.seconds=60", "picture=false"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the folders to work in."""
    shutil.copytree(STORED / "folders-format1", tmp_path / "work")
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"


def test_the_files_of_a_cache_open():
    files = [CacheFile(path) for path in (STORED / "folders-format1/cache").glob("*.rows")]
    assert len(files) == 4
    for file in files:
        [(start, stop)] = file.runs
        assert file.read(start, stop).shape == (stop - start, *file.shape)


def test_a_sweep_can_be_summarized(stored):
    assert main(["summarize", "sweep"]) == 0
    assert {row["row"] for row in read_rows("sweep/summary/summary.csv")} == {f"rllgmn t_l={n}" for n in (1, 3)}


def test_a_killed_run_is_done_anew_in_its_folder(stored):
    overrides = ["model.epochs=2", "fold=all", "model=mlp", "cache_dir=cache", "output_dir=killed"]
    assert main(["train", *SMALL, *overrides]) == 0
    assert len(json.loads((stored / "killed/metrics.json").read_text())["folds"]) == 3


@pytest.mark.parametrize("pattern", ["sweep/*t_l=3", "killed"])
def test_another_config_replaces_a_run(stored, pattern):
    folder = next(stored.glob(pattern))
    assert main(["train", *SMALL, "model=svm", "fold=1", "cache_dir=cache", f"output_dir={folder}"]) == 0
    assert json.loads((folder / "metrics.json").read_text())["model"] == "svm"
    assert [path.parent for path in folder.rglob("model.ckpt")] == [folder]


def test_detect_runs_again_over_its_output(stored):
    before = (stored / "found/synthetic_events_scores.csv").read_text()
    assert main(["detect", str(STORED / "ghmm-format1.ckpt"), str(STORED / "synthetic.edf"), "-o", "found"]) == 0
    assert (stored / "found/synthetic_events_scores.csv").read_text() != before
