import importlib.util
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import eeg, run_command, scores_in, write_edf

import seizure_lightning as sl
from seizure_lightning.inference.monitoring import source as sources
from seizure_lightning.io.annotations.event_files import write_events

SEIZURE = sl.Event(80.0, 30.0)
#: Runs a command in a network namespace of its own, which has nothing but loopback.
ISOLATED = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("monitor") / "night.edf", eeg(3, 150, 200, [SEIZURE]))


def test_a_replay_writes_what_detect_does(source, tmp_path, capsys, refused):
    assert run_command("monitor", "--replay", source, "--speed", 0, "-o", tmp_path) == 0
    shown = capsys.readouterr()
    assert "not a medical device" in shown.err.splitlines()[0]
    assert "ALARM" in shown.out
    assert run_command("detect", "live", source, "-o", tmp_path / "x.tsv") == 0
    assert (tmp_path / "night_events.tsv").read_text() == (tmp_path / "x.tsv").read_text()
    np.testing.assert_allclose(
        scores_in(tmp_path / "night_events_scores.csv"), scores_in(tmp_path / "x_scores.csv"), atol=1e-3
    )
    assert "exists" in refused("monitor", "--replay", source, "-o", tmp_path)


def test_a_model_that_is_not_causal_leaves_no_file(source, tmp_path, refused):
    assert "causal=true" in refused("monitor", "scalp", "--replay", source, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("speed", [1, 7])
def test_a_replay_gives_each_sample_once_and_never_early(source, speed, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(sources.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(sources.time, "sleep", lambda seconds: clock.append(clock.pop() + seconds))
    recording, pieces = sl.read_recording(source), []
    for piece in sources.Replay(recording, "night", speed).pieces():
        pieces.append(piece)
        assert clock[0] * speed == pytest.approx(sum(part.shape[1] for part in pieces) / 200)
    np.testing.assert_array_equal(np.hstack(pieces), recording.read())


def test_a_kill_during_an_alarm_leaves_readable_files(source, tmp_path):
    command = [sys.executable, "-m", "seizure_lightning", "monitor", "--replay", source, "--speed", "25"]
    with subprocess.Popen([*command, "-o", tmp_path / "x.tsv"], stdout=subprocess.PIPE, text=True) as process:
        assert "ALARM" in process.stdout.readline()
        time.sleep(0.1)
        process.kill()
    assert "\tsz\t" in (tmp_path / "x.tsv").read_text()
    assert 80 < len(scores_in(tmp_path / "x_scores.csv")) < 150
    (alarm,) = sl.read_events(tmp_path / "x.tsv")
    assert SEIZURE.onset < alarm.onset < SEIZURE.end


def test_a_missing_extra_is_named(monkeypatch, refused, tmp_path):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert "[lsl]" in refused("monitor", "--lsl", "Ward", "-o", tmp_path)


def test_a_pylsl_without_its_library_says_so(monkeypatch, refused, tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('no library')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    assert "PYLSL_LIB" in refused("monitor", "--lsl", "Ward", "-o", tmp_path / "out")


def test_an_lsl_stream_that_stops_and_returns(tmp_path):
    if not importlib.util.find_spec("pylsl"):
        pytest.skip("needs the extra lsl")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode != 0:
        pytest.skip("needs a network namespace of its own")
    np.save(tmp_path / "eeg.npy", eeg(3, 150, 200, [SEIZURE]))
    scene = [*ISOLATED, sys.executable, Path(__file__).with_name("lsl_scene.py"), tmp_path]
    result = subprocess.run(scene, capture_output=True, text=True, timeout=240)
    assert result.stdout.split() == ["alarm_start", "alarm_end", "130"], result.stderr
    log = (tmp_path / "log.txt").read_text()
    assert log.count("has returned") == 2
    assert log.index("has stalled") < log.index("has returned") < log.index("ALARM")
    assert "Traceback" not in log

    scores = scores_in(tmp_path / "x_scores.csv")
    gap = np.isnan(scores[20:80]).sum()
    (alarm,) = sl.read_events(tmp_path / "x.tsv")
    assert gap >= 5
    assert np.isfinite(scores[19])
    assert SEIZURE.onset < alarm.onset < SEIZURE.end + gap


def test_an_alarm_that_has_only_just_begun_can_be_read(tmp_path):
    write_events(tmp_path / "x.tsv", [sl.Event(90, 0, 0.6)], None, 90)
    assert [event.onset for event in sl.read_events(tmp_path / "x.tsv")] == [90]
    assert run_command("score", tmp_path / "x.tsv", tmp_path / "x.tsv") == 0
