import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import read_rows, run_command, with_gap, write_long
from hypothesis import given
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.recordings.edf import EdfRecording
from seizure_lightning.study import status


def test_seizures_are_joined_across_files_and_judged(ward, tmp_path, monkeypatch):
    ward("A", 1, marks=[(100, 30), (3580, 20)], found=[(110, 5), (2000, 10)])
    ward("A", 2, after=3600, marks=[(0, 15), (500, 40)], found=[(5, 20)])
    ward("A", 3, after=90_000, marks=[(7, 3)])
    ward("B", 1, marks=[], found=[])
    monkeypatch.delattr(EdfRecording, "_samples")
    assert run_command("burden", tmp_path / "in", "--found", tmp_path / "found", "-o", tmp_path / "out") == 0
    events = [(row["start"], float(row["duration"]), row["status"]) for row in read_rows(tmp_path / "out/events.csv")]
    assert events == [
        ("2024-03-05 23:01:40", 30, "found"),
        ("2024-03-05 23:33:20", 10, "false"),
        ("2024-03-05 23:59:40", 35, "found"),
        ("2024-03-06 00:08:20", 40, "missed"),
        ("2024-03-07 00:00:07", 3, ""),
    ]
    first, second = pd.read_csv(tmp_path / "out/patients.csv").to_dict("records")
    assert [first[key] for key in ("hours", "hours_scored", "seizures", "seizure_seconds")] == [3, 2, 4, 108]
    assert [first[key] for key in ("longest_seconds", "found", "missed", "false")] == [40, 2, 1, 1]
    assert first["worst_hour_share"] == pytest.approx(75 / 3600)
    assert [second[key] for key in ("seizures", "seizure_seconds", "status_epilepticus")] == [0, 0, False]
    assert (tmp_path / "out/days.png").exists()


@pytest.mark.parametrize(
    "first,second,after,expected",
    [
        ([(3300, 300)], [(0, 300)], 3600, True),  # ten minutes in a row, across two files
        ([(3300, 300)], [(0, 299)], 3600, False),
        ([(3300, 300)], [(0, 300)], 3800, False),  # the second file begins much later
        ([(2000, 360)], [(1640, 360)], 3600, True),  # a fifth of an hour that no clock's hour holds
        ([(2000, 360)], [(1641, 360)], 3600, False),
        ([(2000, 360)], [(1640, 360)], 0, None),  # the clocks are impossible, and the files may abut
    ],
)
def test_status_epilepticus(ward, tmp_path, first, second, after, expected):
    ward("A", 1, marks=first)
    ward("A", 2, after=after, marks=second)
    assert sl.burden(tmp_path / "in").patients["status_epilepticus"].tolist() == [expected]


@given(st.lists(st.integers(0, 9000), max_size=20, unique=True))
def test_the_worst_hour_is_that_of_brute_force(edges):
    spans = list(zip(sorted(edges)[::2], sorted(edges)[1::2]))
    seconds = np.zeros(13_000)
    for start, stop in spans:
        seconds[start:stop] = 1
    totals = np.append(0, seconds.cumsum())
    assert status.worst_hour(spans) == pytest.approx((totals[3600:] - totals[:-3600]).max())


def test_no_marks_are_not_no_seizures(ward, tmp_path, refused):
    ward("A", 1, found=[(10, 20)])
    assert "has no marks" in refused("burden", tmp_path / "in", "-o", tmp_path / "out")
    ward("B", 1, marks=[(5, 5)])
    assert "its label table" in refused("burden", tmp_path / "in", "-o", tmp_path / "in")
    with pytest.warns(sl.DataWarning, match="--unlisted background"):
        assert sl.burden(tmp_path / "in").patients["seizures"].isna().tolist() == [True, False]
    assert sl.burden(tmp_path / "in", unlisted="background").patients["seizures"].tolist() == [0, 1]
    result = sl.burden(tmp_path / "in", tmp_path / "found")
    assert result.patients["source"].tolist() == ["detector", "marks"]
    assert result.events["status"].isna().all()


@pytest.mark.parametrize("start", [b" " * 16, b"01.01.8510.00.00"])
def test_a_gap_a_missing_date_a_copy_and_a_formula(tmp_path, start):
    path = with_gap(tmp_path / "in/=1+1/a.edf", 100)
    shutil.copy(path, path.with_name("copy.edf"))
    undated = write_long(tmp_path / "in/B/b.edf", 600)
    undated.write_bytes(undated.read_bytes()[:88] + b"Startdate X".ljust(80) + start + undated.read_bytes()[184:])
    write_events(path.with_name("a_events.tsv"), [sl.Event(50, 120)], None, 220)
    write_events(undated.with_name("b_events.tsv"), [sl.Event(5, 10)], None, 600)
    assert run_command("burden", tmp_path / "in", "-o", tmp_path / "out") == 0
    events = [(row["subject"], row["duration"], row["start"]) for row in read_rows(tmp_path / "out/events.csv")]
    assert events == [("'=1+1", "20.0", "2024-03-05 10:00:50"), ("B", "10.0", "")]
    assert float(read_rows(tmp_path / "out/patients.csv")[0]["hours"]) == pytest.approx(120 / 3600)
