"""Signals, Slurm, and devices that cannot compute."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import quiet_trainer, read_rows, run_command, scores_in

import seizure_lightning as sl
from seizure_lightning import devices
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.training import cluster

SLURM = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "train", "SLURM_NODELIST": "127.0.0.1", "SLURM_NTASKS": "1"}
SLURM |= dict.fromkeys(["SLURM_PROCID", "SLURM_LOCALID", "SLURM_NODEID"], "0")


@pytest.fixture
def small(bids):
    return f"data.root={bids}", "model.epochs=4"


def signal_in_third_epoch(monkeypatch, number):
    step, sent = SequenceClassifier.training_step, []

    def signalling(self, batch, index):
        if self.current_epoch == 2 and not sent:
            sent.append(number)
            signal.raise_signal(number)
        return step(self, batch, index)

    monkeypatch.setattr(SequenceClassifier, "training_step", signalling)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_gives_its_code_and_a_line_and_the_run_goes_on(number, code, small, tmp_path, monkeypatch, capsys):
    signal_in_third_epoch(monkeypatch, number)
    command = ("train", *small, "trainer.checkpoint_every=0", "picture=false", f"output_dir={tmp_path}")
    assert run_command(*command) == code
    assert "Stopped by" in capsys.readouterr().err
    assert not (tmp_path / "metrics.json").exists()
    assert run_command(*command) == 0
    assert len(read_rows(tmp_path / "losses.csv")) == 4


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2])
def test_a_launchers_own_handlers_stay_in_charge(number, train, small, monkeypatch):
    """submitit lets a job live through SIGTERM, and requeues it on a user signal."""
    for name, value in SLURM.items():
        monkeypatch.setenv(name, value)
    signal_in_third_epoch(monkeypatch, number)
    received = []
    earlier = signal.signal(number, lambda *_: received.append(number))
    try:
        _, folder = train(*small)
    finally:
        signal.signal(number, earlier)
    assert received == [number]
    assert len(read_rows(folder / "losses.csv")) == 4


@pytest.mark.parametrize("tasks", ["1", "4"])
def test_under_slurm_no_fold_starts_from_a_stray_checkpoint(tasks, train, small, bids, tmp_path, monkeypatch):
    expected = scores_in(train(*small, name="plain")[1] / "scores.csv")
    data, trainer = sl.SeizureDataModule(bids, fold=1), quiet_trainer(tmp_path, max_epochs=2)
    trainer.fit(sl.models.RLLGMN(data.shape), data)
    for place in (tmp_path, tmp_path / "run"):
        trainer.save_checkpoint(place / "hpc_ckpt_1.ckpt")
    monkeypatch.chdir(tmp_path)
    for name, value in {**SLURM, "SLURM_NTASKS": tasks}.items():
        monkeypatch.setenv(name, value)
    np.testing.assert_array_equal(scores_in(train(*small)[1] / "scores.csv"), expected)


def test_ddp_within_one_slurm_task_starts_its_own_processes_and_writes_once(small, tmp_path):
    command = [sys.executable, "-m", "seizure_lightning", "train", *small, "trainer=ddp", "trainer.accelerator=cpu"]
    place = ["+trainer.enable_progress_bar=true", "debug=profiler", "trainer.max_epochs=4", "output_dir=out"]
    done = subprocess.run([*command, *place], cwd=tmp_path, env=os.environ | SLURM, capture_output=True, timeout=100)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.rglob("fit-profile*"))) == 2  # each process writes its own
    assert done.stdout.count(b"Saved in") == 1
    assert [int(row["second"]) for row in read_rows(tmp_path / "out/scores.csv")] == list(range(120))
    assert len({row["value"] for row in read_rows(tmp_path / "out/losses.csv")}) == 4


@pytest.fixture
def three_gpus(monkeypatch):
    """GPUs that are too old, served and too new, and on which no kernel may run."""
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "get_device_capability", [(6, 1), (8, 6), (12, 0)].__getitem__)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_80", "sm_90"])


def test_a_gpu_without_kernels_gives_way_to_the_cpu(three_gpus):
    with pytest.warns(sl.DataWarning, match="CPU.*sm_61"):
        assert devices.pick_device("auto").type == "cpu"


def test_each_gpu_is_judged_by_itself(three_gpus):
    assert devices.pick_device("cuda:1") == torch.device("cuda:1")
    with pytest.raises(sl.InputError, match="no code for sm_120"):
        devices.pick_device("cuda:2")
    with pytest.raises(sl.InputError, match="driver"):
        devices.pick_device("cuda:3")


@pytest.mark.skipif(torch.cuda.is_available(), reason="imitates a Mac")
def test_an_apple_gpu_gets_one_clear_line(checkpoint, bids, small, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert "float64" in refused("detect", checkpoint, bids, "-o", tmp_path, "--device", "mps")
    assert "float64" in refused("train", *small, "trainer.accelerator=gpu", f"output_dir={tmp_path}")


def test_a_sweeps_jobs_spread_over_the_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(cluster, "working_accelerator", lambda arguments: "cuda")
    assert [cluster.on_gpu_of_job({"devices": 1}, job)["devices"] for job in range(5)] == [[0], [1], [2], [0], [1]]
