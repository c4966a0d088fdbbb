"""`SegmentationDetector` around networks of a user's own, on synthetic EEG."""

import numpy as np
import pytest
import torch
from helpers import eeg, quiet_trainer
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

import seizure_lightning as sl
from seizure_lightning.features.chunk import FeatureChunk
from seizure_lightning.io.channels.names import SCALP


class OfFixedLength(nn.Module):
    """Returns a function of the first feature, and takes crops of one length alone."""

    def __init__(self, seconds, function):
        super().__init__()
        self.seconds, self.function = seconds, function

    def forward(self, x):
        assert x.shape[2] == self.seconds
        return self.function(x[:, 0])


def logits_of(function, values, seconds, size=300):
    model = sl.SegmentationDetector((1,), OfFixedLength(seconds, function), seconds)
    return torch.from_numpy(model.score_runs([FeatureChunk(0, 0, values[:, None])], size)[0][:, 0]).logit().float()


@given(st.integers(1, 200), st.integers(1, 41), st.integers(1, 90))
def test_every_second_gets_its_own_logit_whatever_the_tiles_and_the_pieces(length, seconds, size):
    values = torch.randn(length, generator=torch.Generator().manual_seed(length))
    torch.testing.assert_close(logits_of(lambda x: x, values, seconds, size), values)
    whole, cut = (logits_of(lambda x: x - x.mean(1, keepdim=True), values, seconds, one) for one in (300, size))
    torch.testing.assert_close(cut, whole)


def test_a_second_comes_from_the_middle_of_its_tile():
    place = 10 * logits_of(lambda x: torch.arange(40).expand_as(x) / 10, torch.zeros(500), 40)
    assert set(place[10:-10].round().tolist()) == set(range(10, 30))


class Loudness(nn.Module):
    def __init__(self, channels, rate, ahead):
        super().__init__()
        self.seconds = nn.Sequential(nn.Conv1d(channels, 8, 5, padding="same"), nn.ReLU())
        self.head, self.rate, self.ahead = nn.Conv1d(8, 1, 3), rate, ahead

    def forward(self, x):
        by_second = x.unflatten(2, (-1, self.rate)).transpose(1, 2)
        hidden = self.seconds(by_second.flatten(0, 1)).mean(2).unflatten(0, by_second.shape[:2]).mT
        return self.head(nn.functional.pad(hidden, (2 - self.ahead, self.ahead)))


def fitted(bids, folder, causal, ahead, **settings):
    torch.manual_seed(0)
    data = sl.SeizureDataModule(bids, features="raw", causal=causal, validation=0)
    network = Loudness(*data.shape, ahead)
    model = sl.SegmentationDetector(data.shape, network, seconds=12, batches_per_epoch=40, lr=0.02, **settings)
    trainer = quiet_trainer(folder, max_epochs=1)
    trainer.fit(model, data)
    trainer.save_checkpoint(folder / "model.ckpt")
    return trainer.test(model, data, verbose=False)[0], sl.load_detector(folder / "model.ckpt", network=network)


def test_a_network_learns_and_is_loaded_again(bids, tmp_path):
    metrics, detector = fitted(bids, tmp_path, causal=False, ahead=1)
    assert metrics["test/auc_roc"] > 0.9
    assert detector.detect(next(bids.glob("sub-A/**/*.edf"))).events


@pytest.mark.parametrize(("ahead", "context"), [(1, None), (0, 2)])
def test_a_causal_one_streams_the_scores_of_the_file(bids, tmp_path, ahead, context):
    _, detector = fitted(bids, tmp_path, causal=True, ahead=ahead, context=context)
    x = eeg(5, 50)
    stream = detector.stream(SCALP, 200)
    streamed = np.concatenate([stream.push(part).scores for part in np.array_split(x, 37, axis=1)])
    assert np.nanstd(streamed) > 0.01
    np.testing.assert_allclose(
        streamed, detector.detect(sl.read_recording(x, channels=SCALP, sfreq=200)).scores, atol=1e-4
    )


@pytest.mark.parametrize(("causal", "ahead", "context"), [(True, 1, 5), (False, 0, 1)])
def test_a_network_that_looks_beyond_its_context_is_refused(bids, tmp_path, causal, ahead, context):
    with pytest.raises(sl.InputError, match=f"than context={context} s"):
        fitted(bids, tmp_path, causal, ahead, context=context)


def test_a_network_that_gives_no_logit_a_second_is_named():
    with pytest.raises(sl.InputError, match="one logit for each second"):
        sl.SegmentationDetector((3, 10), nn.Flatten()).encode(torch.zeros(5, 3, 10))
