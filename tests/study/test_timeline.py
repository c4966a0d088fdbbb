"""One timeline for each patient: no figure depends on where the files were cut, or on a date that was made up."""

import json
from datetime import datetime, timedelta

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import read_rows, run_command, seizures_in, write_edf, write_long

import seizure_lightning as sl
from seizure_lightning.cohort.options import Options
from seizure_lightning.evaluation.scoring import score_files
from seizure_lightning.io.annotations.event_files import write_events

START = datetime(2024, 3, 5, 23)


def patient(source, *more, **settings):
    [row] = sl.burden(source, *more, **settings).patients.to_dict("records")
    return row


def figures(source, **settings):
    row = patient(source, **settings)
    return row["seizures"], row["seizure_seconds"], row["status_epilepticus"]


def test_clocks_that_overlap_by_three_seconds(ward, tmp_path):
    ward("A", 1, marks=[(3270, 330)])
    ward("A", 2, after=3597, marks=[(0, 333)])
    assert figures(tmp_path / "in") == (1, 660, True)


def test_other_files_that_overlap_spoil_nothing(ward, tmp_path):
    ward("A", 1, marks=[(3270, 330)])
    ward("A", 2, after=3600, marks=[(0, 330)])
    ward("A", 3, after=20_000, marks=[])
    ward("A", 4, after=21_000, marks=[])
    ward("A", 5, after=40_000, marks=[])
    ward("A", 6, after=40_000, marks=[])
    assert figures(tmp_path / "in") == (1, 660, True)


def test_a_clip_beside_its_source_counts_once(ward, tmp_path):
    ward("A", 1, after=-7200, marks=[(1000, 400)], found=[(1010, 20), (1500, 5)])
    ward("A", 2, after=-3600, marks=[], found=[])
    ward("A", 3, 700, after=-6300, marks=[(100, 400)], found=[(110, 20), (600, 5)])
    with pytest.warns(sl.DataWarning, match="That time counts once"):
        row = patient(tmp_path / "in", tmp_path / "found")
    assert (row["hours"], row["seizures"], row["seizure_seconds"], row["false_alarms"]) == (2, 1, 400, 1)


def test_a_mark_that_runs_past_its_file_goes_on(ward, tmp_path):
    ward("A", 1, marks=[(3300, 660)])
    ward("A", 2, after=3600)
    ward("A", 3, after=7200)
    assert list(seizures_in(tmp_path / "in").values()) == [[(3300, 3600)], [(0, 360)], None]
    assert figures(tmp_path / "in") == (1, 660, True)
    assert patient(tmp_path / "in")["hours_read"] == 1.1
    assert patient(tmp_path / "in", unlisted="background")["hours_read"] == 3


@pytest.mark.parametrize("in_a_table", [False, True])
def test_a_start_in_one_file_and_an_end_in_a_later_one(tmp_path, in_a_table):
    notes = [[(200, None, "sz onset")], [], [(100, None, "sz end"), (200, 10, "seizure")]]
    for run, own in enumerate(notes):
        write_long(
            tmp_path / f"A/{run}.edf", 300, start=START + timedelta(seconds=300 * run), notes=[] if in_a_table else own
        )
    if in_a_table:
        (tmp_path / "labels.csv").write_text("file,onset,duration,type\n0,200,,sz onset\n2,100,,sz end\n2,200,10,sz\n")
    assert list(seizures_in(tmp_path).values()) == [[(200, 300)], [(0, 300)], [(0, 100), (200, 210)]]
    assert figures(tmp_path) == (2, 510, False)


def test_a_start_finds_no_end_across_a_long_break(tmp_path):
    write_long(tmp_path / "A/1.edf", 300, start=START, notes=[(200, None, "sz onset")])
    write_long(tmp_path / "A/2.edf", 300, start=START + timedelta(hours=1), notes=[(100, None, "sz end")])
    first, second = (problem.message for problem in sl.read_cohort(tmp_path).problems)
    assert "neither a duration nor an end" in first
    assert "has no start" in second


def test_rows_of_ten_seconds_are_one_seizure(tmp_path):
    write_long(tmp_path / "rec.edf", 720)
    rows = "".join(f"rec.edf,{start},{start + 10},{int(20 <= start < 680)}\n" for start in range(0, 720, 10))
    (tmp_path / "labels.csv").write_text("file,start,end,label\n" + rows)
    assert figures(tmp_path) == (1, 660, True)


@pytest.mark.parametrize("default", [None, 1, 60])
@pytest.mark.parametrize("with_background", [True, False])
def test_a_row_for_each_second(tmp_path, default, with_background):
    write_long(tmp_path / "rec.edf", 60)
    rows = [f"rec.edf,{t},{int(20 <= t < 35)}\n" for t in range(60) if with_background or 20 <= t < 35]
    (tmp_path / "labels.csv").write_text("file,time,seizure\n" + "".join(rows))
    assert seizures_in(tmp_path, default_duration=default) == {"rec.edf": [(20, 35)]}


def test_agree_counts_a_seizure_across_files_once(ward, tmp_path):
    ward("A", 1, x=[(3580, 20), (100, 10)], y=[(3570, 30)])
    ward("A", 2, after=3600, x=[(0, 20)], y=[(0, 25)])
    row = sl.agree(tmp_path / "in", [tmp_path / "x", tmp_path / "y"]).pairs.iloc[0]
    assert (row["first_events"], row["second_events"], row["event_agreement"]) == (2, 1, pytest.approx(2 / 3))


@pytest.mark.parametrize(
    "starts",
    [
        [datetime(2016, 1, 1, 10, 20), datetime(2016, 1, 1, 10)],  # as in Siena
        [datetime(2016, 1, 1, 10), datetime(2016, 1, 1, 10, 20)],
        [datetime(2003, 7, 21), datetime(2003, 7, 21)],  # as in TUSZ
        [datetime(2003, 7, 22), datetime(2003, 7, 21)],
        [datetime(2020, 6, 6, 10, 20), datetime(2020, 6, 6, 10)],  # one date, and against their numbers
    ],
)
def test_a_made_up_date_is_no_clock(tmp_path, starts):
    for run, start in enumerate(starts, 1):
        write_long(tmp_path / f"PN00/PN00-{run}.edf", 1200, start=start, notes=[(400, 400, "seizure")])
    result = sl.burden(tmp_path)
    assert result.events["file"].tolist() == ["PN00/PN00-1.edf", "PN00/PN00-2.edf"]
    assert result.events["start"].isna().all()
    assert result.patients["status_epilepticus"].tolist() == [None]


def test_files_that_are_dated_by_their_export_are_not_laid_over_each_other(ward, tmp_path):
    for run in range(4):
        ward("A", run, after=5 * run, marks=[(100, 30)])
    assert figures(tmp_path / "in") == (4, 120, False)


def test_a_stay_through_new_years_night_keeps_its_clock(tmp_path):
    for run, note in enumerate([(3300, 300, "seizure"), (0, 300, "seizure")]):
        write_long(
            tmp_path / f"A/{run}.edf", 3600, start=datetime(2023, 12, 31, 23) + timedelta(hours=run), notes=[note]
        )
    assert figures(tmp_path) == (1, 600, True)


def test_bids_scans_give_the_clock(tmp_path):
    for run, (note, start) in enumerate([((40, 20, "seizure"), "23.59"), ((0, 15, "seizure"), "00.00")], 1):
        at = datetime(1985, 1, 1, *map(int, start.split(".")))
        write_long(tmp_path / f"sub-01/eeg/sub-01_run-{run}_eeg.edf", 60, start=at, notes=[note])
    times = ["1914-08-30T23:59:00.000000Z", "1914-08-31T00:00:00.000000Z"]
    rows = "".join(f"eeg/sub-01_run-{run}_eeg.edf\t{time}\n" for run, time in enumerate(times, 1))
    (tmp_path / "sub-01/sub-01_scans.tsv").write_text("filename\tacq_time\n" + rows)
    [row] = sl.burden(tmp_path).events.itertuples()
    assert (row.start, row.duration) == (datetime(1914, 8, 30, 23, 59, 40), 35)


def test_hours_are_the_clocks_and_unread_ones_are_empty(ward, tmp_path):
    ward("A", 1, after=1800, marks=[(1790, 30)])
    ward("A", 2, after=5400)
    assert run_command("burden", tmp_path / "in", "-o", tmp_path / "out") == 0
    columns = ["start", "recorded_seconds", "known_seconds", "seizure_seconds"]
    assert [[row[column] for column in columns] for row in read_rows(tmp_path / "out/hourly.csv")] == [
        ["2024-03-05 23:00:00", "1800.0", "1800.0", "10.0"],
        ["2024-03-06 00:00:00", "3600.0", "1800.0", "20.0"],
        ["2024-03-06 01:00:00", "1800.0", "0.0", ""],
    ]


@pytest.mark.parametrize(
    "kind,expected",
    [
        ("sz_gen_m_tonicClonic", True),
        ("GTCS", True),
        ("convulsive seizure", True),
        ("non-convulsive seizure", False),
        ("sz", False),
    ],
)
def test_seven_minutes_are_status_if_they_are_convulsive(tmp_path, kind, expected):
    write_long(tmp_path / "a.edf", 3600, notes=[(100, 420, kind)])
    assert patient(tmp_path)["status_epilepticus"] is expected


TABLE = """file,onset,duration,type,channels,reader
a.edf,100,30,sz_foc_ia,"F7,T3",Ann Quirinal
a.edf,300,200,LPDs,T3,Ann Quirinal
a.edf,700,20,possible seizure,,Ann Quirinal
a.edf,800,20,tonic-clonic,,Ann Quirinal
a.edf,900,100,unreviewed,,Ann Quirinal
"""


@pytest.fixture
def typed(tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (3, 1000 * 4))
    write_edf(tmp_path / "in/A/a.edf", x, ["F7", "T3", "O1"], 4)
    (tmp_path / "in/labels.csv").write_text(TABLE)
    return tmp_path / "in"


def described(result):
    columns = ["duration", "type", "channels", "marked_by"]
    return [table[columns].fillna("").to_numpy().tolist() for table in (result.events, result.patterns)]


def test_a_mark_keeps_its_type_its_channels_and_its_source(typed):
    result = sl.burden(typed)
    assert described(result) == [
        [[30, "sz_foc_ia", "F7,T3", "Ann Quirinal"], [20, "tonic-clonic", "", "Ann Quirinal"]],
        [[200, "lpd", "T3", "Ann Quirinal"], [20, "unsure", "", "Ann Quirinal"]],
    ]
    columns = ["seizures", "unsure", "patterns", "pattern_seconds", "hours_read"]
    assert result.patients[columns].iloc[0].tolist() == [2, 1, 1, 200, pytest.approx(880 / 3600)]


@pytest.mark.parametrize("other_form", ["*_mne.txt", "*_annotations.edf"])
def test_exported_marks_are_read_back(typed, tmp_path, other_form):
    sl.export(typed, tmp_path / "out")
    assert "seizure" in mne.read_annotations(tmp_path / "out/A/a_mne.txt").description
    next((tmp_path / "out").rglob(other_form)).unlink()
    before, after = sl.burden(typed), sl.burden(typed, labels=tmp_path / "out")
    assert described(after) == described(before)
    pd.testing.assert_frame_equal(after.patients, before.patients)


def test_an_export_tells_a_recording_without_seizures_from_an_unread_one(ward, tmp_path):
    ward("A", 1, 600, marks=[], found=[(5, 5)])
    ward("B", 1, 600, found=[(5, 5)])
    sl.export(tmp_path / "in", tmp_path / "out", tmp_path / "found")
    assert [entry.known for entry in sl.read_cohort(tmp_path / "in", labels=tmp_path / "out").entries] == [
        [(0, 600)],
        [],
    ]


def test_clips_keep_types_and_unknown_time_and_name_no_reader(typed, tmp_path):
    sl.export(typed, tmp_path / "out", clips=400)
    result = sl.burden(tmp_path / "out")
    assert described(result) == [
        [[30, "sz_foc_ia", "F7,T7", "source-1"], [20, "tonic-clonic", "", "source-1"]],
        [[200, "lpd", "T7", "source-1"], [20, "unsure", "", "source-1"]],
    ]
    assert result.patients["hours_read"].item() == pytest.approx(880 / 3600)
    assert not any(b"Quirinal" in path.read_bytes() for path in (tmp_path / "out").rglob("*.*") if path.is_file())


@pytest.mark.parametrize("start", [START, datetime(1985, 1, 1, 9)])
def test_a_seizure_of_several_clips_is_read_back_as_one(tmp_path, start):
    write_long(tmp_path / "in/A/a.edf", 9000, start=start, notes=[(100, 8000, "seizure"), (8130, 10, "seizure")])
    assert len(sl.export(tmp_path / "in", tmp_path / "out", clips=0)) == 4
    assert figures(tmp_path / "out") == (2, 8010, True)


def test_intracranial_eeg_is_exported_as_such(tmp_path):
    names = ["LAH1", "LAH2", "RTG1", "RTG2"]
    write_edf(tmp_path / "in/sub-1/ieeg/sub-1_ieeg.edf", labels=names, notes=[(2, 5, "seizure")])
    rows = "".join(f"{name}\t{kind}\n" for name, kind in zip(names, ["SEEG", "SEEG", "ECOG", "ECOG"]))
    (tmp_path / "in/sub-1/ieeg/sub-1_channels.tsv").write_text("name\ttype\n" + rows)
    [clip] = sl.export(tmp_path / "in", tmp_path / "out", clips=1)["clip"]
    assert clip == "sub-001/ieeg/sub-001_task-szMonitoring_run-01_ieeg.edf"
    assert list(edfio.read_edf(tmp_path / "out" / clip).labels) == names
    assert sl.read_recording(tmp_path / "out" / clip).types == ["seeg", "seeg", "ecog", "ecog"]


def test_score_gives_the_evaluators_figure_under_its_name(ward, tmp_path, capsys):
    ward("A", 1, marks=[(3580, 20)], found=[(3590, 5)])
    ward("A", 2, after=3600, marks=[(0, 20)], found=[])
    assert run_command("score", tmp_path / "in", tmp_path / "found", "-o", tmp_path / "x.json") == 0
    result = json.loads((tmp_path / "x.json").read_text())
    assert (result["mean"]["event_sensitivity"], result["szcore_evaluator"]["mean"]["event_sensitivity"]) == (1, 0.5)
    assert "SzCORE's evaluator, file by file" in capsys.readouterr().out


def test_a_second_too_short_is_empty_to_the_evaluator(tmp_path):
    write_events(tmp_path / "marks.tsv", [sl.Event(100, 20)], None, 3600)
    write_events(tmp_path / "found.tsv", [sl.Event(100, 20)], None, 3599)
    with pytest.warns(sl.DataWarning, match="would count it as empty"):
        result = score_files(tmp_path / "marks.tsv", tmp_path / "found.tsv", Options())
    assert (result["mean"]["event_f1"], result["szcore_evaluator"]["mean"]["event_f1"]) == (1, 0)
