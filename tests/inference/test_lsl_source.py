"""`monitor --lsl` against a stand-in for pylsl. `test_monitor.py` has the real library, in a network of its own."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import eeg, run_command, scores_in

import seizure_lightning as sl
from seizure_lightning.inference.monitoring import lsl
from seizure_lightning.io.channels.names import SCALP

X = eeg(seconds=20)


class Element:
    def __init__(self, channels):
        self._channels = channels

    def child(self, name):
        return self

    def next_sibling(self, name):
        return Element(self._channels[1:])

    def child_value(self, field):
        return str(self._channels[0].get(field, "")) if self._channels else ""


def outlet(x=X, kind="EEG", labels=SCALP, declared=200, silent_after=None, **fields):
    pushes = [(x[:, n * 200 : (n + 1) * 200].T, n + np.arange(200) / 200) for n in range(x.shape[1] // 200)]
    if silent_after:
        pushes[silent_after:silent_after] = [([], [])] * 5
    channels = [{"label": label, "unit": "microvolts", **fields} for label in labels]
    answers = {
        "name": "Ward", "type": kind, "uid": kind, "hostname": "here", "nominal_srate": declared, "channel_format": 1,
        "channel_count": len(x), "desc": Element(channels),
    }  # fmt: skip
    return SimpleNamespace(pushes=pushes, **{key: lambda value=value: value for key, value in answers.items()})


@pytest.fixture
def monitor(monkeypatch, tmp_path):
    def inlet(info, recover):
        return SimpleNamespace(
            info=lambda _: info, open_stream=lambda _: None, pull_chunk=lambda *_: info.pushes.pop(0)
        )

    def command(outlets, *flags):
        pylsl = SimpleNamespace(cf_string=3, resolve_streams=lambda _: outlets, StreamInlet=inlet)
        monkeypatch.setitem(sys.modules, "pylsl", pylsl)
        monkeypatch.setattr(lsl, "_STALL", 0)
        return ["monitor", "--lsl", "Ward", "--duration", 20, "-o", tmp_path / "x.tsv", *flags]

    return command


@pytest.mark.parametrize(
    ("outlets", "flags"),
    [
        ([outlet(X / 0.05, scaling_factor=0.05)], []),
        ([outlet(X / 1000)], ["--unit", "mV"]),
        ([outlet(X[:3], "ACC", "XYZ"), outlet(), outlet(X[:3], "GYRO", "XYZ")], []),
        ([outlet(silent_after=5)], []),
        ([outlet(declared=250)], ["--sfreq", 200]),
        ([outlet(labels=[], unit="")], ["--channel-map", ",".join(f"Ch{n}={name}" for n, name in enumerate(SCALP, 1))]),
    ],
    ids=["counts", "unit", "beside motion", "held back", "true rate", "channel map"],
)
def test_a_stream_gives_the_scores_of_its_eeg(monitor, tmp_path, outlets, flags):
    assert run_command(*monitor(outlets, *flags)) == 0
    expected = sl.load_detector("live").detect(sl.read_recording(X, channels=SCALP, sfreq=200)).scores
    np.testing.assert_allclose(scores_in(tmp_path / "x_scores.csv"), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("stream", "words"),
    [
        (outlet(labels=[]), "--channel-map Ch1=Fp1"),
        (outlet(declared=250), "delivers 200 samples a second, and is taken for 250 Hz"),
        (outlet(unit="counts"), "--unit"),
    ],
)
def test_what_a_stream_leaves_open_is_refused(monitor, refused, stream, words):
    assert words in refused(*monitor([stream]))
