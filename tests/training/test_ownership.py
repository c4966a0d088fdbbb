"""Only what we wrote, and nobody changed, is ever replaced."""

import os
import shutil

import pytest
from helpers import SEIZURES, read_rows, run_command, seizures_in, shows_warnings, visible

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.models.sequence import SequenceClassifier


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file() and "/." not in str(path)}


@pytest.fixture
def small(bids):
    return f"data.root={bids}", "model.epochs=2"


def test_a_users_files_in_the_output_folder_are_kept(train, small, refused, tmp_path):
    folder = tmp_path / "run"
    for name in ("config.yaml", "fold-notes/scores.csv", "split-by-site/metrics.json"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    mine = content(folder)
    assert "config.yaml" in refused("train", *small, f"output_dir={folder}")
    assert content(folder) == mine

    (folder / "config.yaml").write_text("")  # an empty file may be written to
    del mine[folder / "config.yaml"]
    train(*small)
    train(*small, "seed=1")
    assert mine.items() <= content(folder).items()


def test_an_old_result_stays_whole_until_the_new_one_is(train, small, monkeypatch, capsys):
    _, folder = train(*small, "picture=true")
    old = content(folder)
    with monkeypatch.context() as patch:
        patch.setattr(SequenceClassifier, "training_step", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(*small, "fold=1")
    assert old.items() <= content(folder).items()

    capsys.readouterr()
    metrics, _ = train(*small, "fold=1")
    assert metrics["folds"][0]["subject"] == "B"
    assert "replace" in capsys.readouterr().err
    assert not list(folder.glob("*.png"))


def test_a_second_job_in_the_same_folder_is_refused(train, small, tmp_path, monkeypatch):
    step, errors = SequenceClassifier.training_step, []

    def start_another(self, batch, index):
        if not errors:
            with pytest.raises(sl.InputError) as error:
                sl.train(small[0], "model=svm", f"output_dir={tmp_path / 'run'}")
            errors.append(str(error.value))
        return step(self, batch, index)

    monkeypatch.setattr(SequenceClassifier, "training_step", start_another)
    assert train(*small)[0]["model"] == "rllgmn"
    assert "Another job" in errors[0]


def test_detect_keeps_corrected_events_and_a_users_index(checkpoint, bids, tmp_path, capsys):
    assert run_command("detect", checkpoint, bids, "-o", tmp_path) == 0
    corrected = next(tmp_path.rglob("*_events.tsv"))
    write_events(corrected, SEIZURES[:1], None, 120)
    (tmp_path / "index.html").write_text("mine")
    mine = {path: path.read_bytes() for path in (corrected, tmp_path / "index.html")}
    assert run_command("detect", checkpoint, bids, "-o", tmp_path, "--report") == 1
    assert mine.items() <= content(tmp_path).items()
    assert "was changed" in capsys.readouterr().err


def test_detect_leaves_no_stale_page(checkpoint, bids, tmp_path):
    assert run_command("detect", checkpoint, bids, "-o", tmp_path, "--report") == 0
    assert any(tmp_path.rglob("*.html"))
    assert run_command("detect", checkpoint, bids, "-o", tmp_path) == 0
    assert not any(tmp_path.rglob("*.html"))


@pytest.mark.parametrize("keeps_records", [True, False])
def test_our_detections_are_not_taken_for_marks(checkpoint, bids, tmp_path, refused, keeps_records):
    root = shutil.copytree(bids, tmp_path / "eeg", ignore=shutil.ignore_patterns("*.tsv"))
    assert run_command("detect", checkpoint, root, "-o", root) == 0
    for records in [] if keeps_records else list(root.rglob(".seizure-lightning")):
        shutil.rmtree(records)
    assert set(seizures_in(root).values()) == {None}
    refused("score", root, root)
    assert all(seizures_in(root, detections_as_marks=True).values())


def test_only_the_output_file_need_be_writable(checkpoint, bids, tmp_path, monkeypatch):
    """SzCORE's runner mounts that one file. Permissions would not hold back root, who often runs the tests."""
    (tmp_path / "out").mkdir()
    (target := tmp_path / "out/events.tsv").touch()

    def refusing(call, place):
        def checked(*arguments, **more):
            if str(arguments[place]).startswith(f"{target.parent}{os.sep}"):
                raise OSError(30, "Read-only file system")
            return call(*arguments, **more)

        return checked

    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir, 0))
    monkeypatch.setattr(os, "replace", refusing(os.replace, 1))
    assert run_command("detect", checkpoint, next(bids.rglob("*.edf")), "-o", target) == 0
    assert sl.read_events(target)
    assert visible(target.parent) == ["events.tsv"]


@pytest.mark.parametrize("command", ["score", "analyze", "summarize"])
def test_every_command_reruns_and_keeps_what_was_edited(command, bids, train, small, tmp_path, refused):
    out = tmp_path / "out"
    arguments = {
        "score": lambda: [bids, bids, "-o", out / "figures.json"],
        "analyze": lambda: [next(bids.rglob("*.edf")), "-o", out],
        "summarize": lambda: [train(*small)[1], "-o", out],
    }[command]()
    assert run_command(command, *arguments) == 0
    assert run_command(command, *arguments) == 0
    edited = out / visible(out)[0]
    edited.write_text("mine")
    before = content(out)
    assert edited.name in refused(command, *arguments)
    assert content(out) == before


@shows_warnings
def test_summarize_names_folds_that_had_other_labels(bids, tmp_path, capsys):
    root = shutil.copytree(bids, tmp_path / "eeg")
    for fold in (0, 1):
        overrides = (f"data.root={root}", "model=svm", "picture=false", f"fold={fold}")
        assert run_command("train", "-m", *overrides, f"output_dir={tmp_path / 'sweep'}") == 0
        write_events(next(root.glob("sub-D/**/*.tsv")), SEIZURES[:1], None, 120)
    assert run_command("summarize", tmp_path / "sweep") == 0
    assert "labels" in (tmp_path / "sweep/summary/summary.md").read_text()
    assert len(read_rows(tmp_path / "sweep/summary/patients.csv")) == 2
