"""Files whose pauses, units, sample sizes or clocks are not what a plain reading makes of them."""

import gzip
import struct
import time
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pytest
from helpers import write_edf
from scipy.io import savemat
from vendors import FOUR, digits, write_nedf

import seizure_lightning as sl
from seizure_lightning.io.annotations.detect_files import scores_beside

X = digits(4, 6000).astype(float)


def test_time_that_an_edf_marks_as_skipped_is_a_gap(tmp_path):
    path = write_edf(tmp_path / "a.edf", X, FOUR, 100, notes=[(20, 15, "BAD_ACQ_SKIP"), (58, 2, "BAD_ACQ_SKIP")])
    recording = sl.read_recording(path)
    assert (recording.runs(), recording.duration) == ([(0, 20), (35, 58)], 60)
    np.testing.assert_allclose(recording.read(35, 58), X[:, 3500:5800], atol=0.1)


def test_biosemis_pause_is_a_seam(tmp_path):
    status = np.full(6000, 0x100000, np.int32)
    status[[*range(100), *range(3000, 3100)]] |= 0x10000
    whole = (-(1 << 23), (1 << 23) - 1)
    signals = [edfio.BdfSignal(row, 100, label=name, physical_dimension="uV") for name, row in zip(FOUR, X)]
    signals.append(
        edfio.BdfSignal(status.astype(float), 100, label="Status", physical_range=whole, digital_range=whole)
    )
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert sl.read_recording(tmp_path / "a.bdf").runs() == [(0, 30), (30, 60)]


@pytest.mark.parametrize("size", [2, 4])
def test_nicolets_samples_of_either_size(tmp_path, size):
    X.T.astype(f"<i{size}").tofile(tmp_path / "a.data")
    head = "start_ts=2024-03-05 14:00:00.000\nnum_samples=6000\nsample_freq=100\nconversion_factor=0.165\n"
    (tmp_path / "a.head").write_text(f"{head}sample_bytes={size}\nnum_channels=4\nelec_names=[{','.join(FOUR)}]\n")
    np.testing.assert_allclose(sl.read_recording(tmp_path / "a.data").read(10, 20), 0.165 * X[:, 1000:2000])


def test_fieldtrips_numbers_need_a_unit(tmp_path):
    def cell(value):
        holder = np.empty((1, 1), object)
        holder[0, 0] = value
        return holder

    data = {
        "label": np.array(FOUR, object)[:, None],
        "trial": cell(X),
        "time": cell(np.arange(6000) / 100),
        "fsample": 100.0,
    }
    savemat(tmp_path / "a.mat", {"data": data})
    with pytest.raises(sl.InputError, match="--unit uV"):
        sl.read_recording(tmp_path / "a.mat")
    for unit, factor in [("uV", 1), ("mV", 1000)]:
        np.testing.assert_allclose(sl.read_recording(tmp_path / "a.mat", unit=unit).read(), factor * X)


def test_eximias_numbers_are_microvolts(tmp_path):
    np.full((1450, 64), 262, "<i2").tofile(tmp_path / "a.nxe")
    np.testing.assert_allclose(sl.read_recording(tmp_path / "a.nxe").read(), 20, atol=0.02)


def write_cnt(path, kind):
    """Writes a Neuroscan file whose header does not give its number of samples."""
    header = bytearray(b"Version 3.0".ljust(900, b"\0"))
    samples = X.T.astype(kind).tobytes()
    header[225:245] = b"03/05/24".ljust(10, b"\0") + b"14:00:00".ljust(10, b"\0")
    struct.pack_into("<H", header, 370, 4)
    struct.pack_into("<H", header, 376, 100)
    struct.pack_into("<i", header, 886, 900 + 4 * 75 + len(samples))
    struct.pack_into("<i", header, 894, 1)
    for number, name in enumerate(FOUR):
        channel = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<ff", channel, 19, number, number % 2)
        struct.pack_into("<f", channel, 59, 204.8)
        struct.pack_into("<f", channel, 71, 1)
        header += channel
    path.write_bytes(header + samples + struct.pack("<Bll", 2, 0, 0))
    return path


@pytest.mark.parametrize("kind", ["int16", "int32"])
def test_neuroscans_sample_size_can_be_given(tmp_path, kind):
    path = write_cnt(tmp_path / "a.cnt", kind)
    with pytest.raises(sl.InputError, match=r"number of samples.*--data-format"):
        sl.read_recording(path)
    np.testing.assert_allclose(sl.read_cohort(path, data_format=kind).entries[0].recording.read(), X, rtol=1e-5)


@pytest.mark.parametrize("name", ["Dog_1_interictal_segment_0001.mat", "other.mat"])
def test_another_mat_file_is_described(tmp_path, refused, name):
    savemat(tmp_path / name, {"interictal_segment_1": {"data": X}})
    message = refused("inspect", tmp_path / name)
    assert "holds interictal_segment_1 (struct)" in message
    assert "`data`" in message


def test_a_packed_file_that_would_fill_the_memory_is_refused(tmp_path):
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(b"XDF:") + 2000 * gzip.compress(bytes(5 << 20)))
    with pytest.raises(sl.InputError, match="once it is unpacked"):
        sl.read_recording(tmp_path / "a.xdfz")


@pytest.mark.parametrize(
    "text", ["second,score" + ",x" * 200_000 + "\n", "second,score\n0,0." + "1" * 6_000_000], ids=["wide", "long"]
)
def test_a_scores_file_far_too_large_for_its_recording_is_refused(tmp_path, text):
    (tmp_path / "x_scores.csv").write_text(text)
    with pytest.raises(sl.InputError, match="which is the limit"):
        scores_beside(tmp_path / "x.tsv", 3600)


def test_a_start_in_utc_becomes_the_wards_time():
    raw = mne.io.RawArray(1e-6 * X, mne.create_info(list(FOUR), 100, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2024, 3, 5, 18, tzinfo=UTC))
    with raw.info._unlock():
        raw.info["utc_offset"] = "-0400"  # as MNE's reader of .mff sets it
    assert sl.read_recording(raw).start == datetime(2024, 3, 5, 14)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs a time zone that can be set")
def test_nedfs_start_is_taken_in_this_computers_zone(tmp_path, monkeypatch):
    path = write_nedf(tmp_path / "a.nedf", digits(4, 50))  # which begins at 0 s of 1970 in UTC
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XYZ-4")
        time.tzset()
        start = sl.read_recording(path).start
    time.tzset()
    assert start == datetime(1970, 1, 1, 4)
