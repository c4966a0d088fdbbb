import itertools
import json
import shutil
from datetime import datetime

import numpy as np
import pytest
from helpers import SEIZURES, eeg, read_rows, run_command, series_of, write_bids, write_edf
from hypothesis import given
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.data.splits import by_steps
from seizure_lightning.io.annotations.event_files import read_events, write_events

FOREST = ["model=bandpower", "model.trees=5"]


def assert_event_files_give_the_runs_figures(metrics, folder):
    events = folder / "events"
    assert run_command("score", events / "reference", events / "hypothesis", "-o", folder / "x.json") == 0
    scored = json.loads((folder / "x.json").read_text())["mean"]
    for key in ("sample_f1", "sample_precision", "event_sensitivity"):
        assert scored[key] == pytest.approx(metrics["mean"][key])


def test_subject_independent_and_across_cohorts(train, bids, tmp_path):
    metrics, folder = train("experiment=szcore_independent", *FOREST, f"data.root={bids}")
    for marks in bids.rglob("*_events.tsv"):
        assert read_events(folder / "events/reference" / marks.relative_to(bids)) == SEIZURES
        assert (folder / "events/hypothesis" / marks.relative_to(bids)).is_file()
    assert_event_files_give_the_runs_figures(metrics, folder)

    other = write_bids(tmp_path / "other", "EFGHI")
    for subject in "EFGH":  # which are copies of the others
        shutil.rmtree(other / f"sub-{subject}")
    metrics, folder = train("experiment=szcore_cross_cohort", *FOREST, f"data.root={bids}", f"data.test_root={other}")
    assert [path.name for path in (folder / "events/hypothesis").iterdir()] == ["sub-I"]
    assert_event_files_give_the_runs_figures(metrics, folder)


def test_a_personal_model_is_tested_on_what_follows_by_the_clock(train, tmp_path):
    for name, hour in [("a", 12), ("b", 10)]:
        stem = tmp_path / f"in/sub-A/eeg/sub-A_run-{name}"
        write_edf(stem.with_name(f"{stem.name}_eeg.edf"), eeg(hour), start=datetime(2024, 3, 5, hour))
        write_events(stem.with_name(f"{stem.name}_events.tsv"), SEIZURES, None, 120)
    steps = ["time_series.first=10", "time_series.step=60"]
    metrics, folder = train("experiment=szcore_personal", *FOREST, f"data.root={tmp_path / 'in'}", *steps)
    rows = read_rows(folder / "fold-0/scores.csv")
    seconds = {name: [int(row["second"]) for row in rows if f"run-{name}" in row["recording"]] for name in "ab"}
    assert seconds == {"b": list(range(70, 120)), "a": list(range(120))}
    part = folder / "events/reference/sub-A/eeg/sub-A_run-b_from-70_events.tsv"
    assert [event[:2] for event in read_events(part)] == [(10, 20)]
    assert len(metrics["folds"][0]["thresholds"]) == 3
    assert_event_files_give_the_runs_figures(metrics, folder)


@given(st.lists(st.integers(5, 60), min_size=1, max_size=4), st.integers(1, 40), st.integers(1, 30), st.data())
def test_every_step_trains_on_the_past_with_a_whole_seizure(lengths, first, step, data):
    origins = np.cumsum([0, *lengths])
    onset = data.draw(st.integers(0, lengths[0] - 3))
    seizure = np.isin(np.arange(origins[-1]), range(onset, onset + 3))
    recordings = [series_of(np.arange(a, b)[:, None], seizure[a:b], str(a)) for a, b in itertools.pairwise(origins)]

    def seconds(side):
        return [int(one.name) + second for one in side for span in one.spans for second in range(*span)]

    splits = by_steps(recordings, first, step, guard=0)
    begin = next(start for start in range(first, 1000, step) if start >= onset + 3)
    assert [second for split in splits for second in seconds(split.test)] == list(range(begin, origins[-1]))
    assert all(seconds(split.train) == list(range(seconds(split.test)[0])) for split in splits)


def test_a_test_across_cohorts_needs_the_other_cohort(refused, bids, tmp_path):
    assert "data.test_root" in refused(
        "train", "experiment=szcore_cross_cohort", f"data.root={bids}", f"output_dir={tmp_path}"
    )


def test_the_recipe_for_the_whole_databases_at_a_tiny_size(train, tmp_path):
    write_edf(tmp_path / "chbmit/chb01/chb01_01.edf", eeg(0, 60))
    summary = "File Name: chb01_01.edf\nNumber of Seizures in File: 1\nSeizure Start Time: 20 seconds\n"
    (tmp_path / "chbmit/chb01/chb01-summary.txt").write_text(summary + "Seizure End Time: 42 seconds\n")
    write_edf(tmp_path / "siena/PN00/PN00-1.edf", eeg(1, 60))
    times = ["Registration start time: 10.00.00", "Registration end time: 10.01.00"]
    times += ["Seizure start time: 10.00.20", "Seizure end time: 10.00.42"]
    (tmp_path / "siena/PN00/Seizures-list-PN00.txt").write_text(
        "\n".join(["Seizure n 1", "File name: PN00-1.edf", *times])
    )
    for seed, (part, patient) in enumerate([("train", "aaaaaaab"), ("dev", "aaaaaaac"), ("eval", "aaaaaaad")], 2):
        path = write_edf(tmp_path / f"tusz/{part}/{patient}/s001/{patient}_s001_t000.edf", eeg(seed, 60))
        path.with_suffix(".csv_bi").write_text("channel,start_time,stop_time,label,confidence\nTERM,20,42,seiz,1\n")

    roots = ",".join(str(tmp_path / name) for name in ("chbmit", "siena", "tusz/train", "tusz/dev"))
    data = [f"data.root=[{roots}]", f"data.test_root={tmp_path / 'tusz/eval'}", "data.num_workers=0"]
    tiny = ["model.epochs=1", "model.batches_per_epoch=2", "model.batch_size=2", "trainer.precision=32-true"]
    metrics, folder = train("experiment=databases", *data, *tiny)
    assert [fold["subject"] for fold in metrics["folds"]] == ["aaaaaaad"]
    assert sl.load_detector(next(folder.rglob("model.ckpt"))).model.context >= 60
    assert len(list((folder / "events/hypothesis").rglob("*.tsv"))) == 1
    assert run_command("score", folder / "events/reference", folder / "events/hypothesis", "-o", folder / "x.json") == 0
    assert (
        json.loads((folder / "x.json").read_text())["mean"]["event_sensitivity"] == metrics["mean"]["event_sensitivity"]
    )
