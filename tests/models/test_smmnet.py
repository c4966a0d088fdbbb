import numpy as np
import pytest
import torch
from helpers import QUICK_SETTINGS, student
from scipy import signal

import seizure_lightning as sl


def test_the_filter_has_a_butterworths_gain():
    layer = sl.nn.SMMFeatures(1000, bands=[(8, 12), (25, 79)])
    time = torch.arange(20_000, dtype=torch.float64) / 1000
    hertz = np.array([6.0, 8, 10, 13, 30, 79, 100])
    found = layer.filtered(torch.sin(2 * torch.pi * torch.from_numpy(hertz)[:, None] * time))[..., 5000:15_000]
    for gains, band in zip(found.square().mean(2).mul(2).sqrt().detach(), [(8, 12), (25, 79)]):
        expected = signal.freqs(*signal.butter(3, band, "bandpass", analog=True), hertz)[1]
        np.testing.assert_allclose(gains, abs(expected), atol=1e-3)


def test_the_edges_gradient_is_that_of_central_differences():
    x = student(3, 4, 1200)
    layer = sl.nn.SMMFeatures(100, bands=[(10, 30)], window=6, stride=3).double()

    def loss(centre, width):
        features = torch.func.functional_call(layer, {"centre": centre, "width": width}, x)
        return features[..., 0].sum() + features[..., 1:].mean()

    assert torch.autograd.gradcheck(loss, (layer.centre, layer.width), eps=1e-2, rtol=2e-2)


def test_bad_windows_give_zeros_and_a_finite_gradient():
    x = torch.stack([student(5, 3, 1200, seed) for seed in range(3)]).float()
    x[0, 1, 30], x[1], x[2, 0] = torch.nan, 0, 0
    layer = sl.nn.SMMFeatures(100, bands=[(5, 20)], window=4, stride=4)
    features = layer(x.requires_grad_())
    assert (features[..., 0, :] == 0).all(2).tolist() == [[True, False, False], [True] * 3, [False] * 3]
    features.sum().backward()
    assert all(tensor.isfinite().all() for tensor in (features, x.grad, layer.centre.grad, layer.width.grad))


def test_any_parameters_give_bands_in_order_below_nyquist():
    layer = sl.nn.SMMFeatures(200)
    layer.centre.data, layer.width.data = torch.tensor([-5.0, 4]), torch.tensor([3.0, -4])
    low, high = layer.bands.T
    assert ((low > 0) & (low < high) & (high < 100)).all()


@pytest.mark.parametrize("bands", [[], [(12, 8)], [(25, 100)], [(0, 4)], [8, 12], ["alpha"]], ids=str)
def test_wrong_bands_are_refused(bands):
    with pytest.raises(sl.InputError, match="Nyquist frequency of 100 Hz"):
        sl.nn.SMMFeatures(200, bands=bands)


@pytest.mark.parametrize("learns", [True, False])
def test_training_moves_the_bands_only_if_asked(train, bids, learns):
    overrides = [f"data.root={bids}", "model=smmnet", f"model.learn_bands={learns}", *QUICK_SETTINGS["smmnet"]]
    _, folder = train(*overrides)
    bands = sl.load_detector(folder / "model.ckpt").model.features.bands.cpu()
    assert torch.allclose(bands, torch.tensor([[4.0, 7], [8, 12], [25, 79]])) != learns


@pytest.mark.parametrize("channels", [slice(None), slice(1)], ids=["all channels", "one channel"])
def test_windows_over_a_dropout_give_zeros(channels):
    x = torch.randn(5, 4000, generator=torch.Generator().manual_seed(0))
    x[channels, 1600:2800] = 7
    is_zero = (sl.nn.SMMFeatures(200, window=4)(x) == 0).flatten(1).all(1)
    assert is_zero.tolist() == [5 <= first <= 13 for first in range(17)]
