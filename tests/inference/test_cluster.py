import sys
import warnings
from pathlib import Path

import pytest
from helpers import run_command

import seizure_lightning as sl

pytest.importorskip("submitit")
EXAMPLES = Path(__file__).parents[2] / "examples"


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.?sv")}


def test_jobs_write_what_one_process_does_with_a_model_of_ones_own(bids, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    overrides = ["model=my_net", f"data.root={bids}", "fold=none", "model.epochs=1", f"output_dir={tmp_path}/run"]
    sl.train(*overrides, config_dir=EXAMPLES / "conf")
    monkeypatch.delitem(sys.modules, "my_net")  # as in a command of its own, which knows only the plugin
    plugin = EXAMPLES / "my_net.py"
    command = ["detect", tmp_path / "run/model.ckpt", bids, "--plugin", plugin, "--report", "-o"]
    assert run_command(*command, tmp_path / "here") == 0
    capsys.readouterr()
    with warnings.catch_warnings(action="always", category=sl.DataWarning):
        assert run_command(*command, tmp_path / "spread", "--launcher", "local", "--jobs", 2) == 0
    assert "was seen in training" in capsys.readouterr().err
    assert len(files_in(tmp_path / "here")) > 4
    assert files_in(tmp_path / "spread") == files_in(tmp_path / "here")
    assert (tmp_path / "spread/index.html").read_text() == (tmp_path / "here/index.html").read_text()


def test_a_failed_job_names_its_log(bids, tmp_path, capsys):
    assert run_command("detect", bids, "-o", tmp_path, "--launcher", "local", "--jobs", 1, "--device", "cuda:99") == 1
    log = capsys.readouterr().err.rpartition(", as ")[2].partition(" tells")[0]
    assert "cuda:99 is not available" in Path(log).read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--launcher", "local", "--slurm", "partitoin=gpu"], "partitoin"),
        (["--launcher", "local", "--slurm", "timeout_min=long"], "timeout_min"),
        (["--launcher", "local", "--jobs", 0], "--jobs"),
        (["--slurm", "partition=gpu"], "Add --launcher"),
    ],
)
def test_wrong_settings_are_refused(bids, tmp_path, capsys, flags, cause):
    assert run_command("detect", bids, "-o", tmp_path, *flags) == 1
    assert cause in capsys.readouterr().err
