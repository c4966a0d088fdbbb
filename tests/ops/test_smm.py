import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from helpers import assert_matches_reference, fake_cuda, needs_gpu, student
from hypothesis import assume, given
from hypothesis import strategies as st
from numba.core import caching
from scipy import special, stats

import seizure_lightning as sl
from seizure_lightning.io import montage
from seizure_lightning.ops import jit
from seizure_lightning.ops.filters import BANDS, filter_bank
from seizure_lightning.ops.smm import chunk as smm_chunk
from seizure_lightning.ops.smm import screening, sliding
from seizure_lightning.ops.smm import solver as smm_solver
from seizure_lightning.ops.smm.blocks import Blocks
from seizure_lightning.ops.smm.cpu.nu import digamma
from seizure_lightning.ops.smm.result import Flag
from seizure_lightning.ops.smm.samples import OwnSamples, SharedBlocks, Workspace


@pytest.fixture(scope="module", params=["torch", "cpu"])
def fit_smm(request):
    return partial(sl.fit_smm, backend=request.param)


@given(
    st.sampled_from([0.5, 1, 3, 10, 80, 1e6]),
    st.integers(1, 8),
    st.integers(0, 99),
    st.sampled_from([(1000, 100), (900, 20), (801, 130), (500, 700), (600, 3)]),
)
def test_any_window_and_stride_reach_the_maximum(fit_smm, nu, dim, seed, cut):
    x = student(nu, dim, 1300, seed).float()
    fit = fit_smm(x, *cut)
    assume(nu >= 1 or not (fit.flag == Flag.DROPOUT).any())  # beside a spike of a million, the rest counts as flat
    assert len(fit.nu) == (1300 - cut[0]) // cut[1] + 1
    assert_matches_reference(fit, x, *cut, {0, len(fit.nu) // 2, len(fit.nu) - 1})


@pytest.mark.parametrize("method", ["ecme", "em"])
def test_likelihood_is_scipys(fit_smm, method):
    x = student(4)
    fit = fit_smm(x, method=method)
    assert_matches_reference(fit, x, 4000, 1, [0])
    expected = stats.multivariate_t(shape=fit.scale[0].numpy(), df=float(fit.nu)).logpdf(x.T).sum()
    assert float(fit.log_likelihood) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("nu", [1, 6, 200])
def test_em_never_lowers_the_likelihood(fit_smm, nu):
    x = student(nu, count=1500) * torch.linspace(1, 3, 1500)
    path = torch.stack([fit_smm(x, 900, 300, method="em", max_iter=n).log_likelihood for n in range(15)])
    assert (path.diff(dim=0) > -1e-7).all()
    assert (path[-1] > path[0]).all()


def test_light_tails_reach_the_upper_bound(fit_smm):
    fit = fit_smm(torch.rand(5, 6000, generator=torch.Generator().manual_seed(0)) - 0.5, 3000, 500)
    assert fit.converged.all()
    assert (fit.nu > 999).all()


def test_bad_windows_are_flagged_and_spare_their_neighbours(fit_smm):
    clean = student(5, count=12000).float()
    x = clean.clone()
    x[1, 1100], x[0, 1150] = torch.nan, torch.inf
    x[:, 3000:4500] = 0
    x[:, 6000:6100] = 7
    x[2, 9500:] = 0
    fit, expected = fit_smm(x, 1000, 250), fit_smm(clean, 1000, 250)
    flags = dict.fromkeys([1, 2, 3, 4], Flag.NON_FINITE) | dict.fromkeys([12, 13, 14], Flag.FLAT)
    flags |= dict.fromkeys([9, 10, 11, 15, 16, 17, 21, 22, 23, 24, 35, 36, 37], Flag.DROPOUT)
    assert fit.flag.tolist() == [flags.get(i, Flag.OK) for i in range(45)]
    assert fit.nu[~fit.converged].isnan().all()
    assert (fit.rank[38:] == 3).all()
    untouched = [i for i in range(35) if i not in flags]
    torch.testing.assert_close(1 / fit.nu[untouched], 1 / expected.nu[untouched], atol=1e-4, rtol=0)
    assert_matches_reference(fit, x, 1000, 250, [40])
    assert fit_smm(clean, max_iter=1).flag.item() == Flag.UNCONVERGED


def test_windows_of_equal_rank_in_different_subspaces(fit_smm):
    x = student(5, count=4000)
    x[0, :2000], x[1, 2000:] = 0, 0
    assert_matches_reference(fit_smm(x, 1000, 100), x, 1000, 100, [0, 30])


def test_batch_dimensions_and_units(fit_smm):
    x = torch.stack([student(nu, seed=nu) * 10.0**nu for nu in range(2, 8)]).float()
    fit = fit_smm(x.view(2, 3, 4, -1), 1000, 250)
    assert fit.scale.shape == (2, 3, 13, 4, 4)
    for together, alone in zip(fit.nu.flatten(0, 1), x):
        torch.testing.assert_close(1 / together, 1 / fit_smm(alone * 1e-12, 1000, 250).nu, atol=1e-4, rtol=0)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("case", ["average", "bipolar", "flat channel"])
def test_real_windows(fit_smm, shared, band, case):
    subject = {"average": "siena/sub-PN03", "bipolar": "chbmit/sub-chb06", "flat channel": "siena/sub-PN10"}[case]
    recording = sl.read_recording(next((shared / "data" / subject).rglob("*.edf")))
    rate, x = int(recording.sfreq), torch.from_numpy(recording.read(0, 130))
    if case == "bipolar":
        x = torch.from_numpy(montage.subspace(recording.channels, "bipolar")).T @ x
    x = filter_bank(x, [BANDS[band]], rate)[0]
    x = (
        x - x.mean(0) if case == "average" else x.index_fill(0, torch.tensor(4), 0) if case == "flat channel" else x
    ).float()
    fit = fit_smm(x, 15 * rate, rate)
    assert fit.converged.all()
    assert (fit.rank == 16).all()
    assert_matches_reference(fit, x, 15 * rate, rate, [5, 60, int(fit.iterations.argmax())])
    for other in (fit_smm(x, 15 * rate, rate, chunk=23), fit_smm(x * 1e-6, 15 * rate, rate)):
        assert (1 / fit.nu - 1 / other.nu).abs().max() <= 5e-4


@pytest.mark.parametrize("dim", [1, 2, 3, 5, 12, 13, 19, 32, 70])
@pytest.mark.parametrize("settings", [{}, {"nu": 1.0}, {"tol": 1e-7}, {"method": "em", "max_iter": 5}], ids=str)
def test_the_kernel_gives_the_torch_forms_fit(dim, settings):
    x = student(4, dim, 2200, dim) * torch.linspace(1, 2, 2200)
    fused, plain = (sl.fit_smm(x, 1000, 100, backend=backend, **settings) for backend in ("cpu", "torch"))
    assert torch.equal(fused.flag, plain.flag)
    assert torch.equal(fused.rank, plain.rank)
    torch.testing.assert_close(1 / fused.nu, 1 / plain.nu, atol=1e-4, rtol=0)
    torch.testing.assert_close(fused.log_likelihood, plain.log_likelihood, atol=0.05, rtol=0)
    assert ((fused.scale - plain.scale).norm(dim=(1, 2)) < 2e-3 * plain.scale.norm(dim=(1, 2))).all()


def test_the_kernel_slides_past_a_huge_artefact():
    x = student(8, 6, 6000)
    x[:, 2500:2800] *= 1e4
    x[2, 4000:4100] *= 1e5
    fit = sl.fit_smm(x.float(), 1000, 100, backend="cpu")
    assert fit.converged.all()
    assert_matches_reference(fit, x.float(), 1000, 100, [16, 18, 25, 27, 28, 31, 40, 41])


@pytest.mark.parametrize(
    "height,spikes,channels", [(10, 20, 17), (30, 100, 1), (100, 6, 1), (1000, 20, 17), (9, 300, 1)]
)
@pytest.mark.parametrize("stride", [500, 7500])
def test_rare_spikes_that_no_subsample_sees(height, spikes, channels, stride):
    generator = torch.Generator().manual_seed(height)
    x = torch.randn(17, 22_500, generator=generator)
    between_the_subsample = 10 * torch.randint(2250, (spikes,), generator=generator)
    x[:channels, between_the_subsample] += height * torch.randn(channels, spikes, generator=generator)
    found, exact = sl.fit_smm(x, 7500, stride), sl.fit_smm(x, 7500, stride, backend="torch", tol=1e-6)
    assert found.converged.all()
    torch.testing.assert_close(1 / found.nu, 1 / exact.nu, atol=5e-4, rtol=0)
    assert ((found.scale - exact.scale).norm(dim=(1, 2)) < 3e-3 * exact.scale.norm(dim=(1, 2))).all()
    torch.testing.assert_close(found.log_likelihood, exact.log_likelihood, atol=0.5, rtol=0)


@pytest.mark.parametrize("settings", [{}, {"nu": 1.0}, {"tol": 1e-7}], ids=str)
def test_an_oversampled_signal_takes_few_full_passes(settings):
    x = filter_bank(student(2, 6, 40_000), [(2, 12)], 500)[0]
    found, plain = (sl.fit_smm(x, 6000, 500, backend=backend, **settings) for backend in ("cpu", "torch"))
    assert found.iterations.sum() < 0.5 * plain.iterations.sum()
    torch.testing.assert_close(1 / found.nu, 1 / plain.nu, atol=1e-3, rtol=0)
    assert ((found.scale - plain.scale).norm(dim=(1, 2)) < 5e-3 * plain.scale.norm(dim=(1, 2))).all()


def test_a_subsample_without_rank_is_given_up():
    x = student(5, 4, 6000).float()
    x[3, 5::11] = x[2, 5::11]  # in the subsample, two channels are the same
    assert_matches_reference(sl.fit_smm(x, backend="cpu"), x, 6000, 1, [0])


def test_no_bit_of_the_kernels_fit_depends_on_the_threads(monkeypatch):
    x, fits = student(5, count=9000).float(), []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        fits.append(sl.fit_smm(x, 1000, 100, backend="cpu"))
    torch.testing.assert_close(*fits, rtol=0, atol=0)


@pytest.mark.parametrize("view", [lambda x: x[::2, 1:, 7:], lambda x: x[..., ::2], lambda x: x[:1].expand(2, -1, -1)])
def test_a_view_is_fitted_like_its_copy(fit_smm, view):
    x = view(torch.stack([student(4, seed=seed) for seed in range(3)]).float())
    torch.testing.assert_close(fit_smm(x, 1000, 250), fit_smm(x.contiguous(), 1000, 250))


def test_the_kernels_digamma_is_scipys():
    points = np.geomspace(0.02, 600, 50)
    np.testing.assert_allclose([digamma.py_func(x) for x in points], special.digamma(points), rtol=0, atol=1e-11)


def test_a_named_back_end_never_falls_back():
    with fake_cuda() as empty, pytest.raises(sl.InputError, match="cannot fit a tensor on cuda"):
        sl.fit_smm(empty(4, 900), backend="cpu")


@pytest.mark.parametrize("accelerated", [True, False])
@pytest.mark.parametrize("overlapping", [True, False])
def test_an_iteration_stays_on_the_gpu_without_a_sync(accelerated, overlapping):
    with fake_cuda() as empty:
        workspace, members = Workspace(), empty(6, 5, dtype=torch.int64)
        samples = (
            SharedBlocks(empty(10, 4, 100), members, workspace)
            if overlapping
            else OwnSamples(empty(6, 4, 500), workspace)
        )
        state = smm_solver.start(empty(6, 4, 4, dtype=torch.float64), empty(6, 4, dtype=torch.bool))
        settings = smm_solver.Settings(accelerated, 1, 1e-4)
        estimate, _, weights, factor = smm_solver.evaluate(samples, state, 0, settings, workspace)
        state = smm_solver.update(samples, state, estimate, weights, factor, settings)
        blocks = Blocks(empty(4000), empty(10, dtype=torch.int64), 4, 1000, 100)
        outputs = [*state, *estimate, *screening.screen(blocks, members), *sl.fit_smm(empty(4, 900), 300)]
    assert {tensor.device.type for tensor in outputs} == {"cuda"}


def test_every_tensor_is_made_on_the_inputs_device():
    """The whole op, with its branches on data: a tensor made without a device would land on `meta` and fail."""
    x = student(5).float()
    x[0, :2000], x[1, 2000:] = 0, 0
    expected = sl.fit_smm(x, 1000, 10, backend="torch")
    with torch.device("meta"):
        nu = sliding.fit_windows(x, 1000, 10, smm_solver.Settings(True, 200, 3e-5), 0).nu
    torch.testing.assert_close(nu, expected.nu, equal_nan=True)


def test_the_chunk_is_halved_when_memory_runs_out(monkeypatch):
    x, run = student(5).float(), smm_chunk.Chunk.run
    expected = sl.fit_smm(x, 1000, 100).nu

    def small_device(chunk, settings):
        if len(chunk.windows.members) > 4:
            raise torch.OutOfMemoryError
        return run(chunk, settings)

    monkeypatch.setattr(smm_chunk.Chunk, "run", small_device)
    torch.testing.assert_close(sl.fit_smm(x, 1000, 100).nu, expected, rtol=1e-3, atol=0)


@needs_gpu
def test_cuda_agrees_with_the_cpu():
    x = student(5, 19, 30000).float()
    torch.testing.assert_close(
        1 / sl.fit_smm(x.cuda(), 7500, 500).nu.cpu(), 1 / sl.fit_smm(x, 7500, 500).nu, atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(
    "arguments",
    [{"window": 5000}, {"window": 3}, {"stride": 0}, {"method": "newton"}, {"window": 15.5}, {"backend": "c"}],
)
def test_wrong_arguments(arguments):
    with pytest.raises(sl.InputError):
        sl.fit_smm(student(5), **arguments)


def test_a_kernel_runs_where_its_code_cannot_be_cached(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])  # as in a read-only install without a home folder
    assert jit.kernel(lambda x: x + 1)(1) == 2


def test_the_kernels_vectors_are_those_of_numbas_target():
    """Numba's cache goes by the target. With the host's width, code for another width would write out of bounds."""
    program = "from seizure_lightning.ops.smm.cpu.instructions import VECTOR_BYTES; assert VECTOR_BYTES == 16"
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)


def test_rare_spikes_in_white_noise_take_few_passes():
    x = torch.randn(17, 30_000, generator=torch.Generator().manual_seed(0))
    x[:, ::3010] *= 10
    fit = sl.fit_smm(x, 7500, 500, backend="cpu")
    assert fit.iterations.float().mean() < 3
    assert_matches_reference(fit, x, 7500, 500, [1, 20])
