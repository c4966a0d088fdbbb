import shutil

import numpy as np
import pytest
import pytorch_lightning as pl
from helpers import eeg, read_rows, scores_in, visible, write_edf

from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.names import SCALP

QUICK = "model.epochs=5"
SMALL = ("data.synthetic.patients=3", "data.synthetic.sfreq=200", "data.synthetic.seconds=100")


def test_a_run_on_the_synthetic_cohort_leaves_everything(train, capsys):
    metrics, folder = train(*SMALL, QUICK, "fold=2", "picture=true")
    assert "synthetic data" in capsys.readouterr().out
    assert (metrics["format"], metrics["model"], metrics["synthetic"]) == (1, "rllgmn", True)
    assert [(fold["fold"], fold["subject"]) for fold in metrics["folds"]] == [(2, "synthetic02")]
    names = {"metrics.json", "model.ckpt", "config.yaml", "scores.csv", "losses.csv", "synthetic02.png", "logs"}
    assert set(visible(folder)) == names | {"methods.md"}  # 100 s have too little background for false-alarms.png
    assert len(scores_in(folder / "scores.csv")) == 100
    assert len(read_rows(folder / "losses.csv")) == 5


def test_the_seed_decides_the_result_and_a_fold_is_the_same_alone(train, bids):
    _, every = train(f"data.root={bids}", QUICK, "fold=all", name="all")
    _, one = train(f"data.root={bids}", QUICK, "subject=b", name="one")
    _, other = train(f"data.root={bids}", QUICK, "fold=1", "seed=1", name="other")
    _, again = train(f"data.root={bids}", QUICK, "fold=1", name="again")
    np.testing.assert_array_equal(scores_in(again / "scores.csv"), scores_in(one / "scores.csv"))
    np.testing.assert_allclose(scores_in(every / "fold-1/scores.csv"), scores_in(one / "scores.csv"), atol=1e-6)
    assert not np.allclose(scores_in(other / "scores.csv"), scores_in(one / "scores.csv"), atol=1e-6)


@pytest.mark.parametrize(
    ("more", "way"),
    [
        ("model.lr=0.05", "as one batch"),
        ("model.optimizer=adam", "one by one, because of an optimizer"),
        ("+trainer.gradient_clip_val=0.01", "one by one, because of the trainer"),
        ("callbacks=lr_monitor", "one by one, because of the callbacks"),
    ],
)
def test_folds_of_unequal_size_learn_together_what_they_learn_alone(train, more, way, capsys, monkeypatch):
    fits, fit = [], pl.Trainer.fit
    monkeypatch.setattr(pl.Trainer, "fit", lambda *given, **named: fits.append(fit(*given, **named)))
    settings = [*SMALL, QUICK, "t_l=3", "model.batch_size=4", more]
    _, every = train(*settings, "data.synthetic.seconds=200", "fold=all", name="all")
    assert f"The folds train {way}" in capsys.readouterr().err
    assert len(fits) == (1 if way == "as one batch" else 3)
    for fold in range(3):
        _, one = train(*settings, "data.synthetic.seconds=200", f"fold={fold}", name=str(fold))
        together = scores_in(every / f"fold-{fold}/scores.csv")
        np.testing.assert_allclose(together, scores_in(one / "scores.csv"), atol=1e-5)
        losses = [float(row["value"]) for row in read_rows(every / "losses.csv") if row["fold"] == str(fold)]
        assert losses == pytest.approx([float(row["value"]) for row in read_rows(one / "losses.csv")], abs=1e-5)


@pytest.mark.parametrize(
    "overrides",
    [
        [QUICK],
        [QUICK, "false_alarms_per_day=10"],
        ["model=scalp", "features.augment=0", "model.members=2", "model.batch_size=2", "model.epochs=2"],
        ["model=hmsmm", "model.fine_tune=1", "post.threshold=f1"],
        ["model=bandpower", "model.trees=5", "post.threshold=f1"],
    ],
)
def test_held_out_labels_change_no_score_and_no_threshold(train, bids, tmp_path, overrides):
    root = shutil.copytree(bids, tmp_path / "relabelled")
    write_events(next(root.glob("sub-A/**/*.tsv")), [Event(50, 25)], None, 120)
    (before, first), (after, second) = (
        train(f"data.root={r}", "subject=A", *overrides, name=r.name + "-run") for r in (bids, root)
    )
    np.testing.assert_array_equal(scores_in(first / "scores.csv"), scores_in(second / "scores.csv"))
    assert before["folds"][0]["threshold"] == after["folds"][0]["threshold"]
    assert before["folds"][0]["auc_roc"] != after["folds"][0]["auc_roc"]


@pytest.mark.parametrize(
    "override,words",
    [
        ("fold=4", "from 0 to 3"), ("fold=-1", "from 0 to 3"), ("subject=Z", "A, B, C, D"), ("model=nope", "rllgmn"),
        ("features.channel=Oz", "features.channel="), ("features.channels=[Cz,Oz]", "channels Oz"), ("flod=1", "flod"),
        ("features.band=[25,120]", "Nyquist"), ("t_l=0", "t_l=0"), ("protocol=loo", "kfold"),
        ("model.lr=x", "model.lr"),
        ("data.root=/no/such (folder)", "/no/such (folder) does not exist"), ("data.subjects=[A]", "two subjects"),
        ("post.threshold=best", "f1"), ("trainer.accelerator=abacus", "trainer"), ("fold=[", "configuration"),
    ],
)  # fmt: skip
def test_wrong_settings_give_one_message(refused, bids, tmp_path, override, words):
    assert words in refused("train", f"data.root={bids}", override, f"output_dir={tmp_path / 'out'}")
    assert not (tmp_path / "out").exists()


def test_wrong_cohorts_give_one_message(refused, bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "cohort")
    command = ("train", f"data.root={root}", f"output_dir={tmp_path / 'out'}")
    shutil.copy(next(root.glob("sub-A/**/*.edf")), next(root.glob("sub-B/**/*.edf")))
    assert "same recording under two subjects" in refused(*command)
    write_edf(next(root.glob("sub-B/**/*.edf")), np.delete(eeg(), 9, 0), [name for name in SCALP if name != "Cz"])
    assert "no channel Cz" in refused(*command)
    for path in root.rglob("*.tsv"):
        write_events(path, [], None, 120)
    assert "no marked seizure" in refused(*command, "features.channel=C3")


def test_the_papers_recipe_on_siena(train, shared):
    metrics, _ = train(f"data.root={shared}/data/siena", "fold=all")
    assert metrics["mean"]["auc_roc"] >= 0.69
    assert not metrics["synthetic"]


def test_a_bipolar_cohort_runs(train, shared):
    metrics, _ = train(f"data.root={shared}/data/chbmit", "data.subjects=[chb05,chb11,chb16]", "fold=0", QUICK)
    assert metrics["folds"][0]["unscored_seconds"] == 0
    assert metrics["folds"][0]["auc_roc"] is not None
