"""People and recordings stay themselves across files, folders, exports and checkpoints."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import torch
from helpers import eeg, read_rows, run_command, seizures_in, write_edf, write_long
from scipy.signal import resample_poly
from vendors import FOUR, write_brainvision

import seizure_lightning as sl
from seizure_lightning.cohort.identity import TrainingFiles, identities
from seizure_lightning.cohort.in_time import in_order
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event

NOTES = [(20, 22, "seizure")]
QUICK = ("model=bandpower", "model.trees=5")
START = datetime(2024, 3, 5, 10)


def write_patient(path, seed, **more):
    return write_edf(path, eeg(seed, seconds=70), notes=NOTES, **more)


def test_a_seizure_across_two_files_counts_once(tmp_path, capsys, train):
    for seed, name in enumerate(["A/1", "A/2", "B/1"]):
        write_edf(tmp_path / f"in/{name}.edf", eeg(seed, 70), start=START + timedelta(seconds=70 * seed))
    log = "patient,date,time,duration\nA,2024-03-05,10:01:00,25\nB,2024-03-05,10:02:40,22\n"
    (tmp_path / "in/log.csv").write_text(log)
    assert run_command("inspect", tmp_path / "in", "--quick") == 0
    assert [line.split()[3] for line in capsys.readouterr().out.splitlines() if line.split()[:1] == ["A"]] == ["1"]

    for name, events in [("A/1", [Event(62, 8)]), ("A/2", []), ("B/1", [])]:
        write_events(tmp_path / f"found/{name}_events.tsv", events, None, 70)
    assert run_command("score", tmp_path / "in", tmp_path / "found", "-o", tmp_path / "x.json") == 0
    first = json.loads((tmp_path / "x.json").read_text())["subjects"][0]
    assert (first["event_sensitivity"], first["found"], first["seizures"]) == (1, 1, 1)

    metrics, _ = train(*QUICK, f"data.root={tmp_path / 'in'}", "subject=A")
    assert metrics["alarms"]["seizures"] == 1


def test_two_exports_of_a_recording_count_once(tmp_path):
    x = eeg(sfreq=250)[:4]
    write_edf(tmp_path / "A/rec.edf", x, FOUR, sfreq=250)
    write_brainvision(tmp_path / "A/rec.vhdr", np.round(10 * x).astype("<i2"), [("seizure", 5000, 3750)])
    write_edf(
        tmp_path / "A/slow.edf", resample_poly(x, 4, 5, axis=1)[::-1, :-200], FOUR[::-1], start=datetime(1985, 1, 1)
    )
    write_edf(tmp_path / "A/other.edf", eeg(1, sfreq=250)[:4], FOUR, sfreq=250)
    with pytest.warns(sl.DataWarning, match="rec.vhdr is the same recording as A/rec.edf"):
        assert seizures_in(tmp_path) == {"A/other.edf": None, "A/rec.edf": [(20, 35)]}
    assert run_command("detect", tmp_path / "A", "-o", tmp_path / "found") == 0


def test_an_export_under_another_subject_is_refused(tmp_path, refused):
    write_patient(tmp_path / "A/rec.edf", 0)
    write_patient(tmp_path / "B/rec.bdf", 0, start=datetime(2001, 1, 1))
    assert "same recording under two subjects" in refused(
        "train", f"data.root={tmp_path}", f"output_dir={tmp_path}/out"
    )


@pytest.mark.parametrize(
    ("name", "source"),
    [("{year}/{year}-{index}.edf", "header"), ("{year}/{code}/a.edf", "subfolder"), ("{year}/{code}_a.edf", "name")],
)
def test_folders_by_year_are_no_people(tmp_path, name, source):
    for year in (2023, 2024):
        for index, code in enumerate(["P01", "P02"]):
            path = tmp_path / name.format(year=year, code=code, index=index)
            write_edf(path, eeg(year + index, seconds=10), patient=code if source == "header" else "X")
    with pytest.raises(sl.InputError, match=r"same patient code.*--subject-from"):
        sl.read_cohort(tmp_path)
    assert [len(entries) for entries in sl.read_cohort(tmp_path, subject_from=source).by_subject().values()] == [2, 2]


def test_a_placeholder_in_every_header_is_no_code(tmp_path):
    for subject in "AB":
        write_edf(tmp_path / f"{subject}/{subject}.edf", patient="Anonymous")
    assert sl.read_cohort(tmp_path).subjects == ["A", "B"]


@pytest.mark.parametrize("names", [("a", "b"), ("2023/smith", "2024/smith"), ("train/a", "test/b")])
def test_files_of_nobody_are_refused_where_other_people_are_tested(tmp_path, refused, train, names):
    for seed, name in enumerate(names):
        write_patient(tmp_path / f"in/{name}.edf", seed)
    root = f"data.root={tmp_path / 'in'}"
    assert "Nothing says whose" in refused("train", *QUICK, root, f"output_dir={tmp_path / 'out'}")
    with pytest.raises(sl.InputError, match="Nothing says whose"):
        sl.SeizureDataModule(tmp_path / "in", "bandpower")
    train(*QUICK, root, "fold=none", name="everyone")
    assert len(train(*QUICK, root, "data.subject_from=file")[0]["folds"]) == 1


def test_a_name_is_text(tmp_path, train, refused):
    for seed, name in enumerate(["11", "1_1", "4.1", "4.10"]):
        write_patient(tmp_path / f"in/{name}/rec.edf", seed)
    root = f"data.root={tmp_path / 'in'}"
    metrics, _ = train(*QUICK, root, "subject=1_1", "data.exclude=[4.10]")
    assert metrics["folds"][0]["subject"] == "1_1"
    assert sorted(metrics["labels"]) == ["11", "1_1", "4.1"]

    (tmp_path / "conf/data").mkdir(parents=True)
    (tmp_path / "conf/data/mine.yaml").write_text("defaults: [default]\nexclude: [4.10]\n")
    command = ["train", "--config-dir", tmp_path / "conf", "data=mine", root, f"output_dir={tmp_path / 'out'}"]
    assert "written 4.10. Put it in quotes" in refused(*command)


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        ({"run-1": 0, "run-10": 0, "run-2": 0}, ["run-1", "run-2", "run-10"]),
        ({"PN00-1": 9, "PN00-2": 1, "PN00-3": 5}, ["PN00-1", "PN00-2", "PN00-3"]),
        ({"rec1": 48, "rec2": 0}, ["rec2", "rec1"]),
        ({"73112": 5, "91440": 1}, ["91440", "73112"]),
        ({"night": 0, "day": 0}, None),
    ],
)
def test_the_order_of_a_persons_recordings(tmp_path, hours, expected):
    for name, hour in hours.items():
        write_long(tmp_path / f"A/{name}.edf", 60, start=START + timedelta(hours=hour))
    ordered = in_order(sl.read_cohort(tmp_path).entries)
    assert (ordered and [entry.name[2:-4] for entry in ordered]) == expected


def test_a_time_series_never_trains_on_the_future(tmp_path, train, refused):
    for run in (1, 2, 10):
        write_patient(tmp_path / f"in/sub-1/eeg/sub-1_run-{run}_eeg.edf", run)
    steps = [
        *QUICK,
        f"data.root={tmp_path / 'in'}",
        "protocol=time_series",
        "time_series.first=140",
        "time_series.step=70",
    ]
    _, folder = train(*steps)
    assert {row["recording"] for row in read_rows(folder / "scores.csv")} == {"sub-1/eeg/sub-1_run-10_eeg.edf"}
    (tmp_path / "in/sub-1/eeg/sub-1_run-2_eeg.edf").rename(tmp_path / "in/sub-1/eeg/sub-1_acq-x_run-1_eeg.edf")
    assert "could train on the future" in refused("train", *steps, f"output_dir={tmp_path / 'out'}")


def test_what_a_model_has_learned_from_is_never_shown_as_held_out(tmp_path, train, capsys):
    for seed, name in enumerate(["Secret1", "Secret2", "Secret3"]):
        write_patient(tmp_path / f"in/{name}/rec.edf", seed)
    _, run = train(f"data.root={tmp_path / 'in'}", "model.epochs=2", "subject=Secret3")
    assert "Secret" not in str(torch.load(run / "model.ckpt", weights_only=True))

    shutil.copytree(tmp_path / "in/Secret3", tmp_path / "copy/C")
    write_patient(tmp_path / "copy/A/renamed.bdf", 0, start=datetime(2001, 1, 1))
    assert run_command("detect", run / "model.ckpt", tmp_path / "copy", "-o", tmp_path / "found") == 0
    assert run_command("score", tmp_path / "copy", tmp_path / "found", "-o", tmp_path / "x.json") == 0
    assert "SEEN IN TRAINING" in capsys.readouterr().out
    assert json.loads((tmp_path / "x.json").read_text())["seen_in_training"] == ["A"]

    further = [f"data.root={tmp_path / 'copy'}", "model.epochs=1", f"init_from='{run / 'model.ckpt'}'", "fold=all"]
    metrics, tuned = train(*further, name="tuned")
    assert metrics["seen_in_training"] == ["A"]
    assert run_command("summarize", tuned, "--external", f"mine={tmp_path / 'found'}") == 0
    assert all("SEEN IN TRAINING" in row["protocol"] for row in read_rows(tuned / "summary/summary.csv"))


def test_the_shipped_models_know_their_public_patients_in_any_layout(tmp_path):
    (tmp_path / "szcore").mkdir()
    (tmp_path / "szcore/dataset_description.json").write_text('{"Name": "BIDS Siena Scalp EEG Database"}')
    seen = ["PN00/PN00-4.edf", "chb21/chb21_03.edf", "szcore/sub-06/ses-01/eeg/sub-06_ses-01_eeg.edf"]
    unseen = [
        "PN13/PN13-1.edf",
        "chb03/chb03_01.edf",
        "ours/sub-06/eeg/sub-06_eeg.edf",
        "ours/sub-PN00/eeg/sub-PN00_eeg.edf",
    ]
    recordings = {name: sl.read_recording(write_edf(tmp_path / name)) for name in seen + unseen}
    for model in ("scalp", "live"):
        learned = TrainingFiles(sl.load_detector(model).model.learned_from)
        assert [name for name, recording in recordings.items() if recording in learned] == seen


def test_adapting_adds_to_what_a_model_has_learned_from(tmp_path):
    path = write_patient(tmp_path / "a.edf", 0)
    detector = sl.load_detector("scalp")
    expected = {*detector.model.learned_from, *identities(sl.read_recording(path))}
    assert len(expected) > len(detector.model.learned_from)
    assert set(detector.adapt(path).model.learned_from) == expected


def test_a_hospital_number_stands_in_one_file_alone(tmp_path, train, capsys):
    for seed, code in enumerate(["MRN4711", "MRN0815"]):
        write_patient(tmp_path / f"in/{seed}.edf", seed, patient=code)
    _, run = train(
        *QUICK, f"data.root={tmp_path / 'in'}", "fold=all", "picture=true", "event_files=true", name="out/run"
    )
    assert run_command("summarize", run) == 0
    assert run_command("detect", tmp_path / "in", "-o", tmp_path / "out/found", "--report") == 0
    assert run_command("score", tmp_path / "in", tmp_path / "out/found", "-o", tmp_path / "out/x.json") == 0
    assert run_command("inspect", tmp_path / "in") == 0
    assert "MRN" not in "".join(capsys.readouterr())
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert {path.name for path in files if b"MRN4711" in path.read_bytes() or "MRN" in str(path)} == {"aliases.csv"}
    assert {"subject": "MRN4711", "alias": "person-02"} in read_rows(run / "aliases.csv")
    assert train(*QUICK, f"data.root={tmp_path / 'in'}", "subject=MRN4711")[0]["folds"][0]["subject"] == "person-02"


def test_score_counts_each_seizure_beside_szcores_figure(tmp_path, capsys):
    write_events(tmp_path / "marks.tsv", [Event(100, 10), Event(150, 10), Event(400, 10)], None, 600)
    write_events(tmp_path / "found.tsv", [Event(100, 10), Event(400, 10)], None, 600)
    assert run_command("score", tmp_path / "marks.tsv", tmp_path / "found.tsv", "-o", tmp_path / "x.json") == 0
    assert json.loads((tmp_path / "x.json").read_text())["mean"]["event_sensitivity"] == 1
    assert "2 of 3 seizures" in capsys.readouterr().out


def test_one_patient_code_is_not_both_trained_and_tested_on(tmp_path, refused):
    for place, code in [("train/A", "MRN1"), ("train/B", "MRN2"), ("test/C", "MRN1"), ("test/D", "MRN3")]:
        write_edf(tmp_path / f"{place}/{place[-1]}.edf", patient=code, notes=[(2, 5, "seizure")])
    roots = [f"data.root={tmp_path / 'train'}", f"data.test_root={tmp_path / 'test'}"]
    assert "the same patient code" in refused("train", *roots, f"output_dir={tmp_path / 'run'}")
    assert sl.read_cohort([tmp_path / "train", tmp_path / "test"], same_names="different").subjects == list("ABCD")
