"""The three back ends of `fit_smm`, and the choice among them. Numba and Triton are imported only when needed."""

import time
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, warn
from seizure_lightning.ops.smm import derivatives, solver
from seizure_lightning.ops.smm.blocks import Blocks
from seizure_lightning.ops.smm.chunk import Chunk, Windows
from seizure_lightning.ops.smm.derivatives import Passes, Sliding
from seizure_lightning.ops.smm.result import SMMFit
from seizure_lightning.ops.smm.samples import Workspace
from seizure_lightning.ops.smm.screening import screen
from seizure_lightning.ops.smm.solver import Settings

TRITON_SIZES = (16, 32, 64, 128)  #: the Triton kernel is compiled for matrices of these sizes, and pads a smaller one
_CHECK_WINDOW = 301  # samples for each 16 channels, which fill no whole number of tiles
# The timed windows are 15 s at 250 Hz, a second apart, and as many as keep the torch form within about a gigabyte.
_TIMED_PARTS = 15
_TIMED_STRIDE = 250
_TIMED_ENTRIES = 1 << 19  # of all their scales


class Backend(NamedTuple):
    """One way to fit a chunk of windows."""

    fit: Callable[[Windows, Settings, Workspace], SMMFit]
    passes: Callable[[], Passes]  #: returns those of its gradient
    forms_products: bool  #: whether it holds the products of all pairs of channels in memory


def _fit_with_torch(windows: Windows, settings: Settings, workspace: Workspace) -> SMMFit:
    return Chunk(windows, screen(windows.blocks, windows.members), solver.solve, workspace).run(settings)


def _fit_with_numba(windows: Windows, settings: Settings, workspace: Workspace) -> SMMFit:
    from seizure_lightning.ops.smm.cpu import launch

    screened = screen(windows.blocks, windows.members, launch.summarise)
    return Chunk(windows, screened, launch.solve, workspace).run(settings)


def _fit_with_triton(windows: Windows, settings: Settings, workspace: Workspace) -> SMMFit:
    from seizure_lightning.ops.smm.gpu import launch

    return launch.fit(windows, screen(windows.blocks, windows.members), settings)


def _triton_size(channels: int) -> int:
    return next(size for size in TRITON_SIZES if size >= channels)


def _fused_passes(package: str) -> Passes:
    launch = import_module(f"seizure_lightning.ops.smm.{package}.launch")
    return Passes(launch.curvature, launch.pull)


BACKENDS = {
    "torch": Backend(_fit_with_torch, lambda: Passes(derivatives.curvature, derivatives.pull), forms_products=True),
    "cpu": Backend(_fit_with_numba, partial(_fused_passes, "cpu"), forms_products=False),
    "triton": Backend(_fit_with_triton, partial(_fused_passes, "gpu"), forms_products=False),
}


def choose(name: str, x: Tensor) -> Backend:
    """Returns the back end `name`, or for "auto" the fastest that can fit the signals `x`."""
    channels = x.shape[-2]
    if name == "auto" and x.is_cuda and channels <= max(TRITON_SIZES):
        kernel = (x.device, x.dtype, _triton_size(channels))
        must_repeat = torch.are_deterministic_algorithms_enabled()  # and a timing might not
        return BACKENDS["triton" if triton_works(*kernel) and (must_repeat or triton_is_faster(*kernel)) else "torch"]
    if name == "auto":
        return BACKENDS["cpu" if x.is_cpu else "torch"]
    return BACKENDS[name]


def require(name: str, x: Tensor) -> None:
    """Raises if the back end `name` cannot fit the signals `x`."""
    if name == "cpu" and not x.is_cpu:
        raise InputError(f'backend="cpu" cannot fit a tensor on {x.device}. Move it, or use backend="auto".')
    if name == "triton":
        _require_triton(x)


def _require_triton(x: Tensor) -> None:
    if x.shape[-2] > max(TRITON_SIZES):
        raise InputError(
            f'backend="triton" takes up to {max(TRITON_SIZES)} channels, not {x.shape[-2]}. Use backend="auto".'
        )
    if torch.compiler.is_compiling():  # it cannot follow the imports below, and the kernel itself would raise
        return
    if find_spec("triton") is None:
        raise InputError('backend="triton" needs Triton, which comes with torch for CUDA on Linux. Use backend="auto".')
    from seizure_lightning.ops.smm.gpu import launch

    if not x.is_cuda and not launch.INTERPRETED:
        raise InputError(
            f'backend="triton" cannot fit a tensor on {x.device}. Move it to a GPU, or use backend="auto". '
            "To try the kernel slowly without a GPU, start Python with TRITON_INTERPRET=1."
        )


@cache
def triton_works(device: torch.device, dtype: torch.dtype, size: int) -> bool:
    """Returns whether the Triton kernel of this size gives the torch form's fit, and warns once if it does not."""
    fault = _triton_fault(device, dtype, size)
    if fault is not None:
        warn(f'The Triton kernel {fault} on {device}, so the slower torch form is used. backend="torch" skips this.')
    return fault is None


@cache
def triton_is_faster(device: torch.device, dtype: torch.dtype, size: int) -> bool:
    """Returns whether the Triton kernel of this size beats the torch form on this GPU, which it times once."""
    count = _TIMED_ENTRIES // size**2
    each = torch.arange(count + _TIMED_PARTS - 1, device=device)
    signals = _student_noise(1, size * 3 // 4, len(each) * _TIMED_STRIDE).to(device, dtype)
    blocks = Blocks.of(signals, each * 0, each * _TIMED_STRIDE, _TIMED_STRIDE)
    windows = Windows(blocks, each.unfold(0, _TIMED_PARTS, 1), each.new_zeros(count), rank_tolerance=1e-10)

    def seconds(fit: Callable[[Windows, Settings, Workspace], SMMFit]) -> float:
        start = time.perf_counter()
        fit(windows, Settings(accelerated=True, max_iter=50, tol=3e-5), Workspace()).nu.cpu()  # which waits for the GPU
        return time.perf_counter() - start

    try:
        of_triton, of_torch = (min(seconds(fit), seconds(fit)) for fit in (_fit_with_triton, _fit_with_torch))
    except torch.OutOfMemoryError:  # the kernel needs far less
        return True
    return of_triton < of_torch


def _student_noise(signals: int, channels: int, samples: int) -> Tensor:
    """Returns Student-t noise with ν = 4 on the CPU, shaped (signals, channels, samples)."""
    noise = torch.randn(signals, channels + 4, samples, generator=torch.Generator().manual_seed(0), device="cpu")
    normal, divisors = noise.split([channels, 4], dim=1)
    return normal / divisors.norm(dim=1, keepdim=True)


def _triton_fault(device: torch.device, dtype: torch.dtype, size: int) -> str | None:
    """Tries one compiled size of the kernel in both precisions, and returns what is wrong with it, if anything."""
    length = _CHECK_WINDOW * size // 16
    signals = _student_noise(2, size - 1, length).to(device, dtype)
    source = torch.arange(len(signals), device=device)
    blocks = Blocks.of(signals, source, torch.zeros_like(source), length)
    windows = Windows(blocks, source.unsqueeze(1), source, rank_tolerance=1e-10)

    for tol in (3e-5, 1e-6):
        settings = Settings(accelerated=True, max_iter=50, tol=tol)
        expected = _fit_with_torch(windows, settings, Workspace())
        try:
            found = _fit_with_triton(windows, settings, Workspace())
            agrees = _agree(found, expected) and _passes_agree(signals, settings.dtypes[0])
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # an import, a compiler and a driver each fail in their own ways
            last_line = str(error).strip().rpartition("\n")[2]
            return f"cannot run ({type(error).__name__}: {last_line})"
        if not agrees:
            return "disagrees with the torch form"
    return None


def _passes_agree(signals: Tensor, dtype: torch.dtype) -> bool:
    """Returns whether the Triton passes of the gradient give the torch form's results."""
    sliding = Sliding(signals, signals.shape[2] - 50, 50)
    matrix = torch.ones(signals.shape[1], signals.shape[1], dtype=dtype, device=signals.device).tril().expand(4, -1, -1)
    arguments = (sliding, matrix.new_ones(4, dtype=torch.bool), matrix / 100, matrix + matrix.mT)
    found, expected = (
        torch.cat([passes.curvature(*arguments).flatten(), passes.pull(*arguments, matrix.new_ones(4)).flatten()])
        for passes in (BACKENDS["triton"].passes(), BACKENDS["torch"].passes())
    )
    return bool((found - expected).norm() < 1e-3 * expected.norm())


def _agree(found: SMMFit, expected: SMMFit) -> bool:
    """Returns whether two fits are the same within the accuracy that `fit_smm` promises."""
    same_nu = (1 / found.nu - 1 / expected.nu).abs() < 1e-3
    same_scale = (found.scale - expected.scale).norm(dim=(1, 2)) < 5e-3 * expected.scale.norm(dim=(1, 2))
    same_likelihood = (found.log_likelihood - expected.log_likelihood).abs() < 0.1
    return bool((same_nu & same_scale & same_likelihood & (found.flag == expected.flag)).all())
