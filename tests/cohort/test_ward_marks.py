"""A mark needs evidence to be a seizure, and sources that disagree are not united in silence."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from helpers import seizures_in, write_long
from hypothesis import given, settings
from hypothesis import strategies as st
from vendors import digits, write_persyst

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_edf_texts
from seizure_lightning.io.annotations.events import Event, seizure_seconds
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.annotations.sources import united
from seizure_lightning.io.recordings.base import Annotation


@pytest.fixture
def folder(tmp_path):
    write_long(tmp_path / "A/rec.edf", 600)
    return tmp_path


def marks_from(folder, text, name="labels.csv", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return seizures_in(folder, **options)["A/rec.edf"]


def paired(*marks, default_duration=None):
    events = MarkReader(default_duration=default_duration).from_annotations([(t, 0, text) for t, text in marks], "rec")
    return [(event.onset, event.end) for event in events]


@pytest.mark.parametrize(
    "text", ["@SeizuresProcessed", "@SeizureDetected(P14)", "Seizure probability", "sz monitoring"]
)
def test_a_programs_bookkeeping_is_no_seizure(tmp_path, text):
    write_persyst(tmp_path / "rec.lay", digits(4, 7680), [(0, 60, text), (20, 15, "seizure")])
    assert seizures_in(tmp_path) == {"rec.lay": [(20, 35)]}


@pytest.mark.parametrize("default_duration", [None, 60])
def test_an_end_in_another_language_is_read_or_asked_about(default_duration):
    assert paired((20, "begin aanval"), (35, "einde aanval"), default_duration=default_duration) == [(20, 35)]
    for start in ("seizure start", "seizure alku"):
        with pytest.raises(sl.InputError, match="--end-word loppu"):
            paired((20, start), (35, "seizure loppu"), default_duration=default_duration)


def test_an_unknown_word_makes_no_start_in_silence():
    with pytest.warns(sl.DataWarning, match="loppu is not known"):
        paired((20, "seizure loppu"), default_duration=60)


@pytest.mark.parametrize("later", [(3000, "seizure"), (700, "sz"), (3000, "seizure with jerking")])
def test_a_start_without_an_end_does_not_borrow_a_later_seizures(later):
    marks = [(100, "seizure onset"), later, (later[0] + 60, "seizure end")]
    with pytest.raises(sl.InputError, match=r"at 100 s.*neither a duration nor an end"):
        paired(*marks)
    assert paired(*marks, default_duration=30) == [(100, 130), (later[0], later[0] + 60)]


def test_a_long_seizure_may_say_that_it_goes_on():
    assert paired((100, "seizure onset"), (2000, "seizure continues"), (3060, "seizure end")) == [(100, 3060)]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(["seizure", "sz onset"]), st.integers(2, 800)), min_size=1), st.data())
def test_a_missing_end_is_refused_and_never_joins_two_seizures(seizures, data):
    pairs = [[(1000 * n, start), (1000 * n + length, "sz end")] for n, (start, length) in enumerate(seizures)]
    assert paired(*(mark for pair in pairs for mark in pair)) == [(start[0], end[0]) for start, end in pairs]
    data.draw(st.sampled_from(pairs)).pop()
    with pytest.raises(sl.InputError, match="neither a duration nor an end"):
        paired(*(mark for pair in pairs for mark in pair))


def test_onset_and_offset_alone_name_the_setting(tmp_path, refused):
    write_long(tmp_path / "sub-1/ieeg/sub-1_ieeg.edf", 60)
    (tmp_path / "sub-1/ieeg/sub-1_events.tsv").write_text("onset\tduration\ttrial_type\n20\t0\tonset\n35\t0\toffset\n")
    assert "--seizure-word onset" in refused("inspect", tmp_path)
    assert list(seizures_in(tmp_path, words={"seizure": ["onset"]}).values()) == [[(20, 35)]]
    assert list(seizures_in(tmp_path, words={"ignore": ["onset"]}).values()) == [[]]


OTHERS = "+2.0,10,Reading\n+44,12,Sleep stage N2\n+70,5,Motor task\n"


def test_in_a_viewers_export_only_what_names_a_seizure_is_one(folder):
    name = "A/rec_annotations.csv"
    assert marks_from(folder, f"Onset,Duration,Annotation\n{OTHERS}+20,15,Seizure\n", name) == [(20, 35)]
    assert sl.read_events(folder / name) == [Event(20, 15)]
    assert marks_from(folder, f"Onset,Duration,Annotation\n{OTHERS}", name) is None


@pytest.mark.parametrize(
    "text",
    [
        "file,onset,offset,type\nrec,5,9,Reading\nrec,20,35,seizure\n",
        "file,onset,offset,exclude\nrec,5,9,yes\nrec,20,35,\n",
        "file,onset,offset,Confirmed?\nrec,5,9,no\nrec,20,35,yes\n",
        "file,onset,offset,is_artifact\nrec,5,9,1\nrec,20,35,0\n",
        "file,onset,offset,bestätigt\nrec,5,9,nein\nrec,20,35,ja\n",
        "file,onset,offset,seizure type\nrec,5,9,artefact\nrec,20,35,hypermotor with a cry\n",
        "file,onset,offset,awake,notes\nrec,20,35,no,artifact hides the onset\n",
        "patient,date,time,duration\nA,2024-03-05,10:00:20,15\nTotal,,,15\n",
        "patient,date,time,duration\nA,2024-03-05,10:00:20,15\n,,Summe:,15\n",
        "patient,date,time,duration\nA,2024-03-05,10:00:20,15\nTotal (1 seizure),,1,15\n,,,15\n",
    ],
)
def test_only_the_row_that_stands_is_a_seizure(folder, text):
    assert marks_from(folder, text) == [(20, 35)]


def test_a_struck_out_row_of_an_event_file(folder):
    text = "onset\tduration\ttrial_type\texclude\n5\t4\tsz\tTRUE\n20\t15\tsz\tFALSE\n"
    assert marks_from(folder, text, "A/rec_events.tsv") == [(20, 35)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,onset,offset,confirmed\nrec,5,9,maybe\n", "'confirmed' says 'maybe'"),
        ("file,onset,offset,confirmed\nrec,5,9,\nrec,20,35,yes\n", "'confirmed' says 'nothing'"),
        ("file,onset,offset,comment\nrec,5,9,not a seizure\n", "'comment' says 'not a seizure'"),
        ("file,onset,offset,type\nrec,5,9,Reading\n", "whether 'Reading' is a seizure"),
        ("file,onset,offset,type\nrec,1,2,blink\nrec,5,9,\nrec,20,35,sz\n", "type is blank"),
    ],
)
def test_a_row_that_may_be_no_seizure_is_refused(folder, text, words):
    with pytest.raises(sl.InputError, match=words):
        marks_from(folder, text)


def test_a_column_of_answers_that_is_not_understood_is_named_and_can_be_dismissed(folder):
    with pytest.warns(sl.DataWarning, match="'hyväksytty' hold yes or no"):
        marks_from(folder, "file,onset,offset,hyväksytty\nrec,20,35,no\n")
    assert marks_from(folder, "file,onset,offset,artifact\nrec,20,35,yes\n", ignore_columns=["artifact"]) == [(20, 35)]


@pytest.mark.parametrize(("start", "onset"), [(datetime(2024, 3, 5, 10), 20), (datetime(2024, 3, 5, 10, 0, 15), 5)])
def test_annotations_in_an_edf_beside_the_recording(folder, start, onset):
    write_edf_texts(folder / "A/rec_annotations.edf", [Annotation(onset, 15, "seizure")], start)
    assert seizures_in(folder) == {"A/rec.edf": [(20, 35)]}


@pytest.mark.parametrize("origin", [datetime(2024, 3, 5, 10, tzinfo=UTC), None])
@pytest.mark.parametrize("name", ["rec_annotations.csv", "rec-annot.txt"])
def test_annotations_that_mne_has_saved(folder, origin, name):
    mne.Annotations([2, 20], [1, 15], ["BAD_blink", "seizure"], origin).save(folder / "A" / name)
    assert seizures_in(folder) == {"A/rec.edf": [(20, 35)]}
    moved = (folder / "A" / name).rename(folder / "A" / f"marks{name[-4:]}")
    assert sl.read_events(moved) == [Event(20, 15)]
    assert seizures_in(folder, labels=moved) == {"A/rec.edf": [(20, 35)]}


def as_two_tables(folder):
    (folder / "marks").mkdir()
    (folder / "marks/ann.csv").write_text("file,onset,offset\nrec,20,35\nrec,100,110\n")
    (folder / "marks/bo.csv").write_text("file,onset,offset\nrec,25,40\n")
    return {"labels": folder / "marks"}


def as_a_column(folder):
    (folder / "labels.csv").write_text("file,onset,offset,Rater\nrec,20,35,Ann\nrec,100,110,Ann\nrec,25,40,Bo\n")
    return {}


def as_a_ward_log(folder):
    rows = [("10:00:20", 15, "Ann"), ("10:01:40", 10, "Ann"), ("10:00:25", 15, "Bo")]
    lines = "".join(f"A,2024-03-05,{time},{length},{reader}\n" for time, length, reader in rows)
    (folder / "log.csv").write_text(f"patient,date,time,duration,reader\n{lines}")
    return {}


@pytest.mark.parametrize("write", [as_two_tables, as_a_column, as_a_ward_log])
def test_two_readers_need_a_choice(folder, write):
    options = write(folder)
    with pytest.raises(sl.InputError, match=r"disagree.*--marks-by"):
        sl.read_cohort(folder, **options)
    with pytest.raises(sl.InputError, match="no marks by cy"):
        sl.read_cohort(folder, marks_by="cy", **options)
    assert seizures_in(folder, marks_by="bo", **options) == {"A/rec.edf": [(25, 40)]}
    assert seizures_in(folder, consensus="all", **options) == {"A/rec.edf": [(25, 35)]}
    assert seizures_in(folder, consensus="any", **options) == {"A/rec.edf": [(20, 40), (100, 110)]}


def test_a_reader_who_found_nothing_disagrees_too(folder):
    with pytest.raises(sl.InputError, match="disagree"):
        marks_from(folder, "file,onset,offset,reader\nrec,20,35,Ann\nrec,,,Bo\n")


def test_two_event_files_of_one_recording(folder):
    (folder / "A/rec_events.tsv").write_text("onset\tduration\ttrial_type\n20\t15\tsz\n")
    assert marks_from(folder, "onset,duration,text\n20.2,15,sz\n", "A/rec_annotations.csv") == [(20, 35)]
    (folder / "A/rec_annotations.csv").write_text("onset,duration,text\n50,15,sz\n")
    assert "disagree" in sl.read_cohort(folder).problems[0].message
    assert seizures_in(folder, marks_by="annotations.csv") == {"A/rec.edf": [(50, 65)]}


def test_a_table_that_overrules_a_files_own_marks_says_so(folder):
    write_long(folder / "A/rec.edf", 600, notes=[(300, 20, "seizure")])
    with pytest.warns(sl.DataWarning, match="first at 300 s, are not in the label table"):
        assert marks_from(folder, "file,onset,offset\nrec,20,35\n") == [(20, 35)]


@given(st.lists(st.lists(st.booleans(), min_size=12, max_size=12), min_size=2, max_size=5))
def test_a_consensus_is_the_vote_of_each_second(votes):
    by_source = {str(n): [Event(second, 1) for second in np.flatnonzero(own)] for n, own in enumerate(votes)}
    share = np.mean(votes, axis=0)
    for rule, expected in [("any", share > 0), ("majority", share > 0.5), ("all", share == 1)]:
        assert seizure_seconds(united(by_source, rule, ""), 12).tolist() == expected.tolist()


def test_remarks_in_a_list_of_seizures_can_be_dismissed(folder):
    text = "file,onset,offset,Description\nrec,20,35,left arm jerks\n"
    with pytest.raises(sl.InputError, match="--ignore-column 'Description'"):
        marks_from(folder, text)
    assert marks_from(folder, text, ignore_columns=["description"]) == [(20, 35)]


def test_the_recordings_day_settles_a_date_that_a_spreadsheet_has_rewritten(folder):
    text = "onset,duration,description\n3/5/2024 10:00:20,15,seizure\n"
    assert marks_from(folder, text, "A/rec_annotations.csv") == [(20, 35)]
