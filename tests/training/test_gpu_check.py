import subprocess
import sys

import pytest
import torch
from helpers import run_command

from seizure_lightning.ops import check
from seizure_lightning.ops.check import Trial
from seizure_lightning.training import gpu_check


def verdicts(path):
    rows = [line.split(" | ") for line in path.read_text().splitlines() if line.startswith("| ")][2:]
    return {row[0][2:]: row[1] for row in rows}


def test_without_a_gpu_it_runs_a_small_version_and_says_so(tmp_path):
    assert run_command("check-gpu", "--device", "cpu", "-o", tmp_path / "report.md") == 0
    assert "**No GPU was used.**" in (tmp_path / "report.md").read_text()
    assert set(verdicts(tmp_path / "report.md").values()) == {"agrees"}


def test_the_ops_need_only_torch_and_numpy(tmp_path):
    program = """
import sys
absent = "rich scipy numba hydra omegaconf pytorch_lightning mne pandas sklearn matplotlib yaml pydantic platformdirs"
sys.modules.update(dict.fromkeys(absent.split()))
from seizure_lightning.cli import main
from seizure_lightning.ops.check import Side
Side.backend = "torch"  # in place of Triton, which would need a GPU
sys.exit(main(["check-gpu", "--device", "cpu"]))
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
    skipped = {name.split()[0] for name, verdict in verdicts(tmp_path / "gpu-report.md").items() if verdict != "agrees"}
    assert skipped == {"filter_bank", "the", "AUC"}  # the emissions' candidate on a CPU is Numba's


def test_a_wrong_result_and_a_crash_are_reported_without_a_path(tmp_path, monkeypatch):
    def crash(side):
        raise RuntimeError("no compiler in /home/somebody/bin/cc")

    wrong = [
        Trial("off", lambda side: [torch.tensor(1.0 + side.is_reference)], 0.1),
        Trial("nan", lambda side: [torch.ones(1), torch.tensor(1.0 if side.is_reference else torch.nan)], 0.1),
        Trial("crash", crash, 0.1),
    ]
    monkeypatch.setattr(check, "trials", lambda has_gpu: wrong)
    monkeypatch.setattr(gpu_check, "_training_trials", lambda has_gpu: [])
    assert run_command("check-gpu", "-o", tmp_path / "report.md") == 1
    assert verdicts(tmp_path / "report.md") == {"off": "DIFFERS", "nan": "DIFFERS", "crash": "FAILED"}
    assert "somebody" not in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize("name", ["notes.md", "."])
def test_it_replaces_no_other_file(tmp_path, capsys, name):
    (tmp_path / "notes.md").write_text("mine")
    assert run_command("check-gpu", "-o", tmp_path / name) == 1
    assert "no report of check-gpu" in capsys.readouterr().err
    assert (tmp_path / "notes.md").read_text() == "mine"
