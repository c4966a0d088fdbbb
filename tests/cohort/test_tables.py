"""Label tables as people really save them."""

import unicodedata
from datetime import time

import openpyxl
import pytest
from helpers import seizures_in, write_long
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.styles import Font

import seizure_lightning as sl


@pytest.fixture
def folder(tmp_path):
    write_long(tmp_path / "A/a.edf", 600)
    return tmp_path


def marks_from(folder, text):
    (folder / "labels.csv").write_text(text, encoding="utf-8")
    return seizures_in(folder)["A/a.edf"]


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Old" else "visible"
        for row in [("file", "onset", "duration"), *rows]:
            sheet.append(row)
    book.save(folder / "labels.xlsx")
    return book


@pytest.mark.parametrize(
    "text",
    [
        "file,Start Time,End Time,Seizure Start,Seizure End\na.edf,0,600,20,35\n",
        "file,onset,duration,seizure duration\na.edf,20,600,15\n",
        "file,onset,offset,seizure\na.edf,0,20,0\na.edf,20,35,1\na.edf,35,600,0\n",
        "file,onset,offset,class\na.edf,5,10,artifact\na.edf,20,35,seizure\n",
        "file,onset,offset,type\na.edf,20,35,type B\n",
        "file,onset,offset,duration\na.edf,20,35,15\n",
    ],
)
def test_only_the_seizure_is_taken(folder, text):
    assert marks_from(folder, text) == [(20, 35)]


@pytest.mark.parametrize("notes", [('"left arm', "b", "c"), ("a", '"', '"'), ('5" spike', "b", 'c"')])
def test_a_stray_quote_loses_no_row(folder, notes):
    rows = "".join(f"a.edf,{100 * index + 10},5,{note}\n" for index, note in enumerate(notes))
    try:
        assert marks_from(folder, f"file,onset,duration,note\n{rows}") == [(10, 15), (110, 115), (210, 215)]
    except sl.InputError as error:
        assert "labels.csv, line" in str(error)
        assert "quote" in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,onset,offset,onset 2,offset 2\na.edf,20,35,50,60\n", "onset 2"),
        ("file,onset,offset,duration\na.edf,20,35,90\n", "offset gives 15 s, but its duration says 90 s"),
    ],
)
def test_times_that_would_be_ignored_are_refused(folder, text, words):
    with pytest.raises(sl.InputError, match=words):
        marks_from(folder, text)


@pytest.mark.parametrize("title", ["Old", "Rejected"])
def test_a_hidden_or_rejected_sheet_is_left_out_aloud(folder, title):
    save_workbook(folder, Seizures=[("a.edf", 20, 15)], **{title: [("a.edf", 100, 15)]})
    with pytest.warns(sl.DataWarning, match=title):
        assert seizures_in(folder) == {"A/a.edf": [(20, 35)]}


@pytest.mark.parametrize(
    ("row", "words"), [(("a.edf", "=10+10", "=15"), "formula"), (("a.edf", 20, time(1, 30)), "1:30")]
)
def test_a_workbook_that_could_be_misread_is_refused(folder, row, words):
    book = save_workbook(folder, Seizures=[row])
    book.active["C2"].number_format = "h:mm"  # what Excel makes of 1:30
    book.save(folder / "labels.xlsx")
    with pytest.raises(sl.InputError, match=words):
        sl.read_cohort(folder)


def test_a_formatted_cell_in_a_workbooks_last_row(folder):
    book = save_workbook(folder, Seizures=[("a.edf", 20, 15)])
    book.active.cell(1_048_576, 16_384).font = Font(bold=True)
    book.save(folder / "labels.xlsx")
    assert seizures_in(folder) == {"A/a.edf": [(20, 35)]}


def test_a_name_in_two_unicode_forms_is_one_person(tmp_path):
    composed, decomposed = (unicodedata.normalize(form, "Müller") for form in ("NFC", "NFD"))
    write_long(tmp_path / decomposed / "a.edf", 60)
    write_long(tmp_path / "b.edf", 60)
    text = f"file,subject,onset,duration\n{composed}/a.edf,{decomposed},5,5\nb.edf,{composed},5,5\n"
    (tmp_path / "labels.csv").write_text(text, encoding="utf-8")
    assert sl.read_cohort(tmp_path).subjects == [composed]


def test_shift_jis_is_read_or_an_encoding_is_asked_for(folder):
    (folder / "labels.csv").write_text("file,subject,onset,duration\na.edf,山田太郎,20,15\n", encoding="cp932")
    assert sl.read_cohort(folder, encoding="cp932").subjects == ["山田太郎"]
    try:
        assert sl.read_cohort(folder).subjects == ["山田太郎"]
    except sl.InputError as error:
        assert "--encoding" in str(error)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    return write_long(tmp_path_factory.mktemp("ward") / "P1/a.edf", 3600).parents[1]


@settings(max_examples=150)
@given(
    minutes=st.lists(st.integers(0, 58), min_size=1, max_size=4, unique=True),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    case=st.sampled_from([str, str.upper, str.title]),
    date=st.sampled_from(["2024-03-05", "2024/03/05", "05.03.2024", "5 Mar 2024", "05-Mar-24", "March 5 2024"]),
    title=st.sampled_from(["", "Seizures, ward 3\n", "Anfälle 2024\n\n"]),
    blank=st.sampled_from(["", "\n", "{0}{0}{0}\n"]),
)
def test_a_ward_log_gives_the_same_however_it_is_saved(ward, minutes, separator, encoding, case, date, title, blank):
    rows = [[case(heading) for heading in ("patient", "date", "onset", "duration")]]
    rows += [["P1", date, f"10:{minute:02d}:15", "30"] for minute in minutes]
    text = title + "".join(separator.join(row) + "\n" + blank.format(separator) for row in rows)
    (ward / "log.csv").write_text(text, encoding=encoding)
    assert seizures_in(ward) == {"P1/a.edf": [(60 * minute + 15, 60 * minute + 45) for minute in sorted(minutes)]}
