"""Pauses, seams and split files, and files that are not wholly read."""

import itertools
import os
import tracemalloc
from datetime import datetime

import mne
import numpy as np
import pytest
from helpers import run_command, seizures_in, with_gap, write_edf, write_long
from vendors import FOUR, digits, write_brainvision, write_nihon_kohden, write_persyst

import seizure_lightning as sl

X = digits(4, 70 * 200)
#: Each writes 30 s, a pause of 20 s, and 40 s more.
PAUSED = {
    "rec.vhdr": lambda path: write_brainvision(path, X, segments=[(0, 0), (6000, 50)], sfreq=200),
    "rec.lay": lambda path: write_persyst(path, X, times=[(0, 36000), (2000, 36010), (6000, 36050)], sfreq=200),
    "REC.EEG": lambda path: write_nihon_kohden(path, [(0, X[:, :6000]), (50, X[:, 6000:])]),
}


@pytest.mark.parametrize("name", PAUSED)
def test_a_format_that_dates_its_blocks_keeps_its_pauses(tmp_path, name):
    recording = sl.read_recording(PAUSED[name](tmp_path / "A" / name))
    assert recording.runs() == [(0, 30), (50, 90)]
    (tmp_path / "log.csv").write_text("patient,date,time,duration\nA,2024-03-05,10:00:55,10\n")
    assert seizures_in(tmp_path) == {f"A/{name}": [(55, 65)]}
    assert np.corrcoef(recording.read(55, 65).ravel(), X[:, 35 * 200 : 45 * 200].ravel())[0, 1] > 0.99999


def test_a_marker_after_a_pause_stays_on_its_sample(tmp_path):
    write_brainvision(tmp_path / "rec.vhdr", X, [("Seizure", 7000, 2000)], [(0, 0), (6000, 50)], sfreq=200)
    assert seizures_in(tmp_path) == {"rec.vhdr": [(55, 65)]}


@pytest.mark.parametrize("lengths", [(3400, 2600), (3400, 200), (200, 3400, 200)])
def test_all_samples_are_read_across_the_seams_of_a_nihon_kohden_file(tmp_path, lengths):
    firsts = np.cumsum([0, *lengths]).tolist()
    blocks = [(first // 200, X[:, first:stop]) for first, stop in itertools.pairwise(firsts)]
    recording = sl.read_recording(write_nihon_kohden(tmp_path / "REC.EEG", blocks))
    assert recording.runs() == [(first // 200, stop // 200) for first, stop in itertools.pairwise(firsts)]
    samples = np.hstack([recording.read(*run) for run in recording.runs()])
    np.testing.assert_allclose(samples, X[:, : firsts[-1]] * (3200 / 32768), atol=0.01)


def test_a_nihon_kohden_file_that_is_mostly_unread_is_refused(tmp_path):
    with pytest.raises(sl.InputError, match="most of the file was not read"):
        sl.read_recording(write_nihon_kohden(tmp_path / "REC.EEG", [(0, X[:, :200])], unread=100_000))


def test_persyst_gives_mnes_values_and_skips_a_header(tmp_path):
    path = write_persyst(tmp_path / "rec.lay", X, sfreq=200)
    path.write_text(path.read_text().replace("C:\\eeg\\", ""))
    expected = mne.io.read_raw_persyst(path, verbose="error").get_data() * 1e6
    np.testing.assert_allclose(sl.read_recording(path).read(), expected, rtol=1e-6)
    with_header = write_persyst(tmp_path / "other.lay", X, sfreq=200, header=b"abcdef")
    np.testing.assert_allclose(sl.read_recording(with_header).read(), expected, rtol=1e-6)


def test_an_absurd_time_in_a_persyst_layout_is_refused(tmp_path):
    with pytest.raises(sl.InputError, match="not a readable Persyst layout"):
        sl.read_recording(write_persyst(tmp_path / "rec.lay", X, times=[(0, 1), (500, 9)], sfreq=1e-320))


def test_a_split_fif_is_one_recording(tmp_path):
    raw = mne.io.RawArray(digits(4, 200_000) * 1e-7, mne.create_info(list(FOUR), 1000, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([150], [15], ["seizure"]))
    raw.save(tmp_path / "rec_raw.fif", split_size="2MB", verbose="error")
    assert len(list(tmp_path.iterdir())) > 1
    assert seizures_in(tmp_path) == {"rec_raw.fif": [(150, 165)]}
    assert sl.read_cohort(tmp_path).entries[0].recording.duration == 200


def test_what_looks_like_a_recording_is_read_or_named(tmp_path, monkeypatch, capsys):
    write_long(tmp_path / "A/a.edf", 60).rename(tmp_path / "A/a.rec")
    write_persyst(tmp_path / "B/b.lay", X)
    (tmp_path / "B/c.trc").write_bytes(bytes(5000))
    write_long(tmp_path / "locked/d.edf", 60)
    scandir = os.scandir

    def refusing(path):  # permissions do not hold back root, who often runs the tests
        if os.fspath(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", os.fspath(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    assert list(seizures_in(tmp_path)) == ["A/a.rec", "B/b.lay"]
    run_command("inspect", tmp_path, "--quick")
    shown = "".join(capsys.readouterr())
    assert "c.trc" in shown
    assert "locked" in shown


def test_a_readers_own_warning_is_passed_on(tmp_path):
    write_brainvision(tmp_path / "rec.vhdr", X, [("Seizure", 10**6, 500)])
    with pytest.warns(sl.DataWarning, match=r"rec\.vhdr.*outside"):
        sl.read_cohort(tmp_path)


def test_files_that_overlap_in_time_are_named(tmp_path):
    write_long(tmp_path / "A/a.edf", 60)
    write_long(tmp_path / "A/b.edf", 60, start=datetime(2024, 3, 5, 10, 0, 20))
    (tmp_path / "log.csv").write_text("patient,date,time,duration\nA,2024-03-05,10:00:30,10\n")
    with pytest.warns(sl.DataWarning, match="overlap in time"):
        sl.read_cohort(tmp_path)


def test_an_edf_with_a_stray_version_byte_is_read_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "rec.edf")
    expected = sl.read_recording(path).read()
    path.write_bytes(b"0\xa0" + path.read_bytes()[2:])
    with pytest.warns(sl.DataWarning, match="version"):
        np.testing.assert_array_equal(sl.read_cohort(path).entries[0].recording.read(), expected)


def test_a_gap_costs_no_memory_beyond_its_place_among_the_scores(tmp_path, checkpoint):
    detector, gap = sl.load_detector(checkpoint), 98 * 86400
    short, long = with_gap(tmp_path / "short.edf", 10), with_gap(tmp_path / "long.edf", gap)
    assert sl.read_recording(long).runs() == [(0, 60), (60 + gap, 120 + gap)]

    def peak(work, path):
        tracemalloc.start()
        work(path)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    for work, bytes_a_second in ((lambda path: run_command("inspect", path), 0.1), (detector.detect, 16)):
        usual = peak(work, short)
        assert peak(work, long) < usual + bytes_a_second * gap
