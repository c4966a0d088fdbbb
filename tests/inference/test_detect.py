import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
from helpers import QUICK_SETTINGS, SEIZURES, eeg, read_rows, scores_in, visible, write_edf
from scipy.signal import resample_poly
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.names import SCALP

ROOT = Path(__file__).parents[2]


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_detect_and_score_make_the_round_trip(checkpoint, bids, tmp_path):
    assert run("detect", checkpoint, bids, "-o", tmp_path / "found", "--edf") == 0
    assert run("score", bids, tmp_path / "found", "-o", tmp_path / "score.json") == 0
    figures = json.loads((tmp_path / "score.json").read_text())
    for reference, ours in zip(sorted(bids.glob("sub-*/**/*.tsv")), figures["subjects"], strict=True):
        path = tmp_path / "found" / reference.relative_to(bids)  # where SzCORE's evaluator looks
        rows = read_rows(path, "\t")
        assert list(rows[0]) == [
            "onset",
            "duration",
            "eventType",
            "confidence",
            "channels",
            "dateTime",
            "recordingDuration",
        ]
        assert (rows[0]["dateTime"], rows[0]["recordingDuration"]) == ("2024-03-05 10:00:00", "120.00")
        found = sl.read_events(path)
        peer = EventScoring(*(Annotation([(e.onset, e.end) for e in own], 1, 120) for own in (SEIZURES, found)))
        assert (ours["event_sensitivity"], ours["event_f1"]) == (peer.sensitivity, peer.f1)
        marks = mne.read_annotations(path.with_name(path.stem + "_annotations.edf"))
        assert found
        assert list(zip(marks.onset, marks.duration)) == [event[:2] for event in found]


def test_score_counts_a_missing_file_as_misses(tmp_path, refused):
    for name in ("sub-1_run-1_events.tsv", "sub-1_run-2_events.tsv"):
        write_events(tmp_path / "marked" / name, [Event(100, 20)], None, 3600)
    write_events(tmp_path / "found" / name, [Event(104, 10), Event(2000, 5)], None, 3600)
    assert run("score", tmp_path / "marked", tmp_path / "found", "-o", tmp_path / "x.json") == 1
    mean = json.loads((tmp_path / "x.json").read_text())["mean"]
    assert (mean["event_sensitivity"], mean["event_fp_per_day"], mean["latency"]) == (0.5, 12, 4)
    assert "two files or two folders" in refused("score", tmp_path / "marked", tmp_path / "found" / name)


@pytest.mark.parametrize("model", ["rllgmn", "hmsmm", "multiband"])
def test_the_same_eeg_in_another_form_gives_the_same_scores(model, train, bids, tmp_path):
    detector = sl.load_detector(
        train(f"data.root={bids}", f"model={model}", "fold=none", *QUICK_SETTINGS.get(model, []))[1] / "model.ckpt"
    )
    x = eeg(5)
    expected = detector.detect(write_edf(tmp_path / "plain.edf", x)).scores
    renamed = [f"EEG {name.upper()}-Ref".replace("T7", "T3").replace("P8", "T6") for name in SCALP][::-1]
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(list(SCALP), 200, "eeg"), verbose="error")
    for form in [
        write_edf(tmp_path / "a.edf", x[::-1], renamed),
        write_edf(tmp_path / "b.edf", x / 1000, unit="mV"),
        write_edf(tmp_path / "c.bdf", x),
        raw,
    ]:
        assert np.abs(detector.detect(form).scores - expected).max() < 0.01
    faster = detector.detect(write_edf(tmp_path / "d.edf", resample_poly(x, 32, 25, axis=1), sfreq=256))
    assert np.abs(faster.scores - expected).mean() < 0.02
    raw = mne.io.read_raw(tmp_path / "d.edf")
    assert list(raw.set_annotations(faster.to_annotations()).annotations.onset) == [e.onset for e in faster.events]


def test_a_bad_file_in_a_folder_does_not_stop_the_rest(checkpoint, tmp_path, capsys):
    write_edf(tmp_path / "in/good.edf", eeg(seconds=30))
    write_edf(tmp_path / "in/few.edf", labels=SCALP[:5])
    (tmp_path / "in/bad.edf").write_text("not EEG")
    assert run("detect", checkpoint, tmp_path / "in", "-o", tmp_path / "out") == 1
    errors = capsys.readouterr().err
    assert "bad.edf is not a readable" in errors
    assert "F7, T7" in errors
    assert "2 of 3" in errors
    assert visible(tmp_path / "out") == ["good_events.tsv", "good_events_scores.csv", "methods.md"]


def test_labels_are_never_overwritten(checkpoint, bids, tmp_path, refused):
    root = shutil.copytree(bids / "sub-A", tmp_path / "cohort")
    labels = next(root.rglob("*.tsv"))
    assert "may hold labels" in refused("detect", checkpoint, root, "-o", root)
    assert sl.read_events(labels) == SEIZURES


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_damaged_and_foreign_checkpoints_are_refused_unrun(checkpoint, bids, tmp_path, refused):
    whole, path = checkpoint.read_bytes(), tmp_path / "model.ckpt"
    command = ("detect", path, bids, "-o", tmp_path / "out")
    for content in (b"", whole[:-100], whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]):
        path.write_bytes(content)
        assert "damaged" in refused(*command)
    for content, words in [
        ({"x": Trap(tmp_path / "ran")}, "nothing in it was run"),
        ({"state_dict": {}}, "not a seizure-lightning"),
        (torch.load(checkpoint) | {"format": 9}, "Upgrade"),
    ]:
        torch.save(content, path)
        assert words in refused(*command)
    assert not (tmp_path / "ran").exists()
    assert not (tmp_path / "out").exists()


def test_a_full_disk_leaves_nothing_half_written(checkpoint, bids, tmp_path, refused, monkeypatch):
    def full(score):
        raise OSError(errno.ENOSPC, "No space left on device")

    command = ("detect", checkpoint, next(bids.rglob("*.edf")), "-o", tmp_path / "x.tsv")
    with monkeypatch.context() as patch:
        patch.setattr("seizure_lightning.inference.folders.score_cell", full)
        assert "No space left" in refused(*command)
        assert not list(tmp_path.iterdir())
    assert run(*command) == 0
    assert len(scores_in(tmp_path / "x_scores.csv")) == 120


def test_the_docker_entry_point_follows_szcores_contract(checkpoint, bids, tmp_path):
    source = next(bids.rglob("*.edf")).relative_to(bids)
    places = {
        "MODEL": checkpoint,
        "DATA_DIR": bids,
        "OUTPUT_DIR": tmp_path,
        "OMP_NUM_THREADS": "1",
        "PATH": f"{Path(sys.executable).parent}:{os.defpath}",
    }
    script = ROOT / "scripts/docker-entrypoint"
    assert b"set INPUT" in subprocess.run([script], env=places, capture_output=True).stderr
    contract = (ROOT / "Dockerfile").read_text().partition("\nCMD ")[2]
    assert "/data/${INPUT}" in contract
    assert "/output/${OUTPUT}" in contract
    subprocess.run(
        [script, "/bin/sh", "-c", contract], env={**places, "INPUT": source, "OUTPUT": "sub A/x.tsv"}, check=True
    )
    assert sl.read_events(tmp_path / "sub A/x.tsv")


def test_inspect_finds_every_problem_without_torch(bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "cohort")
    a, b, c, _ = sorted(root.rglob("*.edf"))
    x = eeg()
    x[3, 2000:4000] = 0
    write_edf(a, x[:-1], SCALP[:-1])
    b.write_bytes(b"")
    next(c.parent.glob("*.tsv")).unlink()
    code = "import sys; from seizure_lightning.cli import main; print(main(), 'torch' in sys.modules)"
    text = subprocess.run(
        [sys.executable, "-c", code, "inspect", root], capture_output=True, text=True, check=True
    ).stdout
    assert all(
        words in text
        for words in (
            "BIDS, 3 subjects",
            "flat in 10 s, first at 10 s, on P3",
            "lacks P8",
            "no annotation",
            "(2 marked seizures)",
        )
    )
    assert text.endswith("1 False\n")


def test_bad_and_unlisted_files_are_skipped_only_when_asked(train, refused, bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "cohort")
    next(root.glob("sub-B/**/*.edf")).write_bytes(b"")
    next(root.glob("sub-C/**/*.tsv")).unlink()
    overrides = [f"data.root={root}", "model.epochs=1"]
    assert "data.unlisted=background" in refused("train", *overrides)
    assert "1 files with 2 marked seizures" in refused("train", *overrides, "data.unlisted=background")
    assert train(*overrides, "data.unlisted=background", "data.skip_bad=true")[0]["skipped_seizures"] == 2
