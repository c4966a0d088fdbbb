"""Contacts, the channel map, and saying which channels are dropped."""

import mne
import numpy as np
import pytest
from helpers import eeg, run_command, write_edf
from vendors import digits, write_nihon_kohden

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP

CONTACTS = {
    "lettered": [f"{letter}{number}" for letter in "ABCDEF" for number in range(1, 9)],
    "numbered": [f"EEG {number:02d}" for number in range(1, 17)],
    "depth": ["LA1", "LA2", "LA3", "RH'1", "RH'2", "RH'3"],
    "grid": [f"G{number}" for number in range(1, 65)],
    "behind the ear": ["BTEleft SD", "BTEright SD", "CROSStop SD"],
}


@pytest.mark.parametrize("kind", CONTACTS)
def test_every_contact_is_kept(tmp_path, kind):
    recording = sl.read_recording(write_edf(tmp_path / "rec.edf", labels=[*CONTACTS[kind], "ECG"]))
    assert len(set(recording.channels)) == len(CONTACTS[kind])
    assert not {"O1", "O2"} & set(recording.channels)


@pytest.mark.parametrize(
    ("labels", "channels"),
    [
        (["FP1F7", "F7T3", "FZCZ"], ["Fp1-F7", "F7-T7", "Fz-Cz"]),
        (["POL Fp1", "POL T3", "POL Cz"], ["Fp1", "T7", "Cz"]),
    ],
)
def test_unusual_spellings(tmp_path, labels, channels):
    assert sl.read_recording(write_edf(tmp_path / "rec.edf", labels=labels)).channels == channels


def test_nihon_kohden_keeps_its_midline(tmp_path):
    path = write_nihon_kohden(tmp_path / "REC.EEG", [(0, digits(19, 2000))], [name.upper() for name in SCALP])
    assert sl.read_recording(path).channels == list(SCALP)


def test_inspect_lists_the_kept_and_the_dropped_even_when_quick(tmp_path, capsys):
    write_edf(tmp_path / "rec.edf", labels=[*(f"EEG {name}" for name in SCALP), "ECG", "Mystery"])
    assert run_command("inspect", tmp_path, "--quick") == 0
    kept, dropped = capsys.readouterr().out.split("Channels kept")[1].split("Channels dropped", 1)
    assert all(name in kept for name in SCALP)
    assert "ECG" in dropped
    assert "Mystery" in dropped


def test_mnes_bad_channels_are_left_out_aloud():
    raw = mne.io.RawArray(eeg(seconds=10) * 1e-6, mne.create_info(list(SCALP), 200, "eeg"), verbose="error")
    raw.info["bads"] = ["T7"]
    with pytest.warns(sl.DataWarning, match="T7: marked as bad"):
        assert sl.read_recording(raw).channels == [name for name in SCALP if name != "T7"]
    assert sl.read_recording(raw, channel_map={"T7": "T7"}).channels == list(SCALP)


def test_a_channel_map_that_names_no_channel_is_not_ignored_in_silence(tmp_path):
    (tmp_path / "map.csv").write_text("```csv\nold,new\nT3,\nT33,\n```\n")
    with pytest.warns(sl.DataWarning, match="names T33, which"):
        assert "T7" not in sl.read_recording(write_edf(tmp_path / "a.edf"), channel_map=tmp_path / "map.csv").channels


def test_a_channel_map_serves_every_command(tmp_path, checkpoint, refused, train):
    labels = [f"in{number}" for number in range(19)]
    for subject in "AB":
        path = write_edf(tmp_path / f"eeg/{subject}/rec.edf", eeg(ord(subject)), labels, notes=[(20, 22, "sz")])
    table = tmp_path / "map.csv"
    table.write_text("old,new\n" + "".join(f"{old},{new}\n" for old, new in zip(labels, SCALP)))

    message = refused("detect", checkpoint, path, "-o", tmp_path / "found")
    assert "--channel-map" in message
    assert "model=scalp" in message
    for command in (["inspect", path], ["detect", checkpoint, path, "-o", tmp_path / "found"]):
        assert run_command(*command, "--channel-map", table) == 0
    assert run_command("analyze", path, "-o", tmp_path / "maps", "--channel-map", table) == 0
    _, folder = train(f"data.root={tmp_path / 'eeg'}", f"data.channel_map={table}", "model.epochs=1")
    assert list(sl.load_detector(folder / "model.ckpt").extractor.channels) == list(SCALP)

    plain = sl.read_recording(write_edf(tmp_path / "plain.edf", eeg(ord("B"))))
    mapped = sl.read_recording(path, channel_map=table)
    np.testing.assert_array_equal(mapped.read(), plain.read())
