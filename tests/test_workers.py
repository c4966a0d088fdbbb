import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
import torch
from filelock import FileLock
from helpers import eeg, run_command, scores_in, shows_warnings, write_edf

import seizure_lightning as sl
from seizure_lightning import workers
from seizure_lightning.cli import hydra_command
from seizure_lightning.errors import warn
from seizure_lightning.features import blockwise
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.samples import BandRMS
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.files import atomic

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked")
CPU = torch.device("cpu")


@contextlib.contextmanager
def on_workers(count):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "worker_count", lambda *_: count)
        yield


def each(work, items):
    return list(workers.side_by_side(work, items, "Test", 2))


def test_results_and_warnings_come_in_order_from_other_processes():
    def work(item):
        time.sleep(0.02 * (4 - item))
        warn(f"about {item}")
        return item, os.getpid()

    with pytest.warns(sl.DataWarning) as caught:
        items, processes = zip(*each(work, range(4)))
    assert items == (0, 1, 2, 3)
    assert len(set(processes) - {os.getpid()}) == 2
    assert [str(one.message) for one in caught if one.category is sl.DataWarning] == [f"about {n}" for n in items]


def test_an_error_stops_the_other_workers_and_they_leave_no_half_file(tmp_path):
    def work(item):
        if item == 0:
            while not any(tmp_path.iterdir()):
                time.sleep(0.01)
            raise OSError(28, "No space left on device", "a file")
        with atomic(tmp_path / "slow") as temporary:
            temporary.write_text("half")
            time.sleep(600)

    with pytest.raises(OSError, match=r"No space left.*a file"):
        each(work, range(2))
    assert list(tmp_path.iterdir()) == []


def test_a_killed_worker_is_named():
    with pytest.raises(sl.InputError, match="One of 2 workers was killed"):
        each(lambda item: os.kill(os.getpid(), signal.SIGKILL), range(3))


def test_the_count_follows_the_threads_the_memory_and_the_device(monkeypatch):
    monkeypatch.setattr(workers.joblib, "cpu_count", lambda: 16)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 8)
    for gigabytes, expected in [(100, 8), (2, 3), (0, 1)]:
        monkeypatch.setattr(workers, "_spare_memory", lambda size=gigabytes: size * 10**9)
        assert workers.worker_count(CPU, 19 * 256) == expected
        assert workers.worker_count(CPU, 128 * 20_000) == max(1, gigabytes // 26)
        assert workers.worker_count(torch.device("cuda"), 19 * 256) == 1


WAITING = """
import os, time
from seizure_lightning import workers
def work(item):
    os.write(1, b"working\\n")
    time.sleep(600)
list(workers.side_by_side(work, range(4), "Test", 2))
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_its_parent(stop):
    with subprocess.Popen([sys.executable, "-c", WAITING], stdout=subprocess.PIPE) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"working\n"] * 2
        parent.send_signal(stop)
        assert parent.communicate(timeout=60)[0] == b""  # which returns once the workers have closed the pipe too


def test_detect_writes_and_says_the_same_with_any_number_of_workers(bids, tmp_path, capsys):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/bad.edf").write_bytes(b"no EEG")
    for path in bids.rglob("*.edf"):
        (tmp_path / "in" / path.name).write_bytes(path.read_bytes())
    results = []
    for count in (1, 3):
        output = tmp_path / f"out{count}"
        with on_workers(count):
            assert run_command("detect", tmp_path / "in", "-o", output) == 1
        said = capsys.readouterr()
        assert "bad.edf" in said.err
        files = {path.name: path.read_bytes() for path in output.iterdir() if path.is_file()}
        results.append((said.out.replace(str(output), ""), files))
    assert len(results[0][1]) > 6
    assert results[0] == results[1]


def test_the_cache_holds_the_same_rows_with_any_number_of_workers(bids, tmp_path):
    rows = []
    for count in (1, 2):
        features = sl.SeizureDataModule(bids, "smm", cache_dir=tmp_path / str(count)).features
        with on_workers(count):
            rows.append([one.rows.dense(0, 30) for one in features.of_subjects(features.cohort.subjects)])
    assert np.isfinite(rows[0]).any()
    np.testing.assert_array_equal(*rows)


def streamed(work, items):
    return next(workers.side_by_side(lambda _: list(workers.streamed(work, items, "Part")), [0], "Test", 2))


def test_large_results_are_streamed_in_order_and_the_threads_come_back():
    threads = torch.get_num_threads()
    results = streamed(lambda item: (os.getpid(), np.full(300_000 - 20_000 * item, item)), range(11))
    assert [(len(values), values.mean()) for _, values in results] == [(300_000 - 20_000 * n, n) for n in range(11)]
    assert os.getpid() not in [process for process, _ in results]
    assert torch.get_num_threads() == threads
    with pytest.raises(sl.InputError, match="workers was killed"):
        streamed(lambda item: os.kill(os.getpid(), signal.SIGKILL), range(3))


def test_workers_wait_for_a_slow_user_of_their_results(tmp_path):
    results = workers.side_by_side(lambda item: (tmp_path / str(item)).touch(), range(20), "Test", 2, ahead=3)
    next(results)
    time.sleep(0.3)
    assert len(list(tmp_path.iterdir())) == 3
    assert len(list(results)) == 19


def test_few_items_share_the_other_workers_and_a_plain_call_has_none():
    assert list(workers.side_by_side(lambda _: workers.spare(), range(2), "Test", 7)) == [3, 3]
    assert workers.spare() == 1


@shows_warnings
def test_one_long_file_gives_the_same_with_any_number_of_workers(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(blockwise, "_FEWEST_TO_SPREAD", 2)
    x = np.tile(eeg(seconds=130, sfreq=128), 10) + np.random.default_rng(0).normal(0, 1, (19, 1300 * 128))
    x[:, 595 * 128 : 610 * 128] = 0  # across the border of two workers' parts
    path = write_edf(tmp_path / "long.edf", x, sfreq=128)
    spread = []
    monkeypatch.setattr(workers, "streamed", lambda *given, own=workers.streamed: spread.append(1) or own(*given))
    results = []
    for count in (1, 3):
        with on_workers(count), warnings.catch_warnings():
            assert run_command("detect", path, "-o", tmp_path / f"{count}.tsv") == 0
        results.append((capsys.readouterr().err, scores_in(tmp_path / f"{count}_scores.csv")))
    assert spread == [1]
    assert "first at 595 s" in results[0][0]
    assert results[0][0] == results[1][0]
    np.testing.assert_allclose(results[0][1], results[1][1], atol=1e-5)


def sweep(bids, folder, *overrides):
    return run_command("train", "-m", f"data.root={bids}", "picture=false", *overrides, f"output_dir={folder}")


def test_a_sweep_of_small_models_gives_and_says_the_same_side_by_side(bids, tmp_path, capsys, monkeypatch):
    counts = []
    monkeypatch.setattr(
        workers, "side_by_side", lambda *given, own=workers.side_by_side: counts.append(given[2:]) or own(*given)
    )
    results = []
    for count in (1, 2):
        with on_workers(count):
            assert sweep(bids, tmp_path / str(count), "t_l=1,3,5", "model.epochs=2", "trainer.accelerator=cpu") == 0
        tables = [path.read_text() for path in sorted(tmp_path.glob(f"{count}/*/scores.csv"))]
        results.append((tables, [line for line in capsys.readouterr().out.splitlines() if line.startswith(" A ")]))
    assert counts.count(("Jobs", 2)) == 1
    assert [len(part) for part in results[0]] == [3, 6]
    assert results[0] == results[1]


def test_a_job_that_fails_beside_others_is_named_and_they_finish(bids, tmp_path, capsys):
    with on_workers(2):
        assert sweep(bids, tmp_path, "t_l=0,3", "model.epochs=2", "trainer.accelerator=cpu") == 1
    said = capsys.readouterr().err
    assert "failed: t_l=0 cannot be used" in said
    assert "Traceback" not in said
    assert ["t_l=3" in path.parent.name for path in tmp_path.glob("*/metrics.json")] == [True]


def test_a_sweep_with_a_large_model_runs_in_turn(bids, tmp_path, monkeypatch):
    trained = []
    monkeypatch.setattr(hydra_command, "train", lambda config, *_: trained.append(os.getpid()))
    with on_workers(2):
        assert sweep(bids, tmp_path, "model=rllgmn,unet") == 0
    assert trained == [os.getpid()] * 2


def test_filling_the_cache_passes_over_what_another_job_computes(tmp_path):
    recordings = [sl.read_recording(eeg(seed, seconds=30), channels=SCALP, sfreq=200) for seed in range(2)]
    extractor = BandRMS().resolve_for(recordings)
    cache = FeatureCache(tmp_path)
    taken = cache._path(cache.content(recordings[0]), extractor)
    with on_workers(1), FileLock(tmp_path / "locks" / taken.stem):
        cache.fill([extractor], recordings, CPU)
    assert len(list(tmp_path.glob("*.rows"))) == 1
    assert not taken.exists()
