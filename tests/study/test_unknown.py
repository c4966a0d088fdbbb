"""Unknown is never "no seizure", and one rule holds in every command."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import eeg, read_rows, run_command, shows_warnings, write_edf, write_long
from sklearn.metrics import cohen_kappa_score

import seizure_lightning as sl
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.thresholds import fit_to_budget
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import mask_of
from seizure_lightning.io import files

DETECTIONS = [(200 + 300 * number, 100) for number in range(10)]


def test_one_page_decides_no_status(ward, reviewed, tmp_path, capsys):
    reviewed(ward("A", 1, found=DETECTIONS), read=[(0, 15)])
    arguments = ["--found", tmp_path / "found", "--labels", tmp_path / "labels", "-o", tmp_path / "out"]
    assert run_command("burden", tmp_path / "in", *arguments) == 0
    [row] = read_rows(tmp_path / "out/patients.csv")
    assert (row["seizures"], row["status_epilepticus"], row["false"]) == ("", "", "0")
    assert re.search(r"A +1\.000 +0\.004", capsys.readouterr().out)


@pytest.mark.parametrize(
    "marks,read,expected",
    [
        ([(100, 760, "unsure")], [(0, 3600)], None),
        ([(100, 130, "unsure")], [(0, 3600)], False),
        ([(100, 760, "seizure")], [], True),
        ([(100, 400, "seizure")], [(0, 400), (700, 3600)], None),
        ([(100, 400, "seizure")], [(0, 500), (800, 3600)], False),
    ],
)
def test_status_is_given_where_the_known_time_decides_it(ward, reviewed, tmp_path, marks, read, expected):
    reviewed(ward("A", 1), marks, read)
    assert sl.burden(tmp_path / "in", labels=tmp_path / "labels").patients["status_epilepticus"].item() is expected


def test_a_file_that_is_mostly_unscored_decides_no_status(ward, scored, tmp_path):
    scored(ward("A", 1), np.where(np.arange(3600) < 70, 0, np.nan))
    row = sl.burden(tmp_path / "in", tmp_path / "found").patients.iloc[0]
    assert row["status_epilepticus"] is None
    assert pd.isna(row["seizures"])


def every_command(tmp_path):
    """Returns the false alarms a day by `threshold`, `burden` and `score`."""
    source, found, labels = tmp_path / "in", tmp_path / "found", tmp_path / "labels"
    assert run_command("score", source, found, "--labels", labels, "-o", tmp_path / "x.json") == 0
    return [
        sl.threshold(source, found, labels=labels).choice["per_day"].item(),
        sl.burden(source, found, labels=labels).patients["false_alarms_per_day"].item(),
        json.loads((tmp_path / "x.json").read_text())["alarms"]["per_day"],
    ]


def test_verdicts_without_paging_count_over_the_scored_hours(ward, scored, reviewed, tmp_path):
    first, quiet = ward("A", 1), ward("A", 2, after=3600)
    scored(first, 0.9 * mask_of([(500, 530), (1000, 1010), (2000, 2010)], 3600) + 0.3 * mask_of([(3000, 3010)], 3600))
    scored(quiet, np.zeros(3600))
    reviewed(first, [(500, 530, "seizure"), (1000, 1010, "rejected"), (2000, 2010, "rejected")])
    assert every_command(tmp_path) == pytest.approx([2 * 86400 / (7200 - 120)] * 3)
    result = sl.threshold(tmp_path / "in", tmp_path / "found", labels=tmp_path / "labels", false_alarms_per_day=100)
    assert result.curve["threshold"].min() == result.choice["threshold"].min() == 0.5


def test_a_detection_without_a_verdict_leaves_only_the_time_that_was_read(ward, scored, reviewed, tmp_path):
    path = ward("A", 1)
    scored(path, 0.9 * mask_of([(100, 110), (2000, 2010), (3000, 3010)], 3600))
    reviewed(path, [(100, 110, "rejected"), (2000, 2010, "rejected")], [(0, 864)])
    assert every_command(tmp_path) == pytest.approx([100] * 3)


def test_adapt_counts_verdicts_as_threshold_does(checkpoint, reviewed, tmp_path, capsys):
    path = write_edf(tmp_path / "in/A/a.edf", eeg(seconds=400))
    assert run_command("detect", checkpoint, tmp_path / "in", "-o", tmp_path / "found") == 0
    first, *others = sl.read_events(tmp_path / "found/A/a_events.tsv")
    reviewed(path, [(first.onset, first.end, "seizure"), *((one.onset, one.end, "rejected") for one in others)])
    own = sl.threshold(tmp_path / "in", tmp_path / "found", labels=tmp_path / "labels").choice.iloc[0]
    assert own["hours"] > 250 / 3600
    capsys.readouterr()
    arguments = ["--labels", tmp_path / "labels", "-o", tmp_path / "x.ckpt"]
    assert run_command("adapt", checkpoint, tmp_path / "in", *arguments) == 0
    [before] = [line for line in "".join(capsys.readouterr()).splitlines() if line.startswith("Before")]
    assert f"{own['false_alarms']} in {own['hours']:.3g} h of background" in before


def test_a_third_reader_changes_no_other_pair(ward, tmp_path):
    ward("A", 1, 400, x=[(10, 30)], y=[(10, 30)], z=[(10, 30)])
    ward("B", 1, 400, x=[(10, 30)], y=[(30, 30)])
    three = sl.agree(tmp_path / "in", [tmp_path / name for name in "xyz"])
    expected = cohen_kappa_score(mask_of([(10, 40), (410, 440)], 800), mask_of([(10, 40), (430, 460)], 800))
    assert three.pairs["kappa"].tolist() == pytest.approx([expected, 1, 1])
    assert three.pairs["patients"].tolist() == [2, 1, 1]


@pytest.mark.parametrize("rule", ["any", "majority", "all"])
def test_one_consensus_where_a_reader_has_skipped_a_file(tmp_path, rule):
    for name in "ab":
        write_long(tmp_path / f"in/{name.upper()}/{name}.edf", 400)
    rows = ["a,10,30,x", "a,20,30,y", "a,25,40,z", "b,100,30,x", "b,110,30,y"]
    table = tmp_path / "all.csv"
    table.write_text("file,onset,duration,reader\n" + "\n".join(rows))
    sl.agree(tmp_path / "in", dict.fromkeys("xyz", table), tmp_path / "out", consensus=rule, unlisted="skip")
    cohorts = [
        sl.read_cohort(tmp_path / "in", **how)
        for how in ({"labels": table, "consensus": rule}, {"labels": tmp_path / "out"})
    ]
    expected = {"any": [(10, 65), (100, 140)], "majority": [(20, 50), (110, 130)], "all": [(25, 40), (110, 130)]}[rule]
    for cohort in cohorts:
        assert [(event.onset, event.end) for entry in cohort.entries for event in entry.events] == expected
        assert [entry.known for entry in cohort.entries] == [[(0, 400)]] * 2


@pytest.mark.parametrize("readers", [("Dr Ann", "Dr Bob"), ("", ""), ("Ann", "Ann")])
def test_a_name_that_picks_no_rows_is_refused(tmp_path, refused, readers):
    write_long(tmp_path / "in/a.edf", 400)
    table = tmp_path / "t.csv"
    table.write_text("file,onset,duration,reader\na,10,30,{}\na,100,30,{}\n".format(*readers))
    message = refused(
        "agree", tmp_path / "in", f"Ann={table}", f"Bob={table}", "--consensus", "any", "-o", tmp_path / "out"
    )
    assert "picks no rows" in message


@pytest.mark.parametrize(
    "row,hours",
    [
        ("B,,,,no seizures", 2),
        ("B,,no seizures,,", 2),
        ("B,none,,,", 2),
        ("B,,,,", 2),
        ("B,,,,seizure-free", 2),
        ("B,2024-03-06,,,No seizures recorded", 1),
        ("B,,,,not read yet", 0),
    ],
)
def test_a_logs_row_that_says_no_seizures(ward, tmp_path, row, hours):
    for name, after in [("A", 0), ("B", 0), ("B", 3600)]:
        path = ward(name, after, after=after)
        path.rename(tmp_path / "in" / f"{name}_{after}.edf")
    (tmp_path / "in/log.csv").write_text(f"patient,date,time,duration,comment\nA,2024-03-05,23:10:00,30,\n{row}\n")
    patient = sl.burden(tmp_path / "in").patients.iloc[1]
    assert patient["hours_read"] == hours
    assert patient["status_epilepticus"] == (False if hours == 2 else None)


@shows_warnings
def test_a_missing_events_file_is_unknown_in_every_command(bids, checkpoint, train, tmp_path, capsys):
    found = tmp_path / "found"
    assert run_command("detect", checkpoint, bids, "-o", found) == 0
    next(found.glob("sub-A/**/*_events.tsv")).unlink()
    _, run = train(f"data.root={bids}", "model=svm", "fold=all")
    for command in [
        ("score", bids, found, "-o", tmp_path / "x.json"),
        ("burden", bids, "--found", found, "-o", tmp_path / "burden"),
        ("summarize", run, "--external", f"theirs={found}"),
    ]:
        capsys.readouterr()
        run_command(*command)
        assert "what the detector makes of them is unknown" in capsys.readouterr().err
    assert json.loads((tmp_path / "x.json").read_text())["alarms"]["seizures"] == 6
    assert sum(row["status"] in ("found", "missed") for row in read_rows(tmp_path / "burden/events.csv")) == 6
    assert {row["subject"] for row in read_rows(run / "summary/patients.csv")} == set("BCD")


@pytest.mark.parametrize("budget", [20, 60])
def test_one_budget_in_training_and_in_threshold(ward, scored, tmp_path, budget):
    scores = np.zeros(7200)
    scores[3700::200] = np.linspace(0.1, 0.9, 18)
    scored(ward("A", 1, 7200, marks=[(0, 3500)]), scores)
    timeline = Timeline(scores, mask_of([(0, 3500)], 7200), [(0, 7200)], np.zeros(7200, bool))
    chosen = sl.threshold(tmp_path / "in", tmp_path / "found", false_alarms_per_day=budget).choice.iloc[-1]
    assert chosen["false_alarms"] == int(budget * 3640 / 86400)
    assert fit_to_budget(PostProcessing(), [timeline], budget).threshold == chosen["threshold"]


def test_threshold_takes_each_file_through_the_steps_alone(ward, scored, tmp_path):
    post = PostProcessing(min_duration=60, merge_gap=40)
    scored(ward("A", 1, marks=[(1000, 100), (3560, 40)]), 0.9 * mask_of([(1000, 1100), (3560, 3600)], 3600), post)
    scored(ward("A", 2, after=3600, marks=[(0, 40)]), 0.9 * mask_of([(0, 40), (900, 910)], 3600), post)
    result = sl.threshold(tmp_path / "in", tmp_path / "found")
    assert result.curve[result.curve["threshold"] > 0]["found"].max() == result.choice["found"].item() == 1
    assert sl.burden(tmp_path / "in", tmp_path / "found").patients["found"].item() == 1


def test_without_its_record_the_detectors_own_threshold_is_unknown(ward, scored, tmp_path, capsys):
    scored(ward("A", 1, marks=[(100, 30)]), 0.9 * mask_of([(100, 130), (900, 910)], 3600) + 0.001)
    shutil.rmtree(next((tmp_path / "found").rglob(".seizure-lightning")))
    assert run_command("threshold", tmp_path / "in", tmp_path / "found", "-o", tmp_path / "out") == 0
    [row] = read_rows(tmp_path / "out/threshold.csv")
    assert (row["threshold"], row["found"], row["false_alarms"]) == ("", "1", "1")
    assert "Threshold unknown" in capsys.readouterr().out


def test_a_disk_that_fills_leaves_the_old_results_whole(bids, checkpoint, tmp_path, monkeypatch):
    def content():
        return {path: path.read_bytes() for path in (tmp_path / "found").glob("sub-*/*/eeg/*.*sv")}

    assert run_command("detect", checkpoint, bids, "-o", tmp_path / "found") == 0
    old = content()
    replace, written = files.os.replace, []

    def filling(source, target):
        written.append(target)
        if len(written) > 7:
            raise OSError(28, "No space left on device")
        replace(source, target)

    again = ["detect", checkpoint, bids, "-o", tmp_path / "found", "--threshold", 2]
    with monkeypatch.context() as patch:
        patch.setattr(files.os, "replace", filling)
        assert run_command(*again) == 1
    assert content() == old
    assert run_command(*again) == 0
    assert [len(sl.read_events(path)) for path in (tmp_path / "found").rglob("*_events.tsv")] == [0] * 4


def test_the_advice_on_unreviewed_recordings_is_not_one_that_changes_nothing(ward, reviewed, tmp_path, recwarn):
    reviewed(ward("A", 1), read=[(0, 3600)])
    ward("B", 1)
    sl.burden(tmp_path / "in", labels=tmp_path / "labels")
    [advice] = [str(warning.message) for warning in recwarn if "sub-B" in str(warning.message)]
    assert "Read to here" in advice
    assert "--unlisted" not in advice
