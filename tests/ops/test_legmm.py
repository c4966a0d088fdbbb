import numpy as np
import pytest
import torch
from benchmarks.case_legmm import peer_mixture
from helpers import eeg, fake_cuda, needs_gpu
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import logm
from vmdpy import VMD

from seizure_lightning import vmd
from seizure_lightning.features.legmm import LogEuclidean
from seizure_lightning.ops.gmm import embed, fit_gmm, split_by_size

EPOCHS = torch.from_numpy(eeg(seconds=48)[:3]).float().unfold(1, 800, 800).transpose(0, 1)


def test_vmd_matches_vmdpy():
    for x in EPOCHS[::4, 0]:
        modes, _, centres = VMD(x.double().numpy(), 2000, 0, 5, 0, 1, 1e-3)
        ours, order = vmd(x, max_sweeps=len(centres) - 1, tol=0), np.argsort(centres[-1])
        assert (
            np.linalg.norm(ours.modes.numpy() - modes[order], axis=1) / np.linalg.norm(modes[order], axis=1)
        ).max() < 0.01
        np.testing.assert_allclose(ours.frequencies, centres[-1][order], atol=1e-4)


@given(st.integers(300, 601), st.floats(1e-6, 1e6))
def test_vmd_parts_tones_at_any_length_and_in_any_unit(length, gain):
    tones = torch.cos(2 * torch.pi * torch.tensor([[0.02], [0.2]]) * torch.arange(length))
    out = vmd(gain * tones.sum(0), modes=2)
    torch.testing.assert_close(out.frequencies, torch.tensor([0.02, 0.2]), atol=2e-3, rtol=0)
    assert (out.modes / gain - tones)[:, 80:-80].abs().max() < 0.05


def test_a_signals_modes_do_not_depend_on_its_batch():
    x = EPOCHS.clone()
    x[0], x[1, 0, 5] = 0, torch.nan
    out = vmd(x)
    assert out.modes.shape == (12, 3, 5, 800)
    assert len(out.sweeps.unique()) > 2
    assert (out.modes[0] == 0).all()
    torch.testing.assert_close(out.modes[5, 1], vmd(x[5, 1]).modes, atol=0.01, rtol=0)


@pytest.mark.filterwarnings("ignore:Best performing")
@pytest.mark.parametrize("dtype,tolerance", [(torch.float64, 1e-8), (torch.float32, 1e-4)])
def test_the_mixture_matches_scikit_learn(dtype, tolerance):
    x = vmd(EPOCHS).modes[:, :, :3].flatten(1, 2).to(dtype)
    start = split_by_size(x, 3)
    for epoch, groups, weights, means, covariances in zip(x.double(), start.double(), *fit_gmm(x, start, 20, 1e-3)):
        peer, sd = peer_mixture(epoch.numpy(), groups.numpy(), 1e-3), epoch.std(1).numpy()
        np.testing.assert_allclose(means.numpy() / sd, peer.means_ / sd, atol=tolerance)
        np.testing.assert_allclose(weights, peer.weights_, atol=tolerance)
        np.testing.assert_allclose((covariances.numpy() - peer.covariances_) / np.outer(sd, sd), 0, atol=5 * tolerance)


def test_the_embedding():
    mean, covariance = np.array([1.0, -2]), np.array([[2.0, 1], [1, 3]])
    block = np.block([[covariance + np.outer(mean, mean), mean[:, None]], [mean, 1]])
    np.testing.assert_allclose(embed(torch.tensor(mean), torch.tensor(covariance)), logm(block) / 2, atol=1e-12)


@pytest.mark.parametrize("use,size", [("legmm", 30), ("lecm", 45)])
def test_the_papers_sizes_and_flat_epochs(use, size):
    x = EPOCHS.clone()
    x[0], x[1, 2], x[2, 0] = 0, 0, x[2, 1]
    features = LogEuclidean(use=use).describe(x)
    assert features.shape == (12, size)
    assert features.isfinite().all()


def test_they_stay_on_the_gpu():
    with fake_cuda() as empty:
        x = vmd(empty(4, 3, 100), max_sweeps=2, tol=0).modes.flatten(1, 2)
        assert embed(*fit_gmm(x, split_by_size(x, 3), 1)[1:]).is_cuda


@needs_gpu
def test_cuda_agrees_with_the_cpu():
    extractor = LogEuclidean(use="lecm")
    torch.testing.assert_close(extractor.describe(EPOCHS.cuda()).cpu(), extractor.describe(EPOCHS), atol=0.05, rtol=0)
