"""The Triton kernel: on a GPU if there is one, and else in Triton's interpreter, which conftest.py turns on."""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from benchmarks.counting import as_on_a_gpu
from helpers import assert_matches_reference, fake_cuda, student

import seizure_lightning as sl
from seizure_lightning.errors import DataWarning
from seizure_lightning.ops.filters import BANDS, filter_bank
from seizure_lightning.ops.smm import backends

triton = pytest.importorskip("triton", reason="needs Triton")
tl, interpreter = map(pytest.importorskip, ["triton.language", "triton.runtime.interpreter"])
launch, passes, small = (
    pytest.importorskip(f"{backends.__package__}.gpu.{name}") for name in ("launch", "passes", "small")
)
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, on the branch that a `where` drops


def fused(x, *arguments, **settings):
    fit = sl.fit_smm(x.to(DEVICE), *arguments, backend="triton", **settings)
    return type(fit)(*(field.cpu() for field in fit))


@pytest.mark.parametrize("dim", [1, 2, 3, 7, 16, 17, 33, 128])
def test_any_channel_count_reaches_the_maximum(dim):
    length = 700 + 9 * dim
    nu = 3 if dim == 128 else [0.7, 3, 12, 1e6][dim % 4]  # so few samples do not carry 128 channels with heavier tails
    x = student(nu, dim, length, dim).float()
    assert_matches_reference(fused(x), x, length, 1, [0])


def test_the_tiles_of_a_gpu_and_a_view_into_a_larger_tensor(monkeypatch):
    monkeypatch.setattr(launch, "LARGE_STEPS", False)
    x = student(4, 38, 340).float().to(DEVICE)[1::2, 3:]
    assert_matches_reference(fused(x, 333), x.cpu(), 333, 333, [0])


@pytest.mark.parametrize("settings", [{}, {"nu": 1.3}, {"tol": 1e-7}, {"method": "em", "max_iter": 3}], ids=str)
def test_it_takes_the_torch_forms_steps(settings):
    x = student(4, 5, 1100) * torch.linspace(1, 2, 1100) * 1e-9
    found, plain = fused(x, 1000, 100, **settings), sl.fit_smm(x, 1000, 100, backend="torch", **settings)
    assert torch.equal(found.flag, plain.flag)
    assert (found.iterations - plain.iterations).abs().max() <= 1
    torch.testing.assert_close(1 / found.nu, 1 / plain.nu, atol=1e-4, rtol=0)
    torch.testing.assert_close(found.log_likelihood, plain.log_likelihood, atol=0.05, rtol=0)
    torch.testing.assert_close(found.scale, plain.scale, atol=2e-3 * float(plain.scale.max()), rtol=0)


def test_flags_and_ranks_are_the_torch_forms():
    x = student(5, count=3000).float()
    x[1, 100], x[:, 600:1200], x[:, 1300:1400], x[2, 1800:2400] = torch.nan, 0, 7, 0
    found, plain = fused(x, 600), sl.fit_smm(x, 600, backend="torch")
    assert found.flag.tolist() == [1, 2, 3, 0, 0]
    assert torch.equal(found.rank, plain.rank)
    assert all(field[:3].isnan().all() for field in found[:3])
    assert_matches_reference(found, x, 600, 600, [3, 4])


def test_what_float32_cannot_whiten_is_fitted_in_float64():
    x = student(5, 3, 900)
    x[2] = x[0] + 1e-4 * x[2]
    found, plain = fused(x), sl.fit_smm(x, backend="torch")
    assert_matches_reference(found, x, 900, 1, [0])
    torch.testing.assert_close(found.scale.det(), plain.scale.det(), rtol=5e-3, atol=0)
    assert found.iterations <= plain.iterations + 2  # one is in float32, which gives up at once


def test_a_long_window_takes_fewer_full_passes_and_sees_spikes_between_those_samples():
    smooth = filter_bank(student(2, 4, 6000), [(2, 12)], 500)[0].float()
    assert fused(smooth).iterations < sl.fit_smm(smooth, backend="torch").iterations
    spiky = torch.randn(4, 6000, generator=torch.Generator().manual_seed(0))
    spiky[1, 1::1100] += 40
    assert_matches_reference(fused(spiky), spiky, 6000, 1, [0])


@pytest.mark.parametrize("band", ["delta", "gamma"])
def test_real_windows_on_a_deficient_montage(shared, band):
    recording = sl.read_recording(next((shared / "data/siena/sub-PN03").rglob("*.edf")))
    x = filter_bank(torch.from_numpy(recording.read(0, 130)), [BANDS[band]], 500)[0][:, 26000:33500]
    x = (x - x.mean(0)).float()
    assert_matches_reference(fused(x), x, 7500, 1, [0])


def test_a_thousand_windows_take_few_launches_and_syncs():
    x = student(5, 3, 101_400).float()
    with as_on_a_gpu("triton") as counts:
        sl.fit_smm(x, 1500, 100)
    assert counts["windows"] == 1000
    assert 2 < counts["launches"] <= 200
    assert counts["syncs"] <= 5


def test_it_compiles_for_a_gpu_without_spills_and_with_few_instructions(tmp_path):
    program = """
import torch
from benchmarks.compiled import *
for variant in [("curvature", 80, 128, torch.float32), ("pull", 90, 16, torch.float64), ("fit", 89, 32, torch.float32)]:
    compiled = compile_for(*variant)
    assert compiled.spills == 0, variant
assert 10 < instructions_for_sample(compiled) < 60
assert windows_at_once(compiled, 100 << 10) >= 2
"""
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[2] / "scripts", check=True
    )


@pytest.fixture
def unchecked():
    backends.triton_works.cache_clear()
    yield
    backends.triton_works.cache_clear()


def test_the_kernel_passes_its_check(unchecked):
    assert backends.triton_works(DEVICE, torch.float32, 16)


@pytest.mark.parametrize("fault", ["cannot run", "disagrees"])
def test_a_faulty_kernel_gives_one_warning_and_a_named_one_raises(unchecked, monkeypatch, fault):
    def faulty(windows, screened, settings):
        if fault == "cannot run":
            raise RuntimeError("no ptxas")
        fit = backends._fit_with_torch(windows, settings, backends.Workspace())
        return fit._replace(nu=fit.nu * 1.02)

    monkeypatch.setattr(launch, "fit", faulty)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        assert not any(backends.triton_works(DEVICE, torch.float32, 16) for _ in range(2))
    assert [fault in str(warning.message) for warning in caught] == [True]
    if fault == "cannot run":
        with pytest.raises(RuntimeError, match="no ptxas"):
            fused(student(5))


@pytest.mark.parametrize(
    "channels,works,is_faster,expected",
    [(128, True, True, "triton"), (32, False, True, "torch"), (32, True, False, "torch"), (129, True, True, "torch")],
)
def test_what_auto_takes_on_a_gpu(monkeypatch, channels, works, is_faster, expected):
    monkeypatch.setattr(backends, "triton_is_faster", lambda *arguments: is_faster)
    monkeypatch.setattr(backends, "triton_works", lambda *arguments: works)
    with fake_cuda() as empty:
        assert backends.choose("auto", empty(channels, 900)) is backends.BACKENDS[expected]


@pytest.mark.parametrize("slow", ["_fit_with_triton", "_fit_with_torch"])
def test_the_timing_finds_the_slower_form(monkeypatch, slow):
    clock = [0.0]
    fit_with_torch = backends._fit_with_torch

    def taking(seconds):
        def fit(*arguments):
            clock[0] += seconds
            return fit_with_torch(*arguments)

        return fit

    monkeypatch.setattr(backends, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(backends, "_TIMED_ENTRIES", 1024)
    for name in ("_fit_with_triton", "_fit_with_torch"):
        monkeypatch.setattr(backends, name, taking(2 if name == slow else 1))
    assert backends.triton_is_faster.__wrapped__(DEVICE, torch.float32, 16) == (slow == "_fit_with_torch")


@triton.jit
def _multiply(left, right, out, PART: tl.constexpr):
    places = small.block(0, 0, 32, 32)
    tl.store(out + places, passes.product(tl.load(left + places), tl.load(right + places), PART))


@pytest.mark.parametrize("part", ["float32", "float16"])
def test_a_product_in_parts_keeps_the_digits_of_float32(part, monkeypatch):
    if launch.INTERPRETED:  # which would otherwise use digits that tensor cores drop
        dot = interpreter.InterpreterBuilder.create_dot

        def rough(value):
            data = value.data.astype("f4").view("i4") & -(1 << 13)
            return interpreter.TensorHandle(data.view("f4"), tl.float32)

        monkeypatch.setattr(
            interpreter.InterpreterBuilder, "create_dot", lambda own, a, b, *rest: dot(own, rough(a), rough(b), *rest)
        )
    left, right, out = 100 * torch.randn(3, 32, 32, generator=torch.Generator().manual_seed(0)).to(DEVICE)
    _multiply[(1,)](left, right, out, getattr(tl, part))
    exact = left.double() @ right.double()
    assert (out - exact).norm() < 1e-6 * exact.norm()


def test_a_named_kernel_refuses_what_it_cannot_fit(monkeypatch):
    with pytest.raises(sl.InputError, match="up to 128 channels"):
        fused(student(5, 129))
    monkeypatch.setattr(launch, "INTERPRETED", False)
    with pytest.raises(sl.InputError, match="cannot fit a tensor on cpu"):
        sl.fit_smm(student(5), backend="triton")
