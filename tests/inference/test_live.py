"""Causal detectors: what they may know, and that a stream gives what `detect` does."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import eeg, shows_warnings
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import seizure_lightning as sl
from seizure_lightning.evaluation import alarms
from seizure_lightning.evaluation.postprocess import PostProcessing
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.intervals import mask_of
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.ops.forward import ForwardFilters, ForwardResampler

QUICK = {
    "scalp": ["model.epochs=2", "model.members=1", "features.augment=1"],
    "unet": ["model.epochs=2", "model.batches_per_epoch=30", "model.batch_size=6"],
    "multiband": ["model.epochs=2", "model.members=1", "features.augment=0"],
    "rllgmn": ["model.epochs=20", "features.window=5", "features.channels=[F3,C3,Cz,C4,T7,T8]", "t_l=4"],
    "hmsmm": ["features.band=[delta,theta]", "post.smooth=4", "post.min_duration=3", "post.collar=2"],
    "bandpower": ["model.trees=20"],
}
RATE = 250  # another than the 200 Hz of the training, so that the stream resamples


@pytest.fixture(scope="module", params=QUICK)
def detector(request, bids, tmp_path_factory):
    common = [f"data.root={bids}", "fold=none", "causal=true", "false_alarms_per_day=null"]
    output = f"output_dir={tmp_path_factory.mktemp(request.param)}"
    return sl.train(f"model={request.param}", *common, *QUICK[request.param], output).detector


@pytest.fixture(scope="module")
def faulty():
    """SYNTHETIC EEG with a seizure, a stretch of NaN, and a channel that dies for a while."""
    x = eeg(5, 90, RATE, [sl.Event(30.0, 22.0)]) + 3000
    x[:, 60 * RATE + 17 : 62 * RATE] = np.nan
    x[2, 80 * RATE : 84 * RATE] = 0
    return x


def detect(detector, x, sfreq=RATE):
    return detector.detect(sl.read_recording(x, channels=SCALP, sfreq=sfreq))


@pytest.fixture(scope="module")
def whole(detector, faulty):
    """What `detect` gives, at a threshold that some of the scores reach however briefly the model was trained."""
    levels = np.unique(detect(detector, faulty).scores.round(3))
    levels = levels[np.isfinite(levels)]
    detector.post = detector.post_with(threshold=float(levels[len(levels) // 2] - 5e-4))
    return detect(detector, faulty)


def streamed(detector, x, sizes, sfreq=RATE):
    """The scores, the ended alarms, and each begun alarm's onset with the samples before and after its push."""
    stream, scores, ended, began, at = detector.stream(SCALP, sfreq), [], [], [], 0
    for size in itertools.cycle(sizes):
        update = stream.push(x[:, at : at + size])
        assert update.first == len(scores)
        scores += update.scores.tolist()
        ended += [alarm.to_event() for alarm in update.events if alarm.ended]
        began += [(alarm.onset, at, at + size) for alarm in update.events if not alarm.ended]
        at += size
        if at >= x.shape[1]:
            return np.array(scores), ended + [alarm.to_event() for alarm in stream.close().events], began


def test_it_scores_the_seizure_higher_and_recovers_from_faults(whole):
    assert whole.scores[40:52].mean() > whole.scores[20:30].mean()
    assert whole.events
    assert np.isnan(whole.scores[[0, 60, 61]]).all()
    assert np.isfinite(whole.scores[[25, 59, 79]]).all()


@settings(max_examples=4)
@given(samples=st.integers(10 * RATE, 89 * RATE))
def test_cutting_a_recording_short_changes_no_earlier_score(detector, faulty, whole, samples):
    scores = detect(detector, faulty[:, :samples]).scores
    np.testing.assert_allclose(scores, whole.scores[: samples // RATE], atol=1e-4)


@settings(max_examples=3)
@given(sizes=st.lists(st.sampled_from([0, 1, 25, 249, 250, 777, 9000]), max_size=4))
def test_any_chunking_gives_the_scores_and_the_events_of_detect(detector, faulty, whole, sizes):
    scores, events, began = streamed(detector, faulty, [*sizes, 333])
    np.testing.assert_allclose(scores, whole.scores, atol=1e-3)
    assert [(e.onset, e.duration, e.channels) for e in events] == [
        (e.onset, e.duration, e.channels) for e in whole.events
    ]
    assert [e.confidence for e in events] == pytest.approx([e.confidence for e in whole.events], abs=1e-3)
    assert all(before < onset * RATE <= after for onset, before, after in began)


def test_an_alarm_is_dated_when_it_could_first_be_raised(detector, faulty, whole):
    onset = int(whole.events[0].onset)
    assert [event.onset for event in detect(detector, faulty[:, : onset * RATE]).events] == [onset]
    assert detect(detector, faulty[:, : onset * RATE - 1]).events == []


@pytest.mark.parametrize("name", ["hmsmm", "multiband"])
def test_the_forward_pass_is_the_last_step_of_smoothing_what_is_known(name):
    model = sl.load_detector(Path(__file__).parents[1] / f"stored/{name}-format2.ckpt").model
    with torch.no_grad():
        encoded = model.encode(0.7 * torch.randn(12, *model.shape, generator=torch.Generator().manual_seed(0)).abs())
        expected = torch.stack([model.decode(encoded[: count + 1])[-1] for count in range(12)])
        first, state = model.decode_causal(encoded[:5], None)
        torch.testing.assert_close(torch.cat([first, model.decode_causal(encoded[5:], state)[0]]), expected)


def test_the_state_does_not_grow_with_the_streams_age():
    def size(value, seen):
        if id(value) in seen or isinstance(value, torch.nn.Module | type):
            return 0
        seen.add(id(value))
        if isinstance(value, np.ndarray | torch.Tensor):
            return value.nbytes
        parts = value if isinstance(value, list | tuple) else getattr(value, "__dict__", {}).values()
        return 8 + sum(size(part, seen) for part in parts)

    stream, x, sizes = sl.load_detector("live").stream(SCALP, 128), eeg(1, 300, 128, []), []
    for _ in range(6):
        stream.push(x)
        sizes.append(size(stream, set()))
    assert sizes[0] < sizes[3] == sizes[5]


def test_a_rate_that_is_no_whole_number_and_a_gap():
    detector, sfreq = sl.load_detector("live"), 199.6
    x = eeg(5, 60, 200)
    x[:, 6000:7001] = np.nan
    expected = detect(detector, x, sfreq).scores
    np.testing.assert_allclose(streamed(detector, x, [71], sfreq)[0], expected, atol=1e-3)
    stream = detector.stream(SCALP, sfreq)
    parts = [stream.push(x[:, :6000]), stream.skip(1001 / sfreq), stream.push(x[:, 7001:])]
    np.testing.assert_allclose(np.concatenate([part.scores for part in parts]), expected, atol=1e-3)


def test_rows_go_by_name_and_a_reused_buffer_does_no_harm():
    detector, x = sl.load_detector("live"), eeg(5, 30, 200)
    stream, buffer, scores = detector.stream(["ECG", *reversed(SCALP)], 200), np.ones((20, 50)), []
    for at in range(0, 6000, 50):
        buffer[1:] = x[::-1, at : at + 50]
        scores += stream.push(buffer).scores.tolist()
    np.testing.assert_allclose(scores, detect(detector, x, 200).scores, atol=1e-3)
    with pytest.raises(sl.InputError, match=r"\(20, n\)"):
        stream.push(buffer.T)


@shows_warnings
@pytest.mark.parametrize(
    "fault,message", [("dead", "other channels are scored"), ("nan", "Nothing is"), ("volts", "unit")]
)
def test_a_stream_warns_of_faults(fault, message):
    x = eeg(5, 25, 200) * (1e-6 if fault == "volts" else 1)
    x[0 if fault == "dead" else slice(None), 4200:] *= np.nan if fault != "volts" else 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sl.load_detector("live").stream(SCALP, 200).push(x)
    assert [message in str(warning.message) for warning in caught] == [True]


def test_what_cannot_be_causal_is_refused(refused, tmp_path):
    with pytest.raises(sl.InputError, match="causal=true"):
        sl.load_detector("scalp").stream(SCALP, 200)
    for model in ("mpsforest", "autoencoder"):
        assert "no causal form" in refused("train", f"model={model}", "causal=true", f"output_dir={tmp_path}")
    assert "into the future" in refused("train", "features=legmm", "causal=true", f"output_dir={tmp_path}")

    class Peeking(sl.models.RLLGMN):
        def encode(self, rows):
            return super().encode(rows.flip(0))

    assert sl.models.RLLGMN.can_be_causal
    assert not Peeking.can_be_causal


def test_the_forward_filters_are_scipys_and_the_resampler_only_delays():
    x = np.random.default_rng(0).standard_normal((2, 900))
    filters = ForwardFilters([(4, 7)], 100, [], 2)
    expected = signal.lfilter(*signal.butter(3, (4, 7), "bandpass", fs=100), x)
    np.testing.assert_allclose(np.concatenate([filters(x[:, :123]), filters(x[:, 123:])], 2)[0], expected, atol=1e-6)

    resample = ForwardResampler(500, 128, 1)
    time = np.arange(1500) / 500
    seconds = (np.sin(2 * np.pi * 9 * time) + np.sin(2 * np.pi * 110 * time)).reshape(3, 1, 500)
    delayed = np.sin(2 * np.pi * 9 * (np.arange(384) / 128 - 24 / 0.94 / 128))
    np.testing.assert_allclose(np.hstack([resample(second) for second in seconds])[0, 128:], delayed[128:], atol=1e-3)


def test_causal_steps_raise_late_hold_on_and_give_a_delay():
    scores = mask_of([(5, 7), (10, 15), (30, 40)], 50).astype(float)
    raw = Timeline(scores, mask_of([(9, 15), (35, 40)], 50), [(0, 50)], np.zeros(50, bool))
    post = PostProcessing(min_duration=3, collar=2, causal=True)
    decided = post.apply(raw)
    assert [(event.onset, event.end) for event in post.events(decided)] == [(13, 18), (33, 43)]
    assert alarms.delays([decided]) == [4]  # the second alarm was on before its seizure
