import itertools
import json
import shutil
from datetime import datetime

import numpy as np
import pytest
from helpers import SEIZURES, eeg, read_rows, run_command, series_of, write_bids, write_edf
from hypothesis import given
from hypothesis import strategies as st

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
