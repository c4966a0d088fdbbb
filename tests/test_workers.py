import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from helpers import run_command

import seizure_lightning as sl
from seizure_lightning import workers
from seizure_lightning.errors import warn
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
