import os
from datetime import date, datetime, time

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from helpers import read_rows, run_command, with_gap, write_edf

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events

PLANTED = ["Quirinal", "Zebulon", "MRN774411", "Technikov", "Ampco9", "2019", "1961", "17.08.19", "AUG", "Wardname"]


def samples_at(raw, annotation):
    first = raw.time_as_index(annotation["onset"], use_rounding=True)[0]
    return 1e6 * raw.get_data(start=first, stop=first + 100)


@pytest.fixture
def gapped(tmp_path):
    """Two minutes with a gap of 100 s between them, with one seizure before it, one across it and one after it."""
    path = with_gap(tmp_path / "in/P/night.edf", 100)
    write_events(
        path.with_name("night_events.tsv"), [sl.Event(20.5, 5), sl.Event(55, 110), sl.Event(190.25, 8)], None, 220
    )
    return path


def test_no_planted_identifier_is_in_any_byte(tmp_path):
    rng = np.random.default_rng(0)
    texts = {"physical_dimension": "uV", "transducer_type": "Technikov", "prefiltering": "Wardname"}
    signals = [edfio.EdfSignal(rng.normal(0, 20, 6000), 100, label=label, **texts) for label in ("Cz", "Zebulon1")]
    path = tmp_path / "Wardname/Quirinal/Zebulon_2019-08-17.edf"
    path.parent.mkdir(parents=True)
    edfio.Edf(
        signals,
        patient=edfio.Patient(
            code="MRN774411", name="Zebulon_Quirinal", birthdate=date(1961, 8, 2), additional=["Zebulon"]
        ),
        recording=edfio.Recording(
            startdate=date(2019, 8, 17), investigator_technician_code="Technikov", equipment_code="Ampco9"
        ),
        starttime=time(9, 30),
        annotations=[
            edfio.EdfAnnotation(20, 10, "seizure, seen by Technikov"),
            edfio.EdfAnnotation(22, 0, "Zebulon wakes"),
        ],
    ).write(path)
    options = ["--channel-map", "Zebulon1=Zebulon1"]
    assert run_command("export", tmp_path / "Wardname", "--clips", 5, "-o", tmp_path / "out", *options) == 0
    files = [file for file in (tmp_path / "out").rglob("*") if file.is_file()]
    for file in files:
        content = str(file.relative_to(tmp_path)).encode() + file.read_bytes()
        words = [word for word in PLANTED if not (word.isdigit() and ".seizure-lightning" in file.parts)]  # checksums
        assert not [word for word in words if word.encode() in content], file
    [key] = read_rows(tmp_path / "out-key.csv")
    assert (key["subject"], key["onset"], key["channels"]) == ("Quirinal", "15", "E002=Zebulon1")
    [scan] = read_rows(tmp_path / "out/sub-001/sub-001_scans.tsv", "\t")
    assert np.datetime64(scan["acq_time"]) - np.timedelta64(key["days_shifted"], "D") == np.datetime64(
        "2019-08-17T09:30:15"
    )


def test_mne_bids_finds_the_marks_on_the_right_samples_after_a_gap(gapped, tmp_path):
    key = sl.export(tmp_path / "in", tmp_path / "out", clips=3)
    assert key["onset"].tolist() == [17, 52, 160, 187]
    source = sl.read_recording(gapped)
    for run, (onset, duration) in enumerate([(20.5, 5), (55, 5), (160, 5), (190.25, 8)], 1):
        path = mne_bids.BIDSPath("001", task="szMonitoring", run=f"{run:02}", datatype="eeg", root=tmp_path / "out")
        raw = mne_bids.read_raw_bids(path, verbose="error")
        [mark] = raw.annotations
        assert (mark["description"], mark["duration"]) == ("seizure", duration)
        np.testing.assert_allclose(samples_at(raw, mark), source.read(onset, onset + 0.5), atol=0.05)
    assert [len(entry.events) for entry in sl.read_cohort(tmp_path / "out").entries] == [1] * 4


def test_marks_for_mne_and_for_edf_viewers(gapped, tmp_path):
    assert run_command("export", tmp_path / "in", "-o", tmp_path / "out") == 0
    raw = mne.io.read_raw_edf(gapped, verbose="error").set_annotations(
        mne.read_annotations(tmp_path / "out/P/night_mne.txt")
    )
    assert raw.annotations.duration.tolist() == [5, 10, 8]
    for mark, onset in zip(raw.annotations, [20.5, 55, 190.25]):
        np.testing.assert_allclose(samples_at(raw, mark), sl.read_recording(gapped).read(onset, onset + 0.5), atol=1e-6)
    viewers = edfio.read_edf(tmp_path / "out/P/night_annotations.edf")
    assert [mark.onset for mark in viewers.annotations] == [20.5, 55, 190.25]
    assert viewers.starttime == time(10)


def test_a_rate_that_is_no_whole_number(tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (1, 1998 * 6))
    signal = edfio.EdfSignal(x[0], 199.8, label="Cz", physical_dimension="uV")
    edfio.Edf([signal], data_record_duration=5, annotations=[edfio.EdfAnnotation(30, 10, "seizure")]).write(
        tmp_path / "a.edf"
    )
    key = sl.export(tmp_path / "a.edf", tmp_path / "out", clips=4)
    raw = mne.io.read_raw_edf(tmp_path / "out" / key["clip"].item(), verbose="error")
    [row] = read_rows(next((tmp_path / "out").rglob("*run-01_events.tsv")), "\t")
    np.testing.assert_allclose(samples_at(raw, {"onset": float(row["onset"])}), x[:, 5994:6094], atol=0.01)


def test_a_key_is_never_replaced_or_sent_along(gapped, tmp_path, refused):
    arguments = ["export", tmp_path / "in", "--clips", 3, "-o", tmp_path / "out"]
    assert "outside" in refused(*arguments, "--key", tmp_path / "out/key.csv")
    assert run_command(*arguments) == run_command(*arguments) == 0
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["out-key-2.csv", "out-key.csv"]
    write_edf(tmp_path / "out/patient.edf")
    assert "would be sent with the clips" in refused(*arguments)
    assert "whose marks" in refused("export", tmp_path / "in", "-o", tmp_path / "in/marks")


def test_a_made_up_date_is_not_shifted_with_true_ones_and_the_key_is_private(tmp_path):
    starts = [datetime(1985, 1, 1, 22), datetime(1985, 1, 2, 6), datetime(2019, 8, 17, 9), datetime(2019, 12, 1, 9)]
    for number, start in enumerate(starts):
        write_edf(tmp_path / f"in/sub-A/eeg/sub-A_run-{number}_eeg.edf", start=start, notes=[(2, 5, "seizure")])
    assert run_command("export", tmp_path / "in", "--clips", 1, "-o", tmp_path / "out") == 0
    times = [row["acq_time"] for row in read_rows(tmp_path / "out/sub-001/sub-001_scans.tsv", "\t")]
    assert times[:2] == ["n/a", "n/a"]
    assert datetime.fromisoformat(times[3]) - datetime.fromisoformat(times[2]) == starts[3] - starts[2]
    assert os.name == "nt" or (tmp_path / "out-key.csv").stat().st_mode & 0o077 == 0
