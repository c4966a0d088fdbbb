import contextlib

import edfio
import mne
import numpy as np
import pytest
from helpers import write_edf
from hypothesis import given, settings
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.io import montage
from seizure_lightning.io.channels import names as channels
from seizure_lightning.io.channels.names import DOUBLE_BANANA, SCALP
from seizure_lightning.io.recordings import quality

X = np.random.default_rng(0).normal(0, 30, (19, 400))


def patched(path, offset, text):
    data = bytearray(path.read_bytes())
    data[offset : offset + len(text)] = text
    path.write_bytes(data)
    return path


@given(st.sampled_from([".edf", ".bdf"]), st.integers(0, 400), st.integers(0, 400))
def test_any_stretch_matches_edfio(tmp_path_factory, suffix, a, b):
    path = write_edf(tmp_path_factory.getbasetemp() / f"stretch{suffix}", X, sfreq=100)
    peer = np.array([s.data for s in (edfio.read_bdf if suffix == ".bdf" else edfio.read_edf)(path).signals])
    low, high = sorted((a, b))
    np.testing.assert_allclose(sl.read_recording(path).read(low / 100, high / 100), peer[:, low:high], atol=1e-9)


@settings(max_examples=300)
@given(
    st.integers(0, 1100),
    st.binary(min_size=1, max_size=4) | st.sampled_from([b"-1", b"0   ", b"1e9", b"nan", b"EDF+D"]),
    st.integers(0, 2500),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, offset, text, size):
    path = write_edf(tmp_path_factory.getbasetemp() / "damaged.edf", X[:2], SCALP[:2], 100, notes=[(1, 1, "sz")])
    path.write_bytes(patched(path, offset, text).read_bytes()[: size if size % 3 == 0 else None])
    with contextlib.suppress(sl.InputError):
        recording = sl.read_recording(path)
        assert len(recording.read(0, min(recording.duration, 5))) == len(recording.channels)
        sl.read_events(path)


@pytest.mark.parametrize(
    "offset,text,limit", [(252, b"9999", "2048"), (244, b"0.000001", "100000"), (236, b"99999999", "100")]
)
def test_a_header_past_the_limits_is_refused(tmp_path, offset, text, limit):
    with pytest.raises(sl.InputError, match=f"the limit is {limit}"):
        sl.read_recording(patched(write_edf(tmp_path / "x.edf"), offset, text))


def test_a_nihon_kohden_export(tmp_path):
    labels = ["POL E", *(f"EEG {name}-Ref" for name in SCALP), "POL X1", "POL $A1"]
    recording = sl.read_recording(
        patched(write_edf(tmp_path / "x.edf", labels=labels, notes=[(0, None, "REC")]), 192, b"EDF+D")
    )
    assert recording.segments == [(0, 10)]
    assert recording.channels == list(SCALP)


def test_an_mne_raw_with_skipped_time(tmp_path):
    raw = mne.io.RawArray(X * 1e-6, mne.create_info(list(SCALP), 100, "eeg"), first_samp=50, verbose="error")
    raw.set_annotations(mne.Annotations([1, 3], [1, 0.5], ["BAD_ACQ_SKIP", "seizure"]))
    recording = sl.read_recording(raw)
    assert recording.segments == [(0, 1), (2, 4)]
    np.testing.assert_allclose(recording.read(2, 4), X[:, 200:])
    raw.set_annotations(mne.Annotations([3], [0.5], ["seizure"]))
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    assert sl.read_events(tmp_path / "x_raw.fif")[0][:2] == (3, 0.5)


def test_eeglab(tmp_path):
    from scipy.io import savemat

    places = np.array([(name,) for name in SCALP], dtype=[("labels", object)])
    content = {
        "data": X,
        "srate": 100.0,
        "nbchan": 19,
        "pnts": 400,
        "trials": 1,
        "xmin": 0.0,
        "chanlocs": places,
        "event": [],
    }
    savemat(tmp_path / "x.set", {"EEG": content})
    np.testing.assert_allclose(sl.read_recording(tmp_path / "x.set").read(), X, rtol=1e-5)


@given(
    st.sampled_from([*zip(SCALP, SCALP), ("T3", "T7"), ("T6", "P8")]),
    st.sampled_from(["", "EEG ", "EEG_"]),
    st.sampled_from(["", "-Ref", "-LE", "-Avg", "-A1", " ", "."]),
    st.sampled_from([str.upper, str.lower, str]),
)
def test_spellings(names, prefix, suffix, case):
    assert channels.parse(case(prefix + names[0] + suffix)).name == names[1]


@given(st.permutations(range(19)))
def test_montages_are_derived_by_name(order):
    recording = sl.read_recording(X[order], channels=[SCALP[i] for i in order], sfreq=100)
    pairs = np.array([[SCALP.index(name) for name in pair.split("-")] for pair in DOUBLE_BANANA])
    np.testing.assert_allclose(
        montage.derive(recording, DOUBLE_BANANA, "bipolar").read(recording, 0, 4), X[pairs[:, 0]] - X[pairs[:, 1]]
    )
    np.testing.assert_allclose(
        montage.derive(recording, SCALP, "average").read(recording, 0, 4), X - X.mean(0), atol=1e-9
    )


def test_what_cannot_be_derived_is_named():
    recording = sl.read_recording(X[:3], channels=["Fz-Cz", "C3-A2", "P3-A1"], sfreq=100)
    np.testing.assert_allclose(montage.derive(recording, ["Cz-Fz"], "bipolar").read(recording, 0, 4), -X[:1])
    with pytest.raises(sl.InputError, match="channels C3-P3, Cz-Pz"):
        montage.derive(recording, ["C3-P3", "Cz-Pz"], "bipolar")


def test_flat_and_clipped_stretches():
    x = X.copy()
    x[1, 100:200], x[2, 310:330] = 5, 800
    found = quality.judge(x, 4, np.eye(19))
    assert np.argwhere(found.faults == quality.Fault.FLAT).tolist() == [[1, 1]]
    assert np.argwhere(found.faults).tolist() == [[1, 1]]
    assert np.argwhere(found.clipped).tolist() == [[2, 3]]
