"""A detector says when its input cannot support a result, and why."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import eeg

import seizure_lightning as sl
from seizure_lightning.io.channels.names import SCALP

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
        assert words in said(detector, x) and words not in of_clean


def test_a_threshold_that_no_score_can_reach(checkpoint):
    assert "threshold 50 lies outside the range" in said(sl.load_detector(checkpoint), eeg(), threshold=50)
