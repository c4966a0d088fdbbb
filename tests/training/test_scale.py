import os
import shutil
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import run_command, series_of
from hypothesis import given
from hypothesis import strategies as st
from rich.filesize import decimal
from sklearn.metrics import f1_score

from seizure_lightning.data import sampling
from seizure_lightning.evaluation import streaming
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.thresholds import PostSettings, fit_by_f1, fit_to_budget
from seizure_lightning.evaluation.timeline import Timeline


def timeline_of(scores, seizure):
    return Timeline(np.array(scores, float), np.array(seizure, bool), [(0, len(scores))], np.zeros(len(scores), bool))


@given(st.lists(st.lists(st.tuples(st.integers(0, 9), st.booleans()), min_size=1), min_size=1, max_size=4))
def test_the_streamed_threshold_has_the_best_f1(parts):
    scores, seizure = np.concatenate(parts).T
    threshold = fit_by_f1(PostSettings(), [timeline_of(*zip(*part)) for part in parts]).threshold
    best = max(f1_score(seizure, scores >= level, zero_division=0) for level in set(scores))
    assert f1_score(seizure, scores >= threshold, zero_division=0) == pytest.approx(best)


def test_high_quantiles_stay_exact_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(streaming, "_MOST_VALUES", 2000)
    scores, high = np.random.default_rng(0).random(100_000), streaming.HighScores()
    for part in np.array_split(scores, 37):
        high.add(part)
    rare, common = np.array([0, 1e-5, 1e-3, 0.019]), np.array([0.1, 0.5])
    np.testing.assert_allclose(high.levels(rare), np.quantile(scores, 1 - rare))
    np.testing.assert_allclose(high.levels(common), 1 - common, atol=0.04)


def test_the_memory_of_a_threshold_does_not_follow_the_hours(monkeypatch):
    monkeypatch.setattr(streaming, "_MOST_VALUES", 5000)
    monkeypatch.setattr(streaming, "_MOST_BYTES", 1000)

    def peak(hours):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        timelines = streaming.DiskList(timeline_of(rng.random(3600), np.arange(3600) < 3) for _ in range(hours))
        fit_by_f1(PostSettings(), timelines)
        fit_to_budget(PostProcessing(), timelines, 0.5)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40) < 1.5 * peak(4)


def test_sequences_from_disk_are_those_from_memory(monkeypatch):
    recordings = [series_of(np.arange(900)[:, None], np.arange(900) % 300 < 100)]
    balanced = sampling.BalancedSequences(5, 16)
    expected = balanced.batches(recordings, 0).get(3, 2)
    monkeypatch.setattr(sampling, "_MOST_VALUES_IN_MEMORY", 50)
    assert all(map(torch.equal, balanced.batches(recordings, 0).get(3, 2), expected))
    assert balanced.sample(recordings, 0)[1].tolist() == [1] * 5 + [0] * 5


def test_a_run_says_what_its_cache_needs_and_stops_without_room(bids, refused, capsys, monkeypatch, tmp_path):
    command = ["prepare", "model=multiband", "features.augment=1", f"data.root={bids}", f"cache_dir={tmp_path}"]
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
        assert "has 1.0 kB free. Set cache_dir" in refused(*command)
    assert not list(tmp_path.glob("*.rows"))
    assert run_command(*command) == 0
    written = sum(path.stat().st_size for path in tmp_path.glob("*.rows"))
    assert f"needs about {decimal(written)} more" in capsys.readouterr().err


def test_pruning_removes_what_was_used_longest_ago_and_nothing_else(bids, capsys, tmp_path):
    prepare = ["prepare", "model=bandpower", f"data.root={bids}", f"cache_dir={tmp_path}"]
    assert run_command(*prepare) == 0
    (tmp_path / "mine.rows").write_text("not the package's")
    for path in tmp_path.glob("*.rows"):
        os.utime(path, (time.time() - 40 * 86400,) * 2)
    assert run_command(*prepare, "data.subjects=[A]") == 0

    def left_after(*flags):
        assert run_command("cache", "--cache-dir", tmp_path, *flags) == 0
        return len(list(tmp_path.glob("*.rows")))

    assert left_after() == 5
    assert "would remove 3 entries" in capsys.readouterr().out
    assert left_after("--prune", "--older-than", 50) == 5
    assert left_after("--prune") == 2
    assert left_after("--prune", "--max-size", 0) == 1
    assert (tmp_path / "mine.rows").exists()
