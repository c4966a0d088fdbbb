import json
import signal
import struct
import subprocess
import sys

import pytest
from helpers import write_bids
from wandb.proto.wandb_internal_pb2 import Record

from seizure_lightning.cli import main
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.training import dashboard
from seizure_lightning.training.wandb_logger import choose_mode, group_of


def records(path):
    """A run's log is LevelDB's format after a header of 7 bytes: fragments in blocks of 32 kB."""
    data, position, found = path.read_bytes(), 7, []
    while position + 7 <= len(data):
        if -position % 32768 < 7:
            position += -position % 32768
        length, kind = struct.unpack_from("<HB", data, position + 4)
        found.append((found.pop() if kind > 2 else b"") + data[position + 7 : position + 7 + length])
        position += 7 + length
    return list(map(Record.FromString, found))


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    root, folder = (
        write_bids(tmp_path_factory.mktemp("Secretward"), ["Secret1", "Secret2"]),
        tmp_path_factory.mktemp("out"),
    )
    with pytest.MonkeyPatch.context() as patch:  # no login, and nothing that asks for offline
        patch.setenv("NETRC", str(folder / "none"))
        patch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
        patch.delenv("WANDB_MODE")
        patch.delenv("WANDB_API_KEY", raising=False)
        overrides = ["model=rllgmn", "t_l=1,15", "fold=0,1", "logger=wandb", "model.epochs=3", "picture=false"]
        assert main(["train", "-m", *overrides, f"data.root={root}", f"output_dir={folder}"]) == 0
    return folder


def test_a_sweep_leaves_a_finished_offline_run_for_each_job(sweep):
    seen = {}
    for path in sweep.glob("*/wandb/offline-run-*/*.wandb"):
        log, metrics = records(path), json.loads((path.parents[2] / "metrics.json").read_text())
        run = next(record.run for record in log if record.HasField("run"))
        config = values(run.config.update)
        summary = values(item for record in log for item in record.summary.update)
        history = [values(record.history.item) for record in log if record.HasField("history")]
        assert (config["model"], run.run_group) == ("rllgmn", group_of(sweep))
        assert summary["auc_roc"] == metrics["mean"]["auc_roc"]
        assert sum("train/loss" in row for row in history) == 3
        assert {"patients", "timeline", "roc_table", "pr_table"} <= {key.split(".")[0] for key in history[-1]}
        assert [record.exit.exit_code for record in log if record.HasField("exit")] == [0]
        seen[run.run_id] = (config["t_l"], config["fold"])
    assert sorted(seen.values()) == [(1, 0), (1, 1), (15, 0), (15, 1)]


def test_no_name_of_a_subject_or_a_recording_is_logged(sweep):
    for run in sweep.glob("*/wandb/offline-run-*"):
        uploaded = [path.read_bytes() for path in (run / "files").rglob("*") if path.is_file()]
        log = records(next(run.glob("*.wandb")))
        assert any(b"patient-0" in content for content in uploaded)
        assert not any(b"Secret" in content for content in uploaded + [record.SerializeToString() for record in log])


def test_no_file_of_a_run_holds_a_path(sweep):
    files = [path for path in sweep.glob("*/wandb/offline-run-*/**/*") if path.is_file()]
    assert len(files) > 4
    assert [path.name for path in files if str(sweep.parent).encode() in path.read_bytes()] == []


def test_the_dashboard_builds(sweep, capsys, refused):
    view = dashboard.build("team", "project", "sweep-1")._to_model().model_dump_json()
    assert all(word in view for word in ("sweep-1", "t_l", "roc_table", "timeline"))
    assert main(["dashboard", str(sweep), "--dry-run"]) == 0
    assert "Curves: 2 panels" in capsys.readouterr().out
    assert "wandb login" in refused("dashboard", sweep)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home and a working folder in which W&B has no setting and no login yet."""
    monkeypatch.chdir(tmp_path)
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_DATA_DIR", "NETRC"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    return tmp_path


def log_in(path, host="127.0.0.1:9"):
    path.write_text(f"machine {host}\n  login user\n  password {'0' * 40}\n")
    path.chmod(0o644)


@pytest.mark.parametrize(
    ("name", "host", "mode"),
    [(".netrc", "127.0.0.1:9", "online"), ("_netrc", "127.0.0.1:9", "online"), (".netrc", "127.0.0.2", "offline")],
)
def test_a_login_is_found_where_wandb_finds_it(home, name, host, mode):
    log_in(home / name, host)
    assert choose_mode(offline=False) == mode
    assert choose_mode(offline=True) == "offline"


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_wandbs_own_switch_is_respected(home, mode):
    log_in(home / ".netrc")
    subprocess.run([sys.executable, "-m", "wandb", mode], check=True, capture_output=True)
    assert choose_mode(offline=False) == mode


def test_a_job_that_goes_on_is_one_run_inside_its_own_folder(home, bids, monkeypatch):
    command = ["train", f"data.root={bids}", "model.epochs=2", "logger=wandb", "picture=false", "output_dir=out"]
    with monkeypatch.context() as patch:
        patch.setattr(SequenceClassifier, "training_step", lambda *_: signal.raise_signal(signal.SIGINT))
        assert main(command) == 130
    assert main(command) == 0
    assert len({path.name for path in home.rglob("*.wandb")}) == 1
    tables = list(home.rglob("*.table.json"))
    assert len(tables) == 3
    assert all(path.is_relative_to(home / "out") for path in tables)
