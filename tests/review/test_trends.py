import numpy as np
import pytest
from helpers import write_edf
from scipy import signal

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.review.trends import Trends, _power, _slow_spectrum


def test_each_trend_shows_what_was_planted_where_and_when(tmp_path):
    rng, time = np.random.default_rng(0), np.arange(120 * 200) / 200
    x = rng.normal(0, 10, (len(SCALP), len(time)))
    x[SCALP.index("F7")] += 100 * np.sin(2 * np.pi * 6 * time) * (time < 20)
    x[:, 80 * 200 :] *= np.repeat(np.sqrt(3 / rng.chisquare(3, 40 * 4)), 50)  # a Student's t with ν = 3
    trends = Trends(sl.read_recording(write_edf(tmp_path / "x.edf", x)))
    trends.add_spectra()
    trends.add_inverse_nu()
    result = trends.to_dict()

    left, right = (np.array(result["spectrograms"][side]) for side in ("Left", "Right"))
    assert (left[:20].argmax(1) + 1 == 6).all()
    assert left[:20, 5].min() > right[:20, 5].max() + 10
    assert left[30:70].mean() == pytest.approx(10 * np.log10(2 * 10**2 / 100), abs=1)  # two electrodes' noise in 100 Hz
    assert np.mean(result["amplitude"][30:70]) == pytest.approx(np.sqrt(2 * 10**2 * 14 / 100), rel=0.1)
    inverse_nu = np.array(result["inverse_nu"], float)
    assert inverse_nu[30:70].max() < 0.03
    assert inverse_nu[90:110].mean() == pytest.approx(1 / 3, abs=0.1)


def test_asymmetry_and_suppression_are_those_that_were_planted(tmp_path):
    x = np.random.default_rng(0).normal(0, 30, (len(SCALP), 90 * 200))
    x[[name[-1] in "2468" for name in SCALP], : 30 * 200] *= 3
    x[:, 60 * 200 :] /= 20
    trends = Trends(sl.read_recording(write_edf(tmp_path / "x.edf", x + np.linspace(0, 2000, x.shape[1]))))
    trends.add_spectra()
    result = trends.to_dict()
    assert np.reshape(result["asymmetry"], (3, 30)).mean(1) == pytest.approx([(3 - 1) / (3 + 1), 0, 0], abs=0.03)
    assert result["suppression"] == [0] * 60 + [1] * 30


@pytest.mark.parametrize("samples", [64, 200, 399])
def test_the_power_is_scipys(samples):
    seconds = 500 + np.random.default_rng(0).normal(0, 10, (2, 3, samples)).cumsum(2)
    expected = signal.welch(seconds, samples, nperseg=samples)[1][..., 1:21]
    np.testing.assert_allclose(_power(_slow_spectrum(seconds), samples), expected, rtol=1e-6)
