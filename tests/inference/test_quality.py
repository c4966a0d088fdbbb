"""A detector says when its input cannot support a result, and why."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import eeg, write_edf
from hypothesis import given
from hypothesis import strategies as st

import seizure_lightning as sl
from seizure_lightning.features.bandpower import BandPower
from seizure_lightning.features.cache import FeatureCache
from seizure_lightning.features.scalp import ScalpChannels
from seizure_lightning.io.annotations.events import seizure_seconds
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.recordings.quality import judge

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*-format1.ckpt"))
NOISE = np.random.default_rng(0).normal(size=(19, 120 * 200))
C3 = SCALP.index("C3")


def hiss(x):
    x[:, : 70 * 200] = 0.5 * NOISE[:, : 70 * 200]


def loose(x):
    x[C3] += 400 * NOISE[0]


def volts(x):
    x *= 1e-6


def not_a_number(x):
    x[C3] = np.nan


CAUSES = {hiss: "hiss", loose: "C3 is far larger", volts: "unit is probably wrong", not_a_number: "C3 is not a number"}


def said(detector, x, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector.detect(sl.read_recording(x, channels=SCALP, sfreq=200), **settings)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_detector_names_the_cause(path):
    detector = sl.load_detector(path, "cpu")
    of_clean = said(detector, eeg())
    for spoil, words in CAUSES.items():
        x = eeg()
        spoil(x)
        assert words in said(detector, x)
        assert words not in of_clean


def test_a_threshold_that_no_score_can_reach(checkpoint):
    assert "threshold 50 lies outside the range" in said(sl.load_detector(checkpoint), eeg(), threshold=50)


def electrodes_off(seconds, hiss=1.0, mains=15.0, hertz=50.0, sfreq=200):
    rng = np.random.default_rng(1)
    wave = np.sin(2 * np.pi * hertz * np.arange(seconds * sfreq) / sfreq + rng.uniform(0, 6, (19, 1)))
    return rng.normal(0, hiss, wave.shape) + mains * rng.uniform(0.7, 1.3, (19, 1)) * wave + rng.normal(0, 500, (19, 1))


def found_in(x, model="scalp", sfreq=200):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sl.load_detector(model, "cpu").detect(sl.read_recording(x, channels=SCALP, sfreq=sfreq))
    return found, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("model", ["scalp", "live"])
def test_electrodes_that_are_off_are_unscored_and_no_background(model):
    quiet = eeg(seconds=120, seizures=[])
    found, words = found_in(np.hstack([electrodes_off(300), quiet, electrodes_off(300)]), model)
    alone, _ = found_in(quiet, model)
    assert np.isnan(found.scores[:300]).all()
    assert np.isnan(found.scores[420:]).all()
    np.testing.assert_allclose(found.scores[300:420], alone.scores, atol=1e-3)
    assert "600 of 720 s, first at 0 s, have too few good channels" in words


@given(
    hiss=st.floats(0.2, 3),
    mains=st.sampled_from([0, 10, 300]),
    hertz=st.sampled_from([49.9, 50, 60, 60.1]),
    sfreq=st.sampled_from([128, 200, 256, 500]),
)
def test_hiss_is_off_and_eeg_is_not_whatever_the_mains(hiss, mains, hertz, sfreq):
    off = electrodes_off(20, hiss, mains, hertz, sfreq)
    assert judge(off, 20, np.eye(19)).left_out.mean() > 0.97
    assert not judge(off + eeg(seconds=20, sfreq=sfreq), 20, np.eye(19)).left_out.any()


def test_the_amplitude_is_the_rms_without_the_mains():
    time = np.arange(200 * 256) / 256
    x = np.random.default_rng(0).normal(0, 30, len(time)) + 200 * np.sin(2 * np.pi * 50.1 * time) + 100 * time
    power = np.square(judge(x[None], 200, np.eye(1)).amplitude).mean()
    assert power == pytest.approx(30**2 * 34 / 128, rel=0.05)  # white noise, in 34 of its 128 Hz


def test_most_channels_flat_late_in_a_recording_are_found():
    x = np.tile(eeg(seconds=300, sfreq=128, seizures=[]), 6)
    x[:16, 1503 * 128 : 1510 * 128] = 0
    found, words = found_in(x, sfreq=128)
    assert np.flatnonzero(np.isnan(found.scores)).tolist() == list(range(1503, 1510))
    assert "is flat for up to 7 s, first at 1503 s" in words


def saturated(x):
    x[C3, 50 * 200 : 70 * 200] = np.clip(5000 * NOISE[0, : 20 * 200], -800, 800)


def off(x):
    x[C3, 50 * 200 : 70 * 200] = electrodes_off(20)[0]


def flat(x):
    x[C3, 50 * 200 : 70 * 200] = 3


@pytest.mark.parametrize("spoil", [saturated, off, flat])
def test_one_bad_electrode_is_left_out_for_its_seconds_in_a_file_and_in_a_stream(spoil):
    x = eeg(seizures=[])
    spoil(x)
    [block] = ScalpChannels().blocks(sl.read_recording(x, channels=SCALP, sfreq=200), torch.device("cpu"))
    expected = [[("C3" in name) and 50 <= second < 70 for second in range(120)] for name in block.channels]
    assert block.flat.tolist() == expected

    of_file, words = found_in(x, "live")
    assert f"C3 is {spoil.__name__}" in words
    with pytest.warns(sl.DataWarning, match=f"C3 has been {spoil.__name__}.* since 50 s"):
        of_stream = sl.load_detector("live", "cpu").stream(SCALP, 200).push(x)
    np.testing.assert_allclose(of_stream.scores, of_file.scores, atol=1e-3)


def test_a_model_of_fixed_channels_does_not_score_a_saturated_one(checkpoint):
    x = eeg()
    saturated(x)
    found, _ = found_in(x, checkpoint)
    assert np.flatnonzero(np.isnan(found.scores)).tolist() == list(range(50, 70))


def test_band_power_takes_no_background_from_a_channel_that_was_off():
    def rows(x):
        recording = sl.read_recording(x, channels=SCALP, sfreq=200)
        return torch.cat(
            [chunk.rows for chunk in BandPower().resolve_for([recording]).stream(recording, torch.device("cpu"))]
        )

    x = eeg(seizures=[])
    clean = rows(x)
    x[:5, : 60 * 200] = 0
    assert (rows(x)[80:] - clean[80:]).abs().mean() < 0.1


@pytest.mark.parametrize("gain", [1e-6, 1e-3, 0.1, 10, 1000])
def test_a_wrong_gain_is_named_with_the_unit_that_mends_it(tmp_path, gain):
    path = write_edf(tmp_path / "a.edf", gain * eeg())
    with pytest.warns(sl.DataWarning, match=re.escape(f"A factor of {1 / gain:g} would")) as caught:
        sl.load_detector("scalp", "cpu").detect(path)
    unit = re.search(r"--unit (\S+),", " ".join(str(warning.message) for warning in caught))[1]
    assert sl.read_recording(path, unit=unit).read().std() == pytest.approx(eeg().std(), rel=0.01)


def test_features_from_the_cache_still_name_their_faults(tmp_path):
    x = eeg()
    flat(x)
    path = write_edf(tmp_path / "a.edf", x)
    for _ in range(2):
        with pytest.warns(sl.DataWarning, match="C3 is flat for up to 20 s"):
            FeatureCache(tmp_path / "cache").get(ScalpChannels(), sl.read_recording(path), torch.device("cpu"))


@pytest.mark.parametrize(("cohort", "found_before"), [("siena", 24), ("chbmit", 64)])
def test_real_seizures_stay_scored_and_found(shared, cohort, found_before):
    """The counts are those of 0.2.0 at its threshold of 0.5. The shipped threshold is higher, and finds fewer."""
    detector = sl.load_detector("scalp", "cpu")
    unscored, found = [], 0
    for entry in sl.read_cohort(shared / "data" / cohort).entries:
        result = detector.detect(entry.recording, threshold=0.5)
        assert result.seen_in_training
        unscored += np.isnan(result.scores)[seizure_seconds(entry.events, len(result.scores))].tolist()
        found += sum(any(a.onset < b.end and b.onset < a.end for a in result.events) for b in entry.events)
    assert np.mean(unscored) < 0.01
    assert found >= found_before


@pytest.mark.parametrize("model", ["scalp", "live"])
@pytest.mark.parametrize("hiss", [0.5, 2])
def test_one_wave_on_all_electrodes_is_unscored(model, hiss):
    wave = 100 * np.sin(2 * np.pi * 5 * np.arange(NOISE.shape[1]) / 200)
    found, words = found_in(wave + hiss * NOISE, model)
    assert np.isnan(found.scores).all()
    assert "what all electrodes share" in words


def under_references(x):
    return [x, x - x.mean(0), x - x[SCALP.index("Cz")] + 0.1 * NOISE[0, : x.shape[1]]]


def test_the_same_seconds_are_scored_under_any_reference():
    x = eeg(seizures=[])
    x = 0.25 * (x - x.mean(0)) + 1.5 * NOISE + x[0, ::-1]  # small EEG, and a large signal at the reference
    x[:, 60 * 200 : 70 * 200] = 0.5 * NOISE[:, : 10 * 200] + x[0, : 10 * 200]
    for variant in under_references(x):
        found, words = found_in(variant)
        assert np.flatnonzero(np.isnan(found.scores)).tolist() == list(range(60, 70))
        assert "--unit" not in words


@pytest.mark.parametrize("model", ["scalp", "live"])
@pytest.mark.parametrize("buffer", [0.05, 0.25, 1, 1.5])
def test_a_stuck_buffer_is_unscored_and_reported(model, buffer):
    x = eeg(seizures=[])
    x[:, 50 * 200 : 80 * 200] = np.tile(x[:, round((50 - buffer) * 200) : 50 * 200], 600)[:, : 30 * 200]
    found, words = found_in(x, model)
    assert np.isnan(found.scores[50:80]).all()
    assert np.isfinite(found.scores[[49, 90]]).all()
    assert "is stuck (the same samples over and over) for up to 30 s, first at 50 s" in words


def test_a_stream_knows_a_stuck_buffer_across_its_pushes():
    x = eeg(seconds=40, seizures=[])
    x[:, 20 * 200 :] = np.tile(x[:, 3700:4000], 20)[:, : 20 * 200]
    stream = sl.load_detector("live", "cpu").stream(SCALP, 200)
    scores = np.concatenate([stream.push(part).scores for part in np.split(x, 80, axis=1)])
    assert np.isnan(scores[10:]).tolist() == [False] * 10 + [True] * 20


@pytest.mark.parametrize("model", ["scalp", "live"])
@pytest.mark.parametrize("lost", [1, 5])
def test_a_few_lost_samples_change_no_event(model, lost):
    x = eeg(seconds=180)
    clean, _ = found_in(x, model)
    x.reshape(19, -1, 20 * 200)[..., 2000 : 2000 + lost] = np.nan
    found, words = found_in(x, model)
    assert clean.events
    assert np.isnan(found.scores).tolist() == np.isnan(clean.scores).tolist()
    np.testing.assert_allclose([event[:2] for event in found.events], [event[:2] for event in clean.events], atol=1)
    assert "A few samples are not numbers in 9 s" in words


def test_a_seizure_that_fills_most_of_a_file_gets_no_advice_on_its_gain():
    x = eeg(seizures=[])
    x[:, 12 * 200 :] *= 10
    assert "--unit" not in found_in(x)[1]
    of_the_seizure_alone = found_in(x[:, 12 * 200 :])[1]
    assert "seizing throughout, change nothing" in of_the_seizure_alone
    assert "probably wrong" not in of_the_seizure_alone
