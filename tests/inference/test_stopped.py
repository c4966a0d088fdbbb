"""Commands that are stopped halfway lose nothing, mix nothing, and leave nothing behind."""

import os
import subprocess
import sys

import pytest
from helpers import eeg, run_command, write_edf

from seizure_lightning.inference.detector import TrainedDetector
from seizure_lightning.inference.folders import Pending
from seizure_lightning.io.outputs import scratch_folder, writing


@pytest.fixture
def source(tmp_path):
    for seed, name in enumerate("ABC"):
        write_edf(tmp_path / f"in/{name}/rec.edf", eeg(seed, seconds=70), notes=[(20, 22, "seizure")])
    return tmp_path / "in"


def content(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and ".seizure-lightning" not in path.parts]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def watch(monkeypatch, owner, method, stop_at=None):
    """Counts the calls of a method, and lets one of them be stopped by Ctrl-C."""
    calls, original = [], getattr(owner, method)

    def counted(*arguments, **more):
        calls.append(arguments)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return original(*arguments, **more)

    monkeypatch.setattr(owner, method, counted)
    return calls


@pytest.mark.parametrize("has_earlier", [True, False])
def test_a_stopped_detect_keeps_the_old_result_and_goes_on(source, tmp_path, monkeypatch, has_earlier):
    found = tmp_path / "found"
    assert run_command("detect", source, "-o", tmp_path / "whole", "--threshold", 0.01) == 0
    if has_earlier:
        assert run_command("detect", source, "-o", found, "--report") == 0
    earlier = content(found)
    calls = watch(monkeypatch, TrainedDetector, "detect", stop_at=3)
    assert run_command("detect", source, "-o", found, "--threshold", 0.01) == 130
    assert content(found) == earlier if has_earlier else len(content(found)) == 6
    assert run_command("detect", source, "-o", found, "--threshold", 0.01) == 0
    assert len(calls) == 4
    assert content(found) == content(tmp_path / "whole")


def test_other_settings_do_not_go_on_from_a_stopped_run(source, tmp_path, monkeypatch):
    calls = watch(monkeypatch, TrainedDetector, "detect", stop_at=3)
    assert run_command("detect", source, "-o", tmp_path / "found") == 130
    assert run_command("detect", source, "-o", tmp_path / "found", "--threshold", 0.01) == 0
    assert len(calls) == 6


def test_a_stop_while_the_files_are_replaced_is_never_scored(source, tmp_path, monkeypatch, refused):
    found = tmp_path / "found"
    assert run_command("detect", source, "-o", found, "--report") == 0
    watch(monkeypatch, Pending, "publish", stop_at=2)
    assert run_command("detect", source, "-o", found, "--threshold", 0.01) == 130
    assert not (found / "index.html").exists()
    assert "parts of two results" in refused("score", source, found)
    assert run_command("detect", source, "-o", found, "--threshold", 0.01) == 0
    assert run_command("score", source, found) == 0


def test_a_second_detect_at_once_is_refused(source, tmp_path, refused):
    with writing(tmp_path / "found", "detect index"):
        assert "Another job" in refused("detect", source, "-o", tmp_path / "found")


def test_what_a_killed_job_left_is_removed_by_the_next_adapt(source, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code = (
        "import os, seizure_lightning.io.outputs as o\nwith o.scratch_folder() as f: print(f, flush=True); os._exit(0)"
    )
    left = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}, text=True)
    assert os.path.isdir(left.strip())
    assert run_command("adapt", "scalp", source / "A", "-o", tmp_path / "x.ckpt") == 0
    assert not os.path.exists(left.strip())
    with scratch_folder() as in_use, scratch_folder():
        assert in_use.is_dir()
