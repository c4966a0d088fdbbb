import shutil

import numpy as np
import pytest
from helpers import eeg, read_rows, run_command, write_edf

import seizure_lightning as sl
from seizure_lightning.cohort.subgroups import groups_by

PEOPLE = "participant_id\tAge (years)\tsite\nsub-A\t7\tNorth\nsub-B\t61\tnorth \nsub-C\t35\tSouth\nsub-D\tn/a\tn/a\n"
QUICK = ["model=bandpower", "model.trees=5", "fold=all", "picture=false"]


@pytest.fixture(scope="module")
def run(bids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("subgroups")
    root = shutil.copytree(bids, folder / "cohort")
    (root / "Participants.TSV").write_text(PEOPLE)
    for events in root.rglob("*_events.tsv"):
        events.write_text(events.read_text().replace("\tsz\t", "\tsz_foc_a\t", 1))
    return sl.train(*QUICK, f"data.root={root}", f"output_dir={folder}/run")


def test_each_group_has_the_mean_of_its_patients(run, tmp_path):
    assert run_command("summarize", run.folder, "--by", "Site", "--by", "age", "-o", tmp_path) == 0
    mcc = {entry["subject"]: entry["mcc"] for entry in run.metrics["folds"]}
    found = {row["group"]: float(row["mean"]) for row in read_rows(tmp_path / "by-Site.csv") if row["metric"] == "mcc"}
    assert found == pytest.approx({"North": (mcc["A"] + mcc["B"]) / 2, "South": mcc["C"], "unknown": mcc["D"]})
    assert [row["group"] for row in read_rows(tmp_path / "by-age.csv")[::2]] == ["7", "35", "61", "unknown"]


def test_each_type_has_the_share_of_its_seconds_that_were_detected(run, tmp_path):
    sl.summarize(run.folder, tmp_path, by="type")
    seconds = [row for file in run.folder.glob("fold-*/scores.csv") for row in read_rows(file) if row["seizure"] == "1"]
    of_first = np.mean([int(row["detected"]) for row in seconds if int(row["second"]) < 60])
    table = {row["group"]: row for row in read_rows(tmp_path / "by-type.csv")}
    assert {kind: float(row["seizures"]) for kind, row in table.items()} == {"no type": 4, "sz_foc_a": 4}
    assert float(table["sz_foc_a"]["share_of_seconds"]) == pytest.approx(of_first)


def test_rows_that_began_from_different_checkpoints_have_different_names(bids, tmp_path):
    quick = [f"data.root={bids}", "model=mlp", "model.epochs=1", "picture=false"]
    for seed, name in enumerate(["one", "other"]):
        sl.train(*quick, f"seed={seed}", f"output_dir={tmp_path}/{name}")
        sl.train(*quick, f"init_from={tmp_path}/{name}/model.ckpt", f"output_dir={tmp_path}/sweep/{name}")
    sl.summarize(tmp_path / "sweep")
    table = (tmp_path / "sweep/summary/summary.csv").read_text()
    assert "init_from=one/model.ckpt" in table
    assert "init_from=other/model.ckpt" in table


def test_a_column_that_nobody_has_is_refused(run, refused, tmp_path):
    assert "Did you mean site?" in refused("summarize", run.folder, "--by", "stie", "-o", tmp_path / "summary")
    assert not (tmp_path / "summary").exists()


def test_a_column_of_the_label_table_divides_the_patients(tmp_path):
    for index, name in enumerate("abc"):
        write_edf(tmp_path / f"cohort/{name}.edf", eeg(index))
    rows = "a.edf,A,20,42,child\na.edf,A,80,100,\nb.edf,B,20,42,adult\nc.edf,C,20,42,Adult\n"
    (tmp_path / "cohort/labels.csv").write_text("file,subject,onset,offset,group\n" + rows)
    sl.train(*QUICK, f"data.root={tmp_path}/cohort", f"output_dir={tmp_path}/run")
    sl.summarize(tmp_path / "run", by="group", metrics=["mcc"])
    table = read_rows(tmp_path / "run/summary/by-group.csv")
    assert [(row["group"], row["patients"]) for row in table] == [("adult", "2"), ("child", "1")]


def test_many_numbers_are_put_into_three_ranges():
    ages = ["3", "9,5", "10", "40", "41.0", "55", "70", "88", "89+"]
    groups = groups_by({str(index): {"age": {age}} for index, age in enumerate(ages)}, "age")
    assert groups == {"3 to 10": ["0", "1", "2"], "40 to 55": ["3", "4", "5"], "70 to 89": ["6", "7", "8"]}


def test_a_patient_with_two_values_is_refused():
    with pytest.raises(sl.InputError, match="A has awake, sleep"):
        groups_by({"A": {"state": {"awake", "sleep"}}}, "state")
