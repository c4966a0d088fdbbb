import json
import os
import shutil
import subprocess
import sys

import hydra
import numpy as np
import pytest
import torch
from helpers import SEIZURES, read_rows, scores_in
from sklearn.metrics import roc_auc_score

import seizure_lightning as sl
from seizure_lightning.cli import main
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.models.sequence import SequenceClassifier
from seizure_lightning.training.compose import resolve
from seizure_lightning.training.config import CONF

QUICK = ("model.epochs=4", "picture=false")


def command(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, "-m", "seizure_lightning", *arguments], capture_output=True, text=True, cwd=cwd
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def sweep(bids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert main(["train", "-m", f"data.root={bids}", *QUICK, "t_l=3,15", "fold=0,1", f"output_dir={folder}"]) == 0
    return folder


def job(sweep, t_l, fold):
    return next(sweep.glob(f"*fold={fold},*t_l={t_l}-*"))


@pytest.mark.parametrize("path", sorted(CONF.glob("*/[a-z]*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}")
def test_every_config_composes(path):
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("config", [f"{path.parent.name}={path.stem}"], return_hydra_config=True)
        for key, values in (config.hydra.sweeper.params or {}).items():  # a sweep names keys that exist
            first = values[: values.index("]") + 1] if values[0] == "[" else values.split(",")[0]
            first = "1" if "(" in first or "$" in first else first
            model = (
                [f"model={config.hydra.sweeper.params['model'].split(',')[0]}"]
                if "model" in config.hydra.sweeper.params
                else []
            )
            hydra.compose("config", [f"{path.parent.name}={path.stem}", *model, f"{key}={first}"])
    assert all(hydra.utils.get_class(config[group]._target_) for group in ("model", "features"))
    resolve(config, [])


@pytest.mark.parametrize("launcher,folds", [("joblib", "0,1"), ("submitit_local", "1")])
def test_launchers_give_the_serial_results(launcher, folds, sweep, bids, tmp_path):
    overrides = (f"data.root={bids}", *QUICK, "t_l=3", f"fold={folds}", f"cache_dir={tmp_path / 'cache'}")
    command("train", "-m", *overrides, f"launcher={launcher}", f"output_dir={tmp_path / 'out'}", cwd=tmp_path)
    for fold in folds.split(","):
        ours, serial = (scores_in(job(folder, 3, fold) / "scores.csv") for folder in (tmp_path / "out", sweep))
        np.testing.assert_allclose(ours, serial, atol=1e-4)
    assert len(list((tmp_path / "cache").glob("*.rows"))) == 4


def test_ddp_trains_by_em_writes_once_and_counts_each_second_once(train, bids, tmp_path):
    overrides = [f"data.root={bids}", "picture=false", "model=hmsmm"]
    done = command("train", *overrides, "trainer=ddp", "trainer.accelerator=cpu", "output_dir=out", cwd=tmp_path)
    assert done.stdout.count("Saved in") == 1
    assert [int(row["second"]) for row in read_rows(tmp_path / "out/scores.csv")] == list(range(120))
    losses = [float(row["value"]) for row in read_rows(tmp_path / "out/losses.csv")]
    assert losses == sorted(losses)
    alone = scores_in(train(*overrides)[1] / "scores.csv")  # EM's sums do not depend on who adds them
    np.testing.assert_allclose(scores_in(tmp_path / "out/scores.csv"), alone, atol=1e-5)


def test_a_sweep_goes_on_from_its_finished_jobs(sweep, bids, tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(sweep, tmp_path / "sweep")
    (job(folder, 15, 1) / "metrics.json").unlink()
    monkeypatch.delattr(WindowFeatures, "compute")  # the cache must serve every job
    assert main(["train", "-m", f"data.root={bids}", *QUICK, "t_l=3,15", "fold=0,1", f"output_dir={folder}"]) == 0
    assert capsys.readouterr().err.count("is finished already") == 3
    assert (job(folder, 15, 1) / "metrics.json").read_text().split('"overrides"')[0] == (
        job(sweep, 15, 1) / "metrics.json"
    ).read_text().split('"overrides"')[0]


def test_a_stopped_training_goes_on_from_its_checkpoint(train, bids, tmp_path, monkeypatch):
    overrides = (f"data.root={bids}", "model.epochs=6", "model.optimizer=adam", "trainer.checkpoint_every=0")
    expected, step, epochs = (
        scores_in(train(*overrides, name="whole")[1] / "scores.csv"),
        SequenceClassifier.training_step,
        [],
    )

    def interrupted(self, batch, index):
        epochs.append(self.current_epoch)
        if epochs.count(4) == 1 and self.current_epoch == 4:
            raise MemoryError
        return step(self, batch, index)

    monkeypatch.setattr(SequenceClassifier, "training_step", interrupted)
    with pytest.raises(MemoryError):
        train(*overrides)
    assert not (tmp_path / "run/metrics.json").exists()
    np.testing.assert_array_equal(scores_in(train(*overrides)[1] / "scores.csv"), expected)
    assert epochs == sorted(epochs)
    assert len(read_rows(tmp_path / "run/losses.csv")) == 6


def test_prepare_fills_the_cache_in_shards(train, bids, tmp_path, monkeypatch):
    overrides = (f"data.root={bids}", f"cache_dir={tmp_path / 'cache'}")
    for shard in range(2):
        assert main(["prepare", *overrides, f"shard={shard}", "shards=2"]) == 0
        assert len(list((tmp_path / "cache").glob("*.rows"))) == 2 * (shard + 1)
    monkeypatch.delattr(WindowFeatures, "compute")
    metrics, _ = train(*overrides, *QUICK, "protocol=kfold", "n_folds=2", "fold=all", "data.max_background=30")
    assert sorted((entry["subject"], entry["seconds"]) for entry in metrics["folds"]) == [(s, 120) for s in "ABCD"]


def test_a_split_file_and_another_cohort(train, bids, tmp_path):
    (tmp_path / "split.csv").write_text("Patient;Split\nsub-A;train\nb;TEST\nC;train\nD;test\n")
    metrics, folder = train(f"data.root={bids}", *QUICK, "protocol=split_file", f"split_file={tmp_path / 'split.csv'}")
    assert [entry["subject"] for entry in metrics["folds"]] == ["B", "D"]
    for subject in "ABCD":
        shutil.copytree(bids / f"sub-{subject}", tmp_path / ("test" if subject in "BD" else subject) / f"sub-{subject}")
    roots = (f"data.root=[{tmp_path / 'A'},{tmp_path / 'C'}]", f"data.test_root={tmp_path / 'test'}")
    other, second = train(*roots, *QUICK, name="other")
    assert other["protocol"] == "other_cohort"
    np.testing.assert_array_equal(scores_in(second / "scores.csv"), scores_in(folder / "scores.csv"))


def test_summarize(sweep, bids, tmp_path, capsys):
    for path in bids.rglob("*.tsv"):
        write_events(tmp_path / "other" / path.relative_to(bids), SEIZURES[:1], None, 120)
    out = tmp_path / "summary"
    assert (
        main(
            [
                "summarize",
                str(sweep),
                "-o",
                str(out),
                "--external",
                f"A&B={tmp_path / 'other'}",
                "--compare",
                "1",
                "A&B",
            ]
        )
        == 0
    )
    rows = {(row["row"], row["metric"]): row for row in read_rows(out / "summary.csv")}
    mccs = [json.loads((job(sweep, 15, fold) / "metrics.json").read_text())["mean"]["auc_roc"] for fold in (0, 1)]
    ours = rows["rllgmn t_l=15", "auc_roc"]
    assert (float(ours["mean"]), float(ours["std"])) == pytest.approx((np.mean(mccs), np.std(mccs, ddof=1)))
    assert ours["protocol"] == "leave_one_patient_out"
    assert rows["A&B", "auc_roc"]["mean"] == ""
    assert float(rows["A&B", "sensitivity"]["mean"]) == pytest.approx(22 / 42)
    assert r"A\&B" in (out / "summary.tex").read_text()
    assert (out / "t_l.png").exists()
    assert len(read_rows(out / "compare.csv")) == 4
    assert "McNemar" in capsys.readouterr().out


def test_summarize_names_failed_and_missing_jobs_and_keeps_to_shared_subjects(sweep, tmp_path):
    folder = shutil.copytree(sweep, tmp_path / "sweep")
    shutil.rmtree(job(folder, 3, 1))
    (job(folder, 15, 1) / "failed.txt").write_text("out of memory\n")
    shutil.copytree(job(sweep, 15, 1), folder / "elsewhere")
    assert main(["summarize", str(folder)]) == 0
    text = (folder / "summary/summary.md").read_text()
    assert "(not started)" in text
    assert "(out of memory)" in text
    assert "left out B" in text
    assert {row["subject"] for row in read_rows(folder / "summary/patients.csv")} == {"A"}


def test_a_failing_job_is_recorded_and_the_others_go_on(bids, tmp_path, capsys):
    assert main(["train", "-m", f"data.root={bids}", *QUICK, "fold=9,0", f"output_dir={tmp_path}"]) == 1
    assert "fold=9 does not exist" in next(tmp_path.glob("*fold=9*/failed.txt")).read_text()
    assert len(list(tmp_path.glob("*fold=0*/metrics.json"))) == 1
    assert "Traceback" not in capsys.readouterr().err


def test_jobs_share_the_cores(monkeypatch):
    from seizure_lightning.devices import share_cores

    threads = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 16)
    monkeypatch.setattr(torch, "set_num_threads", threads.append)
    for arguments in [(1,), (4,), (-1,), (1, 2)]:
        share_cores(*arguments)
    assert threads == [16, 4, 1, 2]


def test_summarize_for_a_paper(sweep, bids, tmp_path, refused):
    for path in bids.rglob("*.tsv"):
        events = tmp_path / "other" / path.relative_to(bids)
        write_events(events, [], None, 120)
        rows = "".join(f"{second},{second}\r\n" for second in range(120))
        events.with_name(f"{events.stem}_scores.csv").write_text(f"\ufeffsecond,score\r\n{rows}", newline="")
    settings = {"metrics": ["auc_roc"], "names": {"rllgmn t_l=15": "Long"}, "reference": "Long"}
    result = sl.summarize(sweep, tmp_path / "out", [f"clock={tmp_path / 'other'}"], **settings)
    auc = result.patients.pivot(index="subject", columns="row", values="auc_roc")
    assert auc["clock"].tolist() == pytest.approx([roc_auc_score(seizure_seconds(SEIZURES, 120), range(120))] * 2)
    assert result.tests["reference"].tolist() == ["Long", "Long"]
    assert result.tests["difference"][1] == pytest.approx((auc["clock"] - auc["Long"]).mean())
    assert all((tmp_path / "out" / name).read_bytes().startswith(b"%PDF") for name in ("rows.pdf", "t_l.pdf"))
    for text in ((tmp_path / "out/methods.md").read_text(), (job(sweep, 15, 0) / "methods.md").read_text()):
        assert all(part in text for part in ("t_l = 15", "epochs = 4", f"torch {torch.__version__[:4]}", "IEEE Access"))
        assert str(bids) not in text
    assert "--metrics" in refused("summarize", sweep, "--metrics", "f2", "-o", tmp_path / "wrong")
