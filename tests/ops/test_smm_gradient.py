"""The gradient of `fit_smm`, on every back end. Triton's runs on a GPU if there is one, and else in its interpreter."""

import pytest
import torch
from benchmarks.reference import unrolled_em
from helpers import fake_cuda, student

import seizure_lightning as sl
from seizure_lightning.ops import emissions
from seizure_lightning.ops.filters import BANDS, filter_bank
from seizure_lightning.ops.smm import derivatives

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BACKENDS = ["torch", "cpu", "triton"]


def mixed_loss(fit):
    """Of all three outputs, with weights that make their gradients alike in size."""
    ok = fit.converged
    log_scale = fit.scale[ok].flatten(1).norm(dim=1).log()
    return (1 / fit.nu[ok]).sum() + 0.1 * log_scale.sum() + 1e-6 * fit.log_likelihood[ok].sum()


def gradient(x, *arguments, backend, loss=mixed_loss, **settings):
    on_gpu = backend != "cpu" and torch.cuda.is_available()
    x = x.to("cuda" if on_gpu else "cpu").detach().requires_grad_()
    return torch.autograd.grad(loss(sl.fit_smm(x, *arguments, backend=backend, **settings)), x)[0].cpu()


def error(found, expected):
    return float((found - expected).norm() / expected.norm())


@pytest.mark.parametrize("backend", ["torch", "cpu"])
@pytest.mark.parametrize("nu", [None, 2.0])
def test_gradcheck(backend, nu):
    def outputs(x):
        return sl.fit_smm(x, 40, 15, nu=nu, tol=1e-12, backend=backend)[:3]

    assert torch.autograd.gradcheck(outputs, student(3, 3, 58).requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dim,nu", [(1, 3), (5, 1), (19, 8), (35, 100)])
def test_it_is_that_of_unrolled_em(backend, dim, nu):
    x = student(nu, dim, 900, dim).requires_grad_()
    inverse_nu, scale = unrolled_em(x, 60)
    expected = torch.autograd.grad(inverse_nu + 0.1 * scale.norm().log(), x)[0]
    found = gradient(x.float(), backend=backend, loss=lambda fit: (1 / fit.nu + 0.1 * fit.scale.norm().log()).sum())
    assert error(found, expected) < 1e-2


@pytest.mark.parametrize("band", BANDS)
def test_real_windows_on_a_deficient_montage_against_central_differences(shared, band):
    recording = sl.read_recording(next((shared / "data/siena/sub-PN03").rglob("*.edf")))
    x = filter_bank(torch.from_numpy(recording.read(40, 80)).double(), [BANDS[band]], 500)[0][:, 6000:14000]
    x = x - x.mean(0)
    backends = BACKENDS if band == "delta" else ["torch", "cpu"]  # Triton's interpreter is slow, and δ is the hardest
    found = {backend: gradient(x.float(), 7500, 500, backend=backend).double() for backend in backends}
    # Filtered EEG has weak directions, so the steps are mixtures of its own channels, which also keep its rank.
    generator = torch.Generator().manual_seed(0)
    steps = [x * torch.randn(x.shape[1], generator=generator), x.roll(37, 1), x * (x * found["cpu"]).sum(0)]
    steps = [1e-5 * step / step.norm() * x.norm() for step in steps]
    ends = [[mixed_loss(sl.fit_smm(x + sign * step, 7500, 500, tol=1e-11)) for sign in (1, -1)] for step in steps]
    expected = torch.stack([(up - down) / 2 for up, down in ends])
    for backend in backends:
        assert error(torch.stack([(found[backend] * step).sum() for step in steps]), expected) < 1e-2
        assert found[backend].sum(0).norm() < 1e-3 * found[backend].norm()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_flagged_window_gives_zeros_and_spares_the_others(backend):
    clean = student(5, count=2500).float()
    x = clean.clone()
    x[1, 490], x[:, 1000:1500], x[2, 2010:2100] = torch.nan, 0, 0
    found = gradient(x, 500, backend=backend, loss=lambda fit: (1 / fit.nu).sum() + fit.scale.square().sum())
    expected = gradient(clean, 500, backend=backend, loss=lambda fit: (1 / fit.nu).sum() + fit.scale.square().sum())
    by_window = found.view(4, 5, 500)
    assert (by_window[:, ::2] == 0).all()
    assert error(by_window[:, 1::2], expected.view(4, 5, 500)[:, 1::2]) < 1e-2


@pytest.mark.parametrize("backend", ["cpu", "triton"])
@pytest.mark.parametrize("cut", [(300, 100), (250, 330), (333, 171)], ids=str)
def test_batches_views_and_chunks_give_the_torch_forms(backend, cut):
    x = torch.stack([student(4, 5, 620, seed) for seed in range(2)]).float()[:, 1:, 7:]
    expected = gradient(x, *cut, backend="torch")
    assert error(gradient(x, *cut, backend=backend), expected) < 1e-2
    assert error(gradient(x, *cut, backend="cpu", chunk=1), expected) < 1e-2


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_window_that_float32_cannot_whiten(backend):
    x = student(5, 3, 900)
    x[2] = x[0] + 1e-4 * x[2]
    assert error(gradient(x, backend=backend), gradient(x, backend="torch", tol=1e-10)) < 1e-2


def test_nu_at_its_bound_is_a_constant():
    x = torch.rand(5, 3000, generator=torch.Generator().manual_seed(0)) - 0.5
    assert (gradient(x, backend="cpu", loss=lambda fit: fit.nu.sum()) == 0).all()


def test_only_the_signal_and_the_fit_are_kept_for_the_backward_pass():
    x, sizes = student(3, 4, 2000).requires_grad_(), []
    with torch.autograd.graph.saved_tensors_hooks(lambda saved: sizes.append(saved.numel()), lambda _: None):
        fit = sl.fit_smm(x, method="em")
    assert fit.iterations > 20
    assert sum(sizes) == x.numel() + 4 * 4 + 3


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_dtypes_and_values_do_not_depend_on_the_need_for_a_gradient(dtype):
    x = student(5).to(dtype)
    torch.testing.assert_close(sl.fit_smm(x.clone().requires_grad_(), 1000), sl.fit_smm(x, 1000), rtol=0, atol=0)
    assert gradient(x, 1000, backend="cpu").dtype == dtype


@pytest.mark.parametrize("name", ["fit_smm", "fit_smm_backward"])
def test_the_ops_stay_out_of_cuda_graphs(name):
    assert torch.Tag.cudagraph_unsafe in getattr(torch.ops.seizure_lightning, name).default.tags


def test_opcheck_and_compile():
    x = student(5, count=1200).float().requires_grad_()
    checks = torch.library.opcheck(torch.ops.seizure_lightning.fit_smm, (x, 600, 200, True, 50, 3e-5, 0.0, 0))
    assert set(checks.values()) == {"SUCCESS"}
    fit_smm = sl.fit_smm

    def loss(x):
        fit = fit_smm(x, 600, 200)
        return (1 / fit.nu).sum() + fit.scale.sum()

    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(torch.autograd.grad(compiled(x), x), torch.autograd.grad(loss(x), x))


def test_the_torch_passes_stay_on_the_gpu_without_a_sync():
    with fake_cuda() as empty:
        arguments = derivatives.Sliding(empty(2, 4, 500), 300, 100), empty(6, dtype=torch.bool), *[empty(6, 4, 4)] * 2
        outputs = [derivatives.curvature(*arguments), derivatives.pull(*arguments, empty(6))]
    assert {tensor.device.type for tensor in outputs} == {"cuda"}


FORWARD_MODES = {
    "jvp": lambda f, x: torch.func.jvp(f, (x,), (torch.ones_like(x),)),
    "jacfwd": lambda f, x: torch.func.jacfwd(f)(x),
    "hessian": lambda f, x: torch.func.hessian(f)(x),
}


@pytest.mark.parametrize("mode", FORWARD_MODES)
def test_a_forward_derivative_is_an_error_and_never_zero(mode):
    with pytest.raises((sl.InputError, RuntimeError), match=r"forward-mode|setup_context|jvp"):
        FORWARD_MODES[mode](lambda x: sl.fit_smm(x).nu.sum(), student(5, 2, 60))


def test_the_emissions_carry_a_forward_derivative():
    x = torch.randn(1, 2, 12_000, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    factor, mean = torch.eye(2).double().view(1, 1, 2, 2), torch.zeros(1, 1, 2, 1).double()
    _, tangent = torch.func.jvp(lambda x: emissions.distances(x, factor, mean), (x,), (torch.ones_like(x),))
    torch.testing.assert_close(tangent[0], 2 * x.sum(1))
