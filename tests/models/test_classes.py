import csv
import shutil

import numpy as np
import pytest
import torch
from helpers import SEIZURES, eeg, quiet_trainer, read_rows, run_command, write_edf
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import confusion_matrix, roc_auc_score
from torch import nn

import seizure_lightning as sl
from seizure_lightning.evaluation import classes
from seizure_lightning.evaluation.timeline import ClassScores, Timeline

UNET = ["model=unet", "false_alarms_per_day=null", "model.batch_size=8"]
PATTERN = (130, 30)  # its onset and its duration


def write_marks(path, marks):
    path.write_text("onset\tduration\teventType\n" + "".join(f"{a}\t{b}\t{kind}\n" for a, b, kind in marks))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Four synthetic people with seizures, and with a sharp wave each second on the left for 30 s."""
    root = tmp_path_factory.mktemp("planted")
    for index, subject in enumerate("ABCD"):
        x = eeg(index, seconds=200)
        onset = PATTERN[0] + 5 * index
        wave = 150 * np.exp(-(((np.arange(30 * 200) % 200 - 100) / 8) ** 2))
        x[:8, onset * 200 : (onset + 30) * 200] += np.outer(np.linspace(1, -1, 8), wave)
        write_edf(root / f"sub-{subject}/eeg/sub-{subject}_eeg.edf", x)
        marks = [(*SEIZURES[0][:2], "sz_foc_a"), (*SEIZURES[1][:2], "sz_gen"), (onset, 30, "LPDs")]
        write_marks(root / f"sub-{subject}/eeg/sub-{subject}_events.tsv", marks)
    return root


def test_a_planted_pattern_is_learned_scored_and_detected(planted, train, tmp_path):
    steps = ["model.epochs=1", "model.batches_per_epoch=50"]
    metrics, folder = train(*UNET, *steps, f"data.root={planted}", "data.classes=[LPD]")
    assert metrics["classes"]["lpd"]["auc_roc"] > 0.95
    assert metrics["confusion"]["lpd"]["lpd"] + metrics["confusion"]["lpd"]["seizure"] > 20
    assert [row["marked"] for row in read_rows(folder / "confusion.csv")] == ["seizure", "lpd", "background"]
    held_out = read_rows(folder / "scores.csv")
    expected = roc_auc_score([int(row["lpd_marked"]) for row in held_out], [float(row["lpd"]) for row in held_out])
    assert metrics["mean"]["lpd_auc_roc"] == pytest.approx(expected, abs=1e-3)
    assert "lpd_auc_roc" in set(sl.summarize(folder).rows["metric"])

    assert run_command("detect", folder / "model.ckpt", planted / "sub-A", "-o", tmp_path / "found") == 0
    detected = read_rows(next((tmp_path / "found").rglob("*_scores.csv")))
    assert list(detected[0]) == ["second", "score", "lpd"]
    for column in ("score", "lpd"):
        np.testing.assert_allclose(*([float(row[column]) for row in rows] for rows in (detected, held_out)), atol=1e-4)
    assert run_command("threshold", planted / "sub-A", tmp_path / "found", "-o", tmp_path / "curve") == 0


def small_network(channels, outputs, *ending):
    return nn.Sequential(
        nn.Conv1d(channels, 8, 9, padding=4), nn.ReLU(), nn.AvgPool1d(100), nn.Conv1d(8, outputs, 1), *ending
    )


WRAPPERS = {
    "segmentation": lambda shape: sl.SegmentationDetector(shape, small_network(shape[0], 3), 10, lr=0.03),
    "window": lambda shape: sl.WindowClassifier(
        shape, small_network(shape[0], 4, nn.AdaptiveAvgPool1d(1)), t_l=2, lr=0.01, batch_size=8
    ),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_network_of_ones_own_learns_classes(planted, tmp_path, wrapper):
    torch.manual_seed(0)
    data = sl.SeizureDataModule(planted, "raw", classes=["lpd", "sz_foc"], validation=0)
    model = WRAPPERS[wrapper](data.shape)
    trainer = quiet_trainer(tmp_path, max_epochs=4)
    trainer.fit(model, data)
    [metrics] = trainer.test(model, data, verbose=False)
    assert metrics["test/lpd_auc_roc"] > 0.9
    [found] = trainer.predict(model, data)
    assert list(found.to_dataframe("scores")) == ["second", "score", "detected", "lpd", "sz_foc"]
    assert all(event.channels == () for event in found.events)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [([*UNET, "data.classes=[gpd]"], "It has: lpd, sz_foc_a, sz_gen"), (["data.classes=[lpd]"], "use model=unet")],
)
def test_a_class_without_a_mark_or_an_output_is_refused_at_once(planted, refused, tmp_path, overrides, cause):
    places = [f"data.root={planted}", f"output_dir={tmp_path}/run", f"cache_dir={tmp_path}/cache"]
    assert cause in refused("train", *overrides, *places)
    assert not list(tmp_path.rglob("*.rows"))


@given(st.integers(0, 999))
def test_the_confusion_table_is_scikit_learns_where_a_second_has_one_mark(seed):
    rng = np.random.default_rng(seed)
    marked, called = rng.integers(4, size=(2, 60))
    scores = {name: ClassScores(0.1 + 0.8 * (called == index), marked == index) for index, name in [(1, "a"), (2, "b")]}
    timeline = Timeline(np.zeros(60), marked == 0, [(0, 60)], called == 0, classes=scores)
    assert (
        classes.confusion([timeline], ["a", "b"]).tolist() == confusion_matrix(marked, called, labels=range(4)).tolist()
    )


def test_the_findings_of_real_clips_from_intensive_care_train_and_score(shared, train, tmp_path):
    with (shared / "data/icu/findings.tsv").open(newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            name = "sub-" + row["file"].removesuffix(".edf")
            (tmp_path / "icu" / name).mkdir(parents=True)
            copy = shutil.copyfile(shared / "data/icu" / row["file"], tmp_path / "icu" / name / f"{name}_eeg.edf")
            seconds = sl.read_recording(copy).duration
            kinds = [kind for kind in row["findings"].split("; ") if kind.endswith(("PD", "RDA", "NCSE"))] or ["bckg"]
            write_marks(tmp_path / "icu" / name / f"{name}_events.tsv", [(0, seconds, kind) for kind in kinds])
    protocol = ["protocol=kfold", "n_folds=3", "model.epochs=1", "model.batches_per_epoch=300"]
    metrics, folder = train(*UNET, *protocol, f"data.root={tmp_path / 'icu'}", "data.classes=[lpd,gpd,lrda,grda]")
    assert sum(sum(called.values()) for called in metrics["confusion"].values()) > 250
    held_out = {entry["subject"] for entry in metrics["folds"]}
    learned = [entry for entry in sl.read_cohort(tmp_path / "icu").entries if entry.subject not in held_out]
    detector = sl.load_detector(folder / "model.ckpt")
    found = [detector.detect(entry.recording).classes for entry in learned]
    for name in metrics["classes"]:
        is_marked = [name in {mark.type for mark in entry.marks} for entry in learned]
        assert roc_auc_score(is_marked, [np.nanmean(own[name]) for own in found]) > 0.8, name
