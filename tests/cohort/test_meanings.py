"""What a mark says, and which recording and which time it speaks of."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from helpers import read_rows, run_command, seizures_in, write_edf, write_long

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events

TEXTS = {
    None: ["functional seizure", "seizure (functional)", "no LPDs", "birds singing", "seizure? no"],
    "iic": ["ictal-interictal continuum", "Interictal-ictal continuum", "IIC"],
    "lpd": ["LPD", "LPDs +F", "PLEDs", "lateralized periodic discharges", "LPDs, no seizure"],
    "gpd": ["GPDs", "generalised periodic discharges"],
    "lrda": ["LRDA"],
    "grda": ["GRDA", "FIRDA"],
    "birds": ["BIRDs", "brief potentially ictal rhythmic discharges"],
    "unsure": [
        "possible seizure",
        "seizure?",
        "?sz",
        "probable focal seizure",
        "suspected sz",
        "seizure (possible)",
        "seizure vs artifact",
        "sz or artefact",
        "cannot exclude seizure",
        "unsure",
    ],
    "sz": ["seizure", "seizure, possible left onset", "seizure, nurse called?", "LPDs evolving into a seizure"],
    "NCSE": ["NCSE"],
    "nonconvulsive status": ["nonconvulsive status"],
    "ESz": ["ESz"],
    "ECSz": ["ECSz"],
    "focal": ["focal seizure seen by Ann"],
    "sz_foc_ia": ["sz_foc_ia"],
}


@pytest.mark.parametrize("text,kind", [(text, kind) for kind, texts in TEXTS.items() for text in texts])
def test_what_an_annotation_marks(tmp_path, text, kind):
    [entry] = sl.read_cohort(write_long(tmp_path / "a.edf", 60, notes=[(20, 15, text)])).entries
    assert [(mark.onset, mark.end, mark.type) for mark in entry.marks] == ([(20, 35, kind)] if kind else [])


def test_patterns_alone_do_not_say_that_a_recording_was_read(tmp_path):
    notes = [(5, None, "LPDs start"), (40, None, "LPDs end")]
    [entry] = sl.read_cohort(write_long(tmp_path / "a.edf", 60, notes=notes)).entries
    assert (entry.events, entry.others) == (None, [sl.Event(5, 35, type="lpd")])


@pytest.mark.parametrize(
    "table",
    [
        "file,onset,duration,type\na,20,15,possible\n",
        "file,onset,duration,seizure\na,20,15,maybe\na,50,5,no\n",
        "file,onset,duration,certainty\na,20,15,possible\n",
        "file,onset,duration,verdict\na,20,15,unsure\n",
        "file,onset,duration,verdict\na,20,15,unreviewed\n",
    ],
)
def test_a_doubt_in_any_column_leaves_its_time_unknown(tmp_path, table):
    write_long(tmp_path / "a.edf", 60)
    (tmp_path / "labels.csv").write_text(table)
    [entry] = sl.read_cohort(tmp_path).entries
    assert (entry.events, entry.known) == ([], [(0, 20), (35, 60)])


def test_read_events_keeps_what_detect_wrote(tmp_path):
    write_events(tmp_path / "x.tsv", [sl.Event(20, 15, 0.75, ("F7-T7", "T7-P7"), "sz_foc")], None, 60)
    [event] = sl.read_events(tmp_path / "x.tsv")
    assert (event.confidence, event.channels, event.type) == (0.75, ("F7-T7", "T7-P7"), "sz_foc")


@pytest.mark.parametrize(
    "name,content,settings",
    [
        ("rec_annotations.csv", "Name,Start,Duration\nArousal,3,4\nSeizure,20,15\nHypopnea,40,10\n", {}),
        ("rec_annotations.csv", "Comment,Start,Duration\nArousal,3,4\nSeizure,20,15\n", {}),
        ("labels.csv", "file,onset,duration,seizure\nrec,5.0,15.0,0.0\nrec,20.0,15.0,1.0\n", {}),
        ("labels.csv", "file,onset,duration,reader\nrec,20,5,Ann\nrec,25,10,ANN.\n", {}),
        ("list.csv", "series_id,onset,offset\nrec.edf,20,35\nother.edf,5,15\n", {}),
        ("rec_annotations.csv", "id,onset,offset\nrec,20,35\nother,5,15\n", {}),
        ("rec_annotations.csv", "Time,Duration,Annotation\n00:01:20,15,seizure\n", {"times": "clock"}),
        ("labels.csv", "file,onset,offset\nrec,2024-03-05 00:01:20+01:00,2024-03-05T00:01:35+0100\n", {}),
        ("labels.csv", "file,onset,offset\nrec,2024-03-05T00:01:20Z,2024-03-05T00:01:35Z\n", {}),
    ],
)
def test_a_table_gives_the_one_seizure_of_its_recording(tmp_path, name, content, settings):
    path = write_long(tmp_path / "rec.edf", 120, start=datetime(2024, 3, 5, 0, 1))
    (tmp_path / name).write_text(content)
    assert seizures_in(tmp_path, **settings) == {"rec.edf": [(20, 35)]}
    assert seizures_in(path, labels=tmp_path / name, **settings) == {"rec.edf": [(20, 35)]}


def test_a_time_beside_a_recording_that_could_be_either_is_refused(tmp_path):
    write_long(tmp_path / "rec.edf", 120, start=datetime(2024, 3, 5, 0, 1))
    (tmp_path / "rec_annotations.csv").write_text("Time,Duration,Annotation\n00:01:20,15,seizure\n")
    [problem] = sl.read_cohort(tmp_path).problems
    assert "data.times=clock or elapsed" in problem.message


@pytest.mark.parametrize("name", ["rec_raw_annotations.txt", "rec_raw-annot.fif", "rec_raw_annotations.csv"])
def test_mnes_marks_of_a_cropped_recording(tmp_path, name):
    x = np.random.default_rng(0).normal(0, 2e-5, (1, 7500))
    raw = mne.io.RawArray(x, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2024, 3, 5, 14, 0, 0, 250_000, UTC))
    raw.copy().crop(15).save(tmp_path / "rec_raw.fif", verbose="error")
    raw.set_annotations(mne.Annotations([35], [15], ["seizure"])).crop(15).annotations.save(tmp_path / name)
    assert seizures_in(tmp_path) == {"rec_raw.fif": [(20, 35)]}
    assert [event[:2] for event in sl.read_events(tmp_path / name)] == [(20, 15)]


def test_wfdbs_marks_beside_a_recording(tmp_path):
    write_long(tmp_path / "p01/rec.edf", 60)
    words = [59 << 10, 0, 20 * 256, 32 << 10, 59 << 10, 0, 15 * 256, 33 << 10, 0]
    np.array(words, "<u2").tofile(tmp_path / "p01/rec.edf.seizures")
    assert seizures_in(tmp_path) == {"p01/rec.edf": [(20, 35)]}


@pytest.mark.parametrize(
    "names,subjects",
    [
        (["P1/f1", "P1/f2"], ["P1"]),
        (["smith/f1", "smith/f2"], ["smith"]),
        (["P1/day1/f", "P1/day2/g"], ["P1"]),
        (["study/A/f", "study/B/g"], ["A", "B"]),
        (["edf/f1", "edf/f2"], ["f1", "f2"]),
    ],
)
def test_a_cohort_with_one_folder(tmp_path, names, subjects):
    for name in names:
        write_edf(tmp_path / f"{name}.edf")
    assert sl.read_cohort(tmp_path).subjects == subjects


def test_hospital_numbers_in_a_log_become_aliases(tmp_path):
    for name, code in [("a", "00471123"), ("b", "MRN081500")]:
        write_long(tmp_path / f"in/{name}.edf", 600, patient=code)
    log = tmp_path / "in/log.csv"
    log.write_text("patient,date,time,duration\n471123,2024-03-05,10:01:00,25\nMRN081500,2024-03-05,10:02:00,20\n")
    assert run_command("burden", tmp_path / "in", "-o", tmp_path / "out") == 0
    rows = read_rows(tmp_path / "out/events.csv")
    assert [(row["subject"], row["duration"]) for row in rows] == [("person-01", "25.0"), ("person-02", "20.0")]
    assert not any("471123" in path.read_text() for path in (tmp_path / "out").glob("*.csv"))
    assert sl.agree(tmp_path / "in", {"own": tmp_path / "in", "log": log}).pairs["kappa"].item() == 1


@pytest.mark.parametrize("by_header", [False, True])
def test_study_codes_for_some_files_name_the_others_too(tmp_path, by_header):
    for person in ("smith", "jones"):
        for run in (1, 2):
            name = f"{person[::-1]}{run}.edf"
            write_edf(tmp_path / (name if by_header else f"{person}/{name}"), patient=person if by_header else "X")
    (tmp_path / "labels.csv").write_text("file,subject,onset,duration\nhtims1,S1,2,5\nsenoj1,S2,2,5\n")
    assert {subject: len(own) for subject, own in sl.read_cohort(tmp_path).by_subject().items()} == {"S1": 2, "S2": 2}


def test_a_report_holds_annotations_only_if_asked(checkpoint, tmp_path):
    path = write_edf(tmp_path / "a.edf", notes=[(2, None, "Zebulon wakes")])
    for flags in ([], ["--notes"]):
        assert run_command("detect", checkpoint, path, "-o", tmp_path / "found", "--report", *flags) == 0
        assert ("Zebulon" in (tmp_path / "found/a_events.html").read_text()) == bool(flags)
