import importlib.util
import json
import shutil

import pytest
from helpers import read_rows, run_command

from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.training import train as training

SEARCH = ["train", "-m", "hparams_search=rllgmn", "model.epochs=2", "hydra.sweeper.n_trials=3"]


@pytest.fixture
def tested(monkeypatch):
    """Notes the held-out subjects of every fit, and stops as Ctrl-C would at a call that has been set to None."""
    calls, original = [], training.train_fold

    def train_fold(config, data, *others):
        if calls and calls[-1] is None:
            calls.pop()
            raise KeyboardInterrupt
        calls.append(([one.subject for one in data.split.train], [one.subject for one in data.split.test]))
        if len(calls) == train_fold.stop_after:
            calls.append(None)
        return original(config, data, *others)

    train_fold.calls, train_fold.stop_after = calls, None
    monkeypatch.setattr(training, "train_fold", train_fold)
    return train_fold


def trials_of(folder):
    assert run_command("summarize", folder) == 0
    return [(row["settings"], row["value"], row["state"]) for row in read_rows(folder / "summary/trials.csv")]


def test_the_test_subjects_labels_change_neither_an_objective_nor_the_choice(bids, tested, tmp_path):
    changed = shutil.copytree(bids, tmp_path / "changed")
    write_events(next(changed.glob("sub-A/**/*_events.tsv")), [Event(50, 25)], None, 120)
    for name, root in [("a", bids), ("b", changed)]:
        assert run_command(*SEARCH, f"data.root={root}", "subject=A", f"output_dir={tmp_path / name}") == 0
    first, second = trials_of(tmp_path / "a"), trials_of(tmp_path / "b")
    assert first == second
    assert len({value for _, value, _ in first}) > 1
    assert [state for *_, state in first] == ["chosen", "finished", "finished"]
    one, other = (json.loads((tmp_path / name / "chosen/metrics.json").read_text()) for name in "ab")
    assert one["mean"]["auc_roc"] != other["mean"]["auc_roc"]
    assert ["A" in train + test for train, test in tested.calls] == [False, False, False, True] * 2


def test_a_stopped_search_goes_on_and_a_finished_one_tests_nothing_again(bids, tested, refused, tmp_path):
    command = [*SEARCH, f"data.root={bids}", f"output_dir={tmp_path}"]
    tested.stop_after = 1
    assert run_command(*command) == 130
    assert run_command(*command) == 0
    assert len(tested.calls) == 4
    assert len({settings for settings, *_ in trials_of(tmp_path)}) == len(list((tmp_path / "trials").glob("*/"))) == 3
    assert run_command(*command) == 0
    assert len(tested.calls) == 4
    assert "other settings" in refused(*command, "seed=1")


def test_each_fold_has_its_own_search_and_all_make_one_row(bids, tested, tmp_path):
    folds = ["protocol=kfold", "n_folds=2", "fold=all", "hydra.sweeper.n_trials=2"]
    assert run_command(*SEARCH[:-1], *folds, f"data.root={bids}", f"output_dir={tmp_path}") == 0
    for *trials, (train, test) in (tested.calls[:3], tested.calls[3:]):
        assert all(sorted(fitted + validated) == train for fitted, validated in trials)
        assert len(test) == 2
    assert len(trials_of(tmp_path)) == 4
    assert {row["patients"] for row in read_rows(tmp_path / "summary/summary.csv") if row["metric"] == "mcc"} == {"4"}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("fold=0,1", "cannot choose fold"),
        ("protocol=patient_specific", "other people"),
        ("search.objective=auc", "auc_roc"),
        ("data.subjects=[A,B]", "two training subjects"),
        ("model.batch_size=0", "Every trial"),
    ],
)
def test_a_search_that_cannot_be_honest_or_cannot_work_is_refused(refused, bids, tmp_path, override, message):
    assert message in refused(*SEARCH, f"data.root={bids}", override, f"output_dir={tmp_path}")


def test_a_missing_extra_is_named(refused, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "extra search" in refused(*SEARCH)
