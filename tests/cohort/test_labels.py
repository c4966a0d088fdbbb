import contextlib
from datetime import datetime, time

import openpyxl
import pytest
from helpers import write_edf, write_long
from hypothesis import given, settings
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.cohort import siena
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.errors import DataWarning
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import write_csv

EVENTS = st.lists(st.tuples(st.integers(1, 9000), st.integers(1, 9000)), max_size=5).map(
    lambda pairs: [Event(i * 5000 + a / 4, b / 4) for i, (a, b) in enumerate(pairs)]
)


def marks(root, **options):
    cohort = read_cohort(root, Options(**options))
    return {entry.name: entry.events and [(e.onset, e.end) for e in entry.events] for entry in cohort.entries}


@pytest.fixture
def ward(tmp_path):
    """One patient's two files, which meet at midnight, and another patient's one."""
    write_long(tmp_path / "P1/a.edf", 3600, start=datetime(2024, 3, 5, 23))
    write_long(tmp_path / "P1/b.edf", 3600, start=datetime(2024, 3, 6, 0))
    write_long(tmp_path / "P2/c.edf", 3600, start=datetime(2024, 3, 6, 0))
    return tmp_path


@given(EVENTS)
def test_szcores_tsv_makes_the_round_trip(tmp_path_factory, events):
    write_events(path := tmp_path_factory.getbasetemp() / "events.tsv", events, None, 30000)
    assert sl.read_events(path) == events


@given(
    EVENTS,
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_a_table_however_it_is_saved(tmp_path_factory, events, delimiter, encoding, newline, comma):
    rows = [
        ["Anfälle"],
        [],
        ["Start (s)", " END"],
        *([f'"{t:.2f}"'.replace(".", ",."[not comma]) for t in (e.onset, e.end)] for e in events),
    ]
    (path := tmp_path_factory.getbasetemp() / "saved.csv").write_bytes(
        newline.join(map(delimiter.join, rows)).encode(encoding)
    )
    assert sl.read_events(path) == events


@settings(max_examples=200)
@given(st.sampled_from([".tsv", ".tse", ".seizures"]), st.text('0123456789.,:-e \t\n"sz\0', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, suffix, text):
    (path := tmp_path_factory.getbasetemp() / f"any{suffix}").write_text(
        "onset\tduration\n" * (suffix == ".tsv") + text
    )
    with contextlib.suppress(sl.InputError):
        assert all(event.duration > 0 for event in sl.read_events(path))


def test_a_ward_log_across_two_files_and_midnight(ward):
    (ward / "log.csv").write_text(
        "Patient;Date;Time;End\nP1;05.03.2024;23:59:30;00:00:45\np1;06.03.2024;9:00:00;9:01:00\n"
    )
    with pytest.warns(DataWarning, match="line 3: the seizure lies outside every recording"):
        assert marks(ward) == {"P1/a.edf": [(3570, 3600)], "P1/b.edf": [(0, 45)], "P2/c.edf": None}


def test_a_workbook_with_its_own_headings(ward):
    book = openpyxl.Workbook()
    for row in [["Wer", "Tag", "Beginn"], ["P2", datetime(2024, 3, 6), time(0, 10, 5)]]:
        book.active.append(row)
    book.save(ward / "log.xlsx")
    columns = {"subject": "Wer", "date": "Tag", "onset": "Beginn"}
    with pytest.raises(sl.InputError, match="default_duration"):
        marks(ward, columns=columns)
    assert marks(ward, columns=columns, default_duration=60)["P2/c.edf"] == [(605, 665)]


@pytest.mark.parametrize(
    "table,words",
    [
        ("file,onset,offset\na.edf,50,40", "line 2: the seizure does not end after"),
        ("file,onset,offset\na.edf,soon,40", "'soon' is not a time"),
        ("onset,offset,file\n#DIV/0!,40,a.edf", "'#DIV/0!' is not a time"),
        ("file,onset,offset\na.edf,,40", "the onset is missing"),
        ("file,onset,offset\na.edf,1,5,40,2", "more cells than the header"),
        ('file,onset,offset\na.edf,"1,200",1300', "thousands or a fraction"),
        ("file,onset,duration\na.edf,23:10,5", "hours or minutes"),
        ("patient,date,time,duration\nP1,01/02/2024,10:00:00,5", "date_order"),
        ("file,subject,onset,offset\na.edf,P1,1,2\na.edf,P2,5,6", "two subjects"),
    ],
)
def test_what_could_be_misread_is_refused(ward, table, words):
    (ward / "labels.csv").write_text(table)
    with pytest.raises(sl.InputError, match=words):
        marks(ward)


def test_clock_times_and_marks_outside(ward):
    (ward / "labels.csv").write_text(
        "file,start,end\na,23:10:00,23:10:30\nb.edf,3590,3700\nc.edf,5000,5010\ngone.edf,1,2\n"
    )
    with pytest.warns(DataWarning) as caught:
        assert marks(ward) == {"P1/a.edf": [(600, 630)], "P1/b.edf": [(3590, 3600)], "P2/c.edf": []}
    assert all(any(words in str(w.message) for w in caught) for words in ("is cut to it", "is lost", "gone.edf"))


def test_a_hash_begins_a_comment_but_also_a_name(ward):
    (ward / "labels.csv").write_text("subject,file,onset,offset\n# checked, twice\n#12,a.edf,１０,20\n")
    entry = read_cohort(ward).entries[0]
    assert (entry.subject, entry.events) == ("#12", [Event(10, 10)])


def test_annotations_and_patient_codes(tmp_path):
    notes = [(1, None, "Seizure onset"), (4, None, "seizure end"), (5, 1, "no seizure"), (7, 2, "sz_foc")]
    write_edf(tmp_path / "x.edf", notes=notes, patient="H7")
    write_edf(tmp_path / "y.edf", patient="H7")
    assert marks(tmp_path) == {"x.edf": [(1, 4), (7, 9)], "y.edf": None}
    assert read_cohort(tmp_path).subjects == ["person-01"]
    assert read_cohort(tmp_path).aliases == {"H7": "person-01"}


def test_the_slips_in_sienas_lists(tmp_path):
    def block(name, registration, start, end):
        return f"Seizure n 1\nFile name: {name}\n{registration}Seizure start time: {start}\nSeizure end time: {end}\n\n"

    cases = {
        "PN06-1.edf": ("PNO6-1.edf", "23.59.00", "00.01.00", "00.01.30", 120),
        "PN11-1.edf": ("PN11-.edf", "10.00.00", "10.00.10", "10.00.40", 10),
        "PN01-1.edf": ("PN01.edf", "10.00.00", "10:00:20", "10.00.50", 20),
        "PN10-1.edf": ("PN10-1.edf", "16.49.00", "1 6.49.25", "16.49.55", 25),
        "PN12-1.edf": ("PN12-1.edf", "08.00.00", "08.00.30", "08.01.00", 30),
        "PN14-3.edf": ("PN14-3.edf", "19.17.45", "21.10.05", "21.10.35", 6740),
    }
    for name, (typed, header, start, end, _) in cases.items():
        write_long(tmp_path / name[:4] / name, 7000, start=datetime.strptime("2016 " + header, "%Y %H.%M.%S"))
        listed = "" if "PN12" in name else f"Registration start time: {header.replace('19.17', '16.17')}\n"
        (tmp_path / name[:4] / f"Seizures-list-{name[:4]}.txt").write_text(block(typed, listed, start, end))
    assert marks(tmp_path) == {f"{name[:4]}/{name}": [(case[4], case[4] + 30)] for name, case in cases.items()}


@given(st.integers(0, 86399), st.integers(0, 80000), st.integers(1, 900))
def test_sienas_clock_wraps_at_midnight(origin, onset, duration):
    seizure = siena.ClockSeizure(origin, (origin + onset) % 86400, (origin + onset + duration) % 86400)
    assert seizure.resolve(None, "x")[:2] == (onset, duration)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1"])
def test_text_never_becomes_a_formula(tmp_path, text):
    write_csv(tmp_path / "x.csv", [text], [[text, -1.5]])
    assert (tmp_path / "x.csv").read_text().splitlines() == [f"'{text}", f"'{text},-1.5"]
