"""`fit_smm`: the scale mixture model of EEG, fitted to many sliding windows at once."""

import math

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.ops.inputs import as_number, as_tensor
from seizure_lightning.ops.linalg import rank_tolerance
from seizure_lightning.ops.precision import full_precision
from seizure_lightning.ops.smm.chunk import Chunk, SMMFit
from seizure_lightning.ops.smm.samples import Workspace
from seizure_lightning.ops.smm.solver import Settings, Solver, solve
from seizure_lightning.ops.student import NU_MAX, NU_MIN

_CPU_BYTES = 160 << 20
_MAX_PARTS, _MIN_BLOCK = 32, 16
_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
Fields = tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]


def fit_smm(
    x: Tensor,
    window: int | None = None,
    stride: int | None = None,
    *,
    nu: float | None = None,
    method: str = "ecme",
    max_iter: int | None = None,
    tol: float | None = None,
    chunk: int | None = None,
    backend: str = "auto",
) -> SMMFit:
    """Fits a zero-mean multivariate Student-t to each window by maximum likelihood (Furui et al., 2024).

    p(x) ∝ |Ψ|^(-1/2) (1 + xᵀΨ⁻¹x / ν)^(-(ν + D)/2), where D is the window's rank. A window that is non-finite,
    flat, partly flat or unconverged is flagged and leaves the others as they are. The fit has no gradient.

    Args:
        x: (..., channels, samples), on any device. With 16-bit floats, what their rounding hides is no rank.
        window: length in samples. None fits the whole signal, as one window.
        stride: samples between windows; by default `window`. A stride that divides the window is the fastest.
        nu: holds ν at this value, as at 1 for a Cauchy fit.
        method: "ecme" is accelerated. "em" is the paper's EM, which reaches the same maximum slowly.
        max_iter: 200 for "ecme" and 5000 for "em" by default.
        tol: stop when 1/ν moves by less. 3e-5 for "ecme" and 1e-7 for "em" by default; below 1e-5 all is float64.
        chunk: windows worked on at once, which bounds the memory. By default it suits the device.
        backend: "cpu" is a fused kernel for tensors on the CPU, which is compiled on its first use. "torch" is the
            plain form for any device. "auto" takes the faster one that can serve.

    Returns:
        Fields shaped (..., windows), and (..., windows, channels, channels) for `scale`; float64 if `x` is.
    """
    require_choice("method", method, ["ecme", "em"])
    require_choice("backend", backend, ["auto", "torch", "cpu"])
    x = as_tensor(x)
    if backend == "cpu" and not x.is_cpu:
        raise InputError(f'backend="cpu" cannot fit a tensor on {x.device}. Move it, or use backend="auto".')
    window, stride, nu, max_iter, tol, chunk = map(as_number, (window, stride, nu, max_iter, tol, chunk))
    if x.dim() < 2 or x.shape[-2] == 0 or x.is_complex():
        raise InputError(f"fit_smm needs a real tensor shaped (..., channels, samples), not {tuple(x.shape)}.")
    window = x.shape[-1] if window is None else window
    stride = window if stride is None else stride
    if not x.shape[-2] < window <= x.shape[-1]:
        raise InputError(
            f"A window of {window} samples does not suit {x.shape[-2]} channels of {x.shape[-1]} samples. It must be "
            "longer than the channel count and fit in the signal, which is shaped (..., channels, samples)."
        )
    accelerated = method == "ecme"
    max_iter = (200 if accelerated else 5000) if max_iter is None else max_iter
    tol = (3e-5 if accelerated else 1e-7) if tol is None else tol
    if not torch.compiler.is_compiling():
        for key, value, low in [("window", window, 2), ("stride", stride, 1), ("max_iter", max_iter, 0)]:
            require_number(key, value.item() if hasattr(value, "item") else value, low, whole=True)
        require_number("nu", 1 if nu is None else nu, NU_MIN, NU_MAX)
        require_number("chunk", 1 if chunk is None else chunk, 1, whole=True)
    x = x.detach() if x.dtype in _FLOATS else x.detach().float()
    return SMMFit(*_fit_smm(x, window, stride, accelerated, max_iter, tol, nu or 0.0, chunk or 0, backend))


def _outputs(x: Tensor, window: int, stride: int) -> SMMFit:
    x = x.new_empty((), dtype=torch.promote_types(x.dtype, torch.float32)).expand(x.shape)
    shape, dim = (*x.shape[:-2], (x.shape[-1] - window) // stride + 1), x.shape[-2]
    rank, converged, flag, iterations = (
        x.new_empty(shape, dtype=kind) for kind in (torch.int64, torch.bool, torch.int64, torch.int64)
    )
    return SMMFit(
        x.new_empty(shape), x.new_empty(*shape, dim, dim), x.new_empty(shape), rank, converged, flag, iterations
    )


def _block_length(window: int, stride: int) -> int:
    """The shortest worthwhile block that is whole strides long and tiles the window; else the window itself."""
    shortest = math.ceil(max(window / _MAX_PARTS, _MIN_BLOCK) / stride) * stride
    return next((length for length in range(shortest, window // 3 + 1, stride) if window % length == 0), window)


def _default_chunk(x: Tensor, window: int, length: int, forms_products: bool) -> int:
    dim = x.shape[-2]
    per_window = 32 * dim * length + 12 * window + 160 * dim * dim
    if length < window and forms_products:
        per_window += 2 * dim * (dim + 1) * (length + 2 * window // length)
    budget = torch.cuda.mem_get_info(x.device)[0] // 4 if x.is_cuda else _CPU_BYTES
    return max(1, budget // per_window)


def _solver(backend: str, x: Tensor) -> Solver:
    if backend == "torch" or not x.is_cpu:
        return solve
    from seizure_lightning.ops.smm.cpu import launch  # only now, since importing Numba takes a moment

    return launch.solve


def fit_windows(x: Tensor, window: int, stride: int, settings: Settings, chunk: int, backend: str = "torch") -> SMMFit:
    """Returns the fits of `fit_smm`, whose checked arguments these are, `chunk` windows at a time."""
    out = _outputs(x, window, stride)
    if out.nu.numel() == 0:
        return out
    tolerance = rank_tolerance(x.dtype)
    x = x.to(out.nu.dtype)
    per_signal, samples = out.nu.shape[-1], x.shape[-1]
    length = _block_length(window, stride)
    solver = _solver(backend, x)
    stretches = x.reshape(-1, *x.shape[-2:]).unfold(2, length, 1)
    offsets = torch.arange(0, window, length, device=x.device)
    # Windows that share blocks come together: by signal, then by their start's place within a block.
    index = torch.arange(out.nu.numel(), device=x.device)
    if stride < length < window:
        index = index[(index // per_signal * length + index % per_signal * stride % length).argsort(stable=True)]
    chunk = chunk or math.ceil(
        len(index) / max(1, round(len(index) / _default_chunk(x, window, length, solver is solve)))
    )
    workspace, done = Workspace(), 0
    while done < len(index):
        windows = index[done : done + chunk]
        try:
            source = windows // per_signal
            starts = (source * samples + windows % per_signal * stride).unsqueeze(1) + offsets
            starts, members = starts.unique(return_inverse=True)
            with full_precision(x.device):
                blocks = stretches[starts // samples, :, starts % samples]
                fit = Chunk(blocks, members, source, workspace, tolerance, solver).run(settings)
        except torch.OutOfMemoryError:
            if chunk == 1:
                raise
            workspace, chunk = Workspace(), max(1, len(windows) // 2)
            continue
        for whole, part in zip(out, fit):
            whole.view(-1, *part.shape[1:]).index_copy_(0, windows, part.to(whole.dtype))
        done += len(windows)
    return out


@torch.library.custom_op("seizure_lightning::fit_smm", mutates_args=())
def _fit_smm(
    x: Tensor,
    window: int,
    stride: int,
    accelerated: bool,
    max_iter: int,
    tol: float,
    nu: float,
    chunk: int,
    backend: str = "auto",
) -> Fields:
    return tuple(fit_windows(x, window, stride, Settings(accelerated, max_iter, tol, nu), chunk, backend))  # type: ignore[return-value]


@_fit_smm.register_fake
def _(x: Tensor, window: int, stride: int, *settings: object, **named_settings: object) -> Fields:
    """Returns the outputs' shapes, on which no other argument has any bearing."""
    return tuple(_outputs(x, window, stride))  # type: ignore[return-value]
