import mpmath
import numpy as np
import pytest
import torch
from helpers import student
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import seizure_lightning as sl
from seizure_lightning.ops.smm.skew import bessel_terms


def skewed(nu, skew, count, seed=0):
    rng = np.random.default_rng(seed)
    w = nu / rng.chisquare(nu, count)
    root = np.tril(np.full((len(skew), len(skew)), 0.4)) + 0.6 * np.eye(len(skew))
    x = 1 + np.outer(skew, w) + np.sqrt(w) * (root @ rng.standard_normal((len(skew), count)))
    return torch.from_numpy(x), root @ root.T


def log_likelihood(x, nu, scale, skew, mean):
    """The density as McNeil, Frey and Embrechts give it, with SciPy's Bessel function."""
    off, inverse, order = x.T - mean, np.linalg.inv(scale), (nu + len(x)) / 2
    distance = np.einsum("ni,ij,nj->n", off, inverse, off)
    s = np.sqrt((nu + distance) * (skew @ inverse @ skew))
    constant = (1 - order) * np.log(2) - special.gammaln(nu / 2) - len(x) / 2 * np.log(np.pi * nu)
    bessel = np.log(special.kve(order, s)) - s + order * np.log(s)
    tails = order * np.log1p(distance / nu)
    return (constant - np.linalg.slogdet(scale)[1] / 2 + bessel + off @ inverse @ skew - tails).sum()


@pytest.mark.parametrize("order", [0.8, 2.5, 12, 510])
def test_the_bessel_term_is_mpmaths(order):
    def h(log_a, order):
        s = 2 * mpmath.exp(log_a / 2)
        return mpmath.log(2 * mpmath.besselk(order, s)) + order * mpmath.log(s / 2) - mpmath.loggamma(order)

    log_a = torch.tensor([[-2.0, 0.3, 1.7, 4.0]], dtype=torch.float64)
    expected = [
        [float(mpmath.diff(h, (a, order + 1e-3), n)) for a in log_a[0].tolist()] for n in [(0, 0), (1, 0), (0, 1)]
    ]
    np.testing.assert_allclose(bessel_terms(torch.tensor([[order + 1e-3]]).double(), log_a)[0], expected, atol=2e-5)


@pytest.mark.parametrize("nu", [3, 10])
def test_it_recovers_planted_parameters(nu):
    skew = np.array([0.8, -0.5, 0.0])
    x, scale = skewed(nu, skew, 60_000)
    fit = sl.fit_smm(x.float(), skew=True)
    assert fit.converged.all()
    assert float(fit.nu) == pytest.approx(nu, rel=0.07)
    np.testing.assert_allclose(fit.skew[0], skew, atol=0.06)
    np.testing.assert_allclose(fit.mean[0], 1, atol=0.06)
    np.testing.assert_allclose(fit.scale[0], scale, atol=0.04)


@pytest.mark.parametrize("nu,held", [(1.5, None), (6, None), (25, None), (6, 4.0)])
def test_it_agrees_with_scipys_optimiser(nu, held):
    x, _ = skewed(nu, np.array([0.7, -0.3]), 1500)
    fit = sl.fit_smm(x, skew=True, nu=held)

    def model(p):
        root = np.array([[np.exp(p[1]), 0], [p[2], np.exp(p[3])]])
        return held or np.exp(p[0]), root @ root.T, p[4:6], p[6:]

    best = optimize.minimize(lambda p: -log_likelihood(x.numpy(), *model(p)) / 1500, [1.5, 0, 0, 0, 0.5, 0, 1, 1])
    found = [field[0].numpy() for field in (fit.nu, fit.scale, fit.skew, fit.mean)]
    assert float(fit.log_likelihood) == pytest.approx(log_likelihood(x.numpy(), *found), abs=0.01)
    assert float(fit.log_likelihood) == pytest.approx(-1500 * best.fun, abs=0.01)
    for ours, theirs in zip(found, model(best.x)):
        np.testing.assert_allclose(ours, theirs, rtol=0.02, atol=0.02)


@settings(max_examples=10)
@given(st.sampled_from([0.7, 3, 30, 1e6]), st.integers(1, 6), st.integers(0, 99))
def test_it_never_has_a_lower_likelihood_than_the_symmetric_fit(nu, dim, seed):
    x = student(nu, dim, 900, seed).float()
    plain, fit = sl.fit_smm(x, 500, 200), sl.fit_smm(x, 500, 200, skew=True)
    assert (fit.log_likelihood >= plain.log_likelihood)[plain.converged].all()


def test_batches_flags_and_a_deficient_montage():
    x, _ = skewed(5, np.array([0.7, -0.3]), 3000)
    mixing = torch.tensor([[0.6, 0], [0.8, 0], [0, 1]], dtype=torch.float64)
    batch = torch.stack([mixing @ x, 1e-6 * mixing @ x])
    batch[1, 0, 5] = torch.nan
    fit, alone = sl.fit_smm(batch, 1500, skew=True), sl.fit_smm(x, 1500, skew=True)
    assert fit.flag.tolist() == [[0, 0], [1, 0]]
    assert fit.skew[1, 0].isnan().all()
    torch.testing.assert_close(fit.skew[0], alone.skew @ mixing.T, atol=5e-3, rtol=0)
    torch.testing.assert_close(1e6 * fit.mean[1, 1], mixing @ alone.mean[1], atol=5e-3, rtol=0)
    torch.testing.assert_close(fit.log_likelihood[0], alone.log_likelihood, atol=0.01, rtol=0)


@pytest.mark.parametrize("x,backend", [(student(5).requires_grad_(), "auto"), (student(5), "cpu")])
def test_what_it_cannot_do_is_refused(x, backend):
    with pytest.raises(sl.InputError, match="no gradient and no fused kernel"):
        sl.fit_smm(x, skew=True, backend=backend)


@pytest.mark.parametrize("nu", [1.2, 5])
@pytest.mark.parametrize("is_average_reference", [False, True])
def test_an_offset_moves_the_mean_and_nothing_else(nu, is_average_reference):
    x = student(nu, count=6000)
    x = x - x.mean(0) if is_average_reference else x
    offsets = torch.tensor([1000.0, -300.0]).double()
    plain = sl.fit_smm(x, 3000, skew=True)
    moved = sl.fit_smm(x + offsets.repeat_interleave(3000), 3000, skew=True)
    assert moved.converged.all()
    assert moved.rank.tolist() == [3 if is_average_reference else 4] * 2
    torch.testing.assert_close(moved.nu, plain.nu, rtol=1e-3, atol=0)
    torch.testing.assert_close(moved.mean - offsets.unsqueeze(1), plain.mean, rtol=0, atol=1e-3)


@pytest.mark.parametrize("nu", [1.5, 6, 25])
def test_a_loose_tolerance_reports_the_likelihood_of_its_parameters(nu):
    x, _ = skewed(nu, np.array([0.7, -0.3]), 7500)
    rough, exact = sl.fit_smm(x, skew=True, tol=1e-3, nu=nu), sl.fit_smm(x, skew=True, nu=nu)
    found = [field[0].numpy() for field in (rough.nu, rough.scale, rough.skew, rough.mean)]
    assert float(rough.log_likelihood) == pytest.approx(log_likelihood(x.numpy(), *found), abs=1)
    assert float(rough.log_likelihood) == pytest.approx(float(exact.log_likelihood), abs=5)
