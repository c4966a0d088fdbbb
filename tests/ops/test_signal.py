import numpy as np
import pytest
import torch
from helpers import fake_cuda, needs_gpu
from scipy import linalg, signal

from seizure_lightning.ops import filters
from seizure_lightning.ops.bands import highest_rise
from seizure_lightning.ops.cca import bss_cca, threshold_at

NOISE = torch.from_numpy(np.random.default_rng(0).standard_normal((4, 30000)))


@pytest.mark.parametrize("band", filters.BANDS.values())
def test_filter_is_scipys_forwards_and_backwards_in_float32(band):
    sections = np.vstack(
        [signal.butter(3, band, "band", fs=500, output="sos"), signal.tf2sos(*signal.iirnotch(50, 30, 500))]
    )
    expected = signal.sosfiltfilt(sections, NOISE.numpy())[:, 5000:-5000]
    ours = filters.filter_bank(NOISE.float() + 30, [band], 500, [50])[0, :, 5000:-5000]
    assert np.abs(ours.numpy() - expected).max() < 1e-3 * expected.std()


@pytest.mark.parametrize("old,new", [(500, 256), (256, 500), (1000, 500), (399.6, 400)])
def test_resampling_keeps_a_sine_with_and_without_torchaudio(old, new, monkeypatch):
    def sine(rate, count):
        return 900 + torch.sin(2 * torch.pi * 31 * torch.arange(count).double() / rate)[None]

    ours = filters.resample(sine(old, 4000), old, new)
    torch.testing.assert_close(ours[:, 200:-200], sine(new, ours.shape[1])[:, 200:-200], atol=1e-3, rtol=0)
    monkeypatch.setattr(filters, "_torchaudio", lambda: None)
    torch.testing.assert_close(filters.resample(sine(old, 4000), old, new), ours, atol=1e-4, rtol=0)


def test_cca_is_the_generalised_eigenproblem_and_drops_muscle():
    time, mixing = np.arange(30000) / 500, np.random.default_rng(1).standard_normal((4, 4))
    brain = mixing[:, :2] @ np.stack([np.sin(2 * np.pi * 3 * time), np.sin(2 * np.pi * 7 * time)])
    x = brain + mixing[:, 2:] @ NOISE[:2].numpy()
    x -= x.mean(1, keepdims=True)
    now, past = x[:, 1:], x[:, :-1]
    squared, unmixing = linalg.eigh(now @ past.T @ np.linalg.solve(past @ past.T, past @ now.T), now @ now.T)
    expected = np.linalg.inv(unmixing.T) @ np.diag(np.sqrt(squared) >= 0.99) @ unmixing.T @ x
    ours = bss_cca(torch.from_numpy(x), 0.99).numpy()
    np.testing.assert_allclose(ours, expected, atol=1e-8)
    assert np.std(ours - brain) < 0.05 * brain.std()
    assert np.linalg.matrix_rank(bss_cca(NOISE, 0.99).numpy(), tol=1e-6) == 1
    assert threshold_at(500) == pytest.approx(0.99)
    assert threshold_at(250) == pytest.approx(2 * 0.99**2 - 1)


def preprocess(x):
    return filters.filter_bank(bss_cca(x, 0.9), [(8, 12)], 256, [50])


def test_preprocessing_stays_on_the_gpu():
    with fake_cuda() as empty:
        assert preprocess(empty(4, 5000)).device.type == "cuda"


@needs_gpu
def test_cuda_agrees_with_the_cpu():
    x = NOISE.cumsum(1)
    torch.testing.assert_close(
        preprocess(filters.resample(x.cuda(), 500, 256)).cpu(), preprocess(filters.resample(x, 500, 256))
    )


@pytest.mark.parametrize("old,new,samples", [(256, 128, 3001), (512, 128, 90), (200, 500, 777), (400, 250, 1024)])
def test_a_simple_ratio_is_resampled_as_the_library_would(old, new, samples, monkeypatch):
    x = torch.randn(2, 3, samples, generator=torch.Generator().manual_seed(0))
    by_frames = filters.resample(x, old, new)
    monkeypatch.setattr(filters, "_SIMPLE_RATIO", 0)
    torch.testing.assert_close(by_frames, filters.resample(x, old, new), atol=2e-5, rtol=0)


@pytest.mark.parametrize("lags", [1, 2, 25, 32, 51])
def test_the_highest_rise_is_that_of_a_running_minimum(lags):
    correlation = NOISE[:, : 7 * lags].reshape(lags, 4, 7)
    expected = (correlation.numpy() - np.minimum.accumulate(correlation.numpy())).max(0) / correlation[0].numpy()
    np.testing.assert_array_equal(highest_rise(correlation), expected)
