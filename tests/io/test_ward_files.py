"""What wards and headsets record: channels that are no EEG, units, and further formats."""

import sys

import mne
import numpy as np
import pytest
from helpers import eeg, run_command, seizures_in, with_gap, write_edf
from hypothesis import given, settings
from hypothesis import strategies as st
from vendors import FOUR, digits, write_brainvision, write_nedf, write_nihon_kohden, write_persyst, write_xdf

import seizure_lightning as sl
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.files import decode
from seizure_lightning.models.detection import Detection

PLAIN = ["F7", "T7", "P7", "O1"]
X = np.random.default_rng(0).normal(0, 20, (8, 2000))


@pytest.mark.parametrize("twin", ["{} (Imp)", "CQ_{}", "{}-Ref kOhm", "{} noise", "Impedance {}"])
def test_a_channel_about_a_contact_is_not_that_contact(tmp_path, twin):
    labels = [label for name in PLAIN for label in (twin.format(name), name)]
    recording = sl.read_recording(write_edf(tmp_path / "a.edf", X, labels))
    assert recording.channels == PLAIN
    np.testing.assert_allclose(recording.read(), X[1::2], atol=0.01)
    assert twin.format("F7") in recording.notes[0]


@pytest.mark.parametrize(
    "others",
    [("COUNTER", "INTERPOLATED", "GYROX", "GYROY"), ("Acc X", "MOT.AccY", "Battery", "E"), ("GND", "X", "Y", "Z")],
)
def test_what_equipment_says_of_itself_is_left_out_with_a_note(tmp_path, others):
    recording = sl.read_recording(write_edf(tmp_path / "a.edf", X, [*others, *PLAIN]))
    assert recording.channels == PLAIN
    assert all(label in recording.notes[0] for label in others)


def test_the_earth_lead_of_nihon_kohden(tmp_path):
    path = write_nihon_kohden(tmp_path / "REC.EEG", [(0, digits(5, 2000))], labels=[*FOUR, "E"])
    assert sl.read_recording(path).channels == ["Fp1", "F7", "T7", "P7"]


def test_the_ecg_of_a_persyst_file(tmp_path):
    path = write_persyst(tmp_path / "a.lay", digits(4, 1280))
    path.write_text(path.read_text().replace("T5-Ref", "ECG-Ref"))
    np.testing.assert_allclose(sl.read_recording(path).ecg().read(), digits(4, 1280)[3:] / 10)


def as_fif(folder):
    raw = mne.io.RawArray(digits(4, 2000) * 1e-7, mne.create_info(list(FOUR), 200, "eeg"), verbose="error")
    raw.save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"


WRITERS = {
    "edf": (lambda folder: write_edf(folder / "a.edf", digits(4, 2000) / 10, FOUR), "uV"),
    "brainvision": (lambda folder: write_brainvision(folder / "a.vhdr", digits(4, 2000)), "uV"),
    "persyst": (lambda folder: write_persyst(folder / "a.lay", digits(4, 2000)), "uV"),
    "nihon kohden": (lambda folder: write_nihon_kohden(folder / "A.EEG", [(0, digits(4, 2000))]), "uV"),
    "fif": (as_fif, "V"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_users_unit_holds_for_every_format(tmp_path, kind):
    write, stated = WRITERS[kind]
    path = write(tmp_path)
    as_stated = sl.read_recording(path).read()
    np.testing.assert_allclose(sl.read_recording(path, unit=stated).read(), as_stated)
    np.testing.assert_allclose(sl.read_recording(path, unit="mV").read(), as_stated * {"uV": 1e3, "V": 1e-3}[stated])


def test_a_date_in_place_of_the_version(tmp_path):
    path = write_edf(tmp_path / "a.edf", X[:4], PLAIN)
    path.write_bytes(b"20240305" + path.read_bytes()[8:])
    with pytest.warns(sl.DataWarning, match="version field"):
        np.testing.assert_allclose(sl.read_recording(path).read(), X[:4], atol=0.01)


def test_every_file_that_may_be_eeg_is_named(tmp_path, capsys):
    write_edf(tmp_path / "A/a.edf")
    names = ["b.nedf", "c.parquet", "d.xdfz", "e.easy", "f.unheard_of"]
    for name in [*names, "photo.jpg", "A/a.video"]:
        (tmp_path / name).write_bytes(digits(4, 4000).tobytes())
    run_command("inspect", tmp_path, "--quick")
    shown = capsys.readouterr().out
    assert [name for name in [*names, "photo.jpg", "a.video"] if name in shown] == names


def test_a_further_format_of_mne(tmp_path):
    write_nedf(tmp_path / "a.nedf", digits(4, 5000))
    [entry] = sl.read_cohort(tmp_path).entries
    np.testing.assert_allclose(entry.recording.read(), digits(4, 5000) * 2.4e6 / 6 / 8388607, rtol=1e-5)


def test_a_format_whose_library_is_missing_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    (tmp_path / "a.xdf").touch()
    for path, extra in [(write_nedf(tmp_path / "a.nedf", digits(4, 50)), "formats"), (tmp_path / "a.xdf", "xdf")]:
        with pytest.raises(sl.InputError, match=f"the extra {extra}"):
            sl.read_recording(path)


@pytest.mark.parametrize("name", ["a.xdf", "a.xdfz"])
def test_xdf_with_motion_markers_counts_and_a_loss(tmp_path, name):
    times = np.arange(6000) / 100
    kept = (times < 10) | (times >= 15)
    of_eeg = {"name": "cap", "type": "EEG", "nominal_srate": 100, "channel_format": "int16"}
    channels = [{"label": label, "unit": "microvolts", "scaling_factor": 0.1} for label in FOUR]
    motion = {"name": "cap", "type": "ACC", "nominal_srate": 50, "channel_format": "float32"}
    markers = {"name": "keys", "type": "Markers", "nominal_srate": 0, "channel_format": "string"}
    streams = [
        motion | {"stamps": 500 + times[:50], "values": np.zeros((50, 3))},
        of_eeg | {"stamps": 500 + times[kept], "values": digits(4, 6000).T[kept], "channels": channels},
        markers | {"stamps": [520, 535], "values": [["seizure start"], ["seizure end"]]},
    ]
    recording = sl.read_recording(write_xdf(tmp_path / name, streams))
    assert recording.segments == [(0, 10), (15, 60)]
    np.testing.assert_allclose(recording.read(), np.where(kept, digits(4, 6000) / 10, np.nan), rtol=1e-6)
    assert seizures_in(tmp_path) == {name: [(20, 35)]}


def test_the_xdf_samples_are_what_pyxdf_reads(shared):
    import pyxdf

    path = shared / "formats/xdf/clock_resets.xdf"
    markers, of_eeg = pyxdf.load_xdf(path)[0]
    recording = sl.read_recording(path)
    x = recording.read()
    np.testing.assert_array_equal(x[:, np.isfinite(x[0])], of_eeg["time_series"].T)
    assert len(recording.segments) == 2
    assert recording.sfreq == pytest.approx(of_eeg["info"]["effective_srate"], rel=0.005)
    assert [mark.text for mark in recording.annotations()] == [text for (text,) in markers["time_series"]]
    assert sl.read_recording(path.with_name("minimal.xdf")).read().shape == (3, 9)
    assert sl.read_recording(path.with_name("empty_streams.xdf")).read().shape == (1, 10)


def test_annotations_for_mne_lie_on_their_samples_after_a_gap(tmp_path):
    path = with_gap(tmp_path / "a.edf", 60)
    recording = sl.read_recording(path)
    [mark] = Detection(np.zeros(180), [Event(140, 20)], 0.5, recording).to_annotations()
    raw = mne.io.read_raw_edf(path, verbose="error")
    in_mne = raw.get_data(tmin=mark["onset"], tmax=mark["onset"] + mark["duration"])
    np.testing.assert_allclose(in_mne * 1e6, eeg()[:, 80 * 200 : 100 * 200], atol=0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["µV", "Anfälle", "sz (tête)", "Søren Ærø;5°;“x”", "°±§¶", ""])
def test_short_texts_are_decoded_rightly(text, encoding):
    assert decode(text.encode(encoding)) == text


@settings(max_examples=300)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\ufeff")))
def test_utf8_is_never_taken_for_another_encoding(text):
    assert decode(f"onset\tduration\ttrial_type\n20.5\t15\t{text}\n".encode()).endswith(f"\t{text}\n")
