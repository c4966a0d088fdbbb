"""`fit_smm`: the scale mixture model of EEG, fitted to many sliding windows at once."""

from typing import Any

import torch
from torch import Tensor

from seizure_lightning.errors import InputError, require_choice, require_number
from seizure_lightning.ops.inputs import as_number, as_tensor, has_tangent
from seizure_lightning.ops.smm import backends
from seizure_lightning.ops.smm.gradient import Fitted, gradient
from seizure_lightning.ops.smm.result import SMMFit
from seizure_lightning.ops.smm.skew import fit_skewed
from seizure_lightning.ops.smm.sliding import empty_fit, fit_windows
from seizure_lightning.ops.smm.solver import Settings
from seizure_lightning.ops.student import NU_MAX, NU_MIN

_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)
_WAITS_FOR_THE_HOST = (torch.Tag.cudagraph_unsafe,)  # so `torch.compile` keeps the ops out of its CUDA graphs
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
    skew: bool = False,
) -> Any:
    """Fits a zero-mean multivariate Student-t to each window by maximum likelihood (Furui et al., 2024).

    p(x) ∝ |Ψ|^(-1/2) (1 + xᵀΨ⁻¹x / ν)^(-(ν + D)/2), where D is the window's rank. A window that is non-finite,
    flat, partly flat or unconverged is flagged and leaves the others as they are.

    `nu`, `scale` and `log_likelihood` have an exact first derivative by `x`, which is zero for a flagged window.
    It is taken backwards: `jvp` and `jacfwd` are refused.

    Args:
        x: (..., channels, samples), on any device. With 16-bit floats, what their rounding hides is no rank.
        window: length in samples. None fits the whole signal, as one window.
        stride: samples between windows; by default `window`. A stride that divides the window is the fastest.
        nu: holds ν at this value, as at 1 for a Cauchy fit.
        method: "ecme" is accelerated. "em" is the paper's EM, which reaches the same maximum slowly.
        max_iter: 200 for "ecme" and 5000 for "em" and for `skew` by default.
        tol: sets the accuracy of 1/ν, the scale and the gradient. 3e-5 for "ecme" and 1e-7 for "em" by default.
            Below 1e-5 all is float64, and `gradcheck` needs 1e-10.
        chunk: windows worked on at once, which bounds the memory. By default it suits the device.
        backend: "cpu" is a fused kernel for tensors on the CPU, and "triton" one for up to 128 channels on a GPU. Both
            are compiled on their first use. "torch" is the plain form for any device. "auto" takes the fastest that
            can serve. It first checks and times the Triton kernel against the plain form. A named one runs, or raises.
        skew: also fits a mean and a skew, which follow any offset of `x`. It is far slower, and has no gradient.

    Returns:
        An `SMMFit`, or with `skew` a `SkewedFit`. The fields are shaped (..., windows), with axes of channels after
        that, and are float64 if `x` is.

    Examples:
        >>> fit = fit_smm(torch.randn(19, 10_000), window=7500, stride=500)
        >>> tuple(fit.nu.shape), tuple(fit.scale.shape)
        ((6,), (6, 19, 19))
    """
    require_choice("method", method, ["ecme", "em"])
    require_choice("backend", backend, ["auto", *backends.BACKENDS])
    x = as_tensor(x)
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
    max_iter = (200 if accelerated and not skew else 5000) if max_iter is None else max_iter
    tol = (3e-5 if accelerated else 1e-7) if tol is None else tol
    if not torch.compiler.is_compiling():
        for key, value, low in [("window", window, 2), ("stride", stride, 1), ("max_iter", max_iter, 0)]:
            require_number(key, value.item() if hasattr(value, "item") else value, low, whole=True)
        require_number("nu", 1 if nu is None else nu, NU_MIN, NU_MAX)
        require_number("chunk", 1 if chunk is None else chunk, 1, whole=True)
    if backend != "auto":
        backends.require(backend, x)
    x = x if x.dtype in _FLOATS else x.float()
    learns = x.requires_grad and torch.is_grad_enabled()
    if skew and (learns or backend not in ("auto", "torch")):
        raise InputError('skew=True has no gradient and no fused kernel. Pass x.detach(), and backend="auto".')

    if has_tangent(x):
        raise InputError("fit_smm has no forward-mode derivative. Use backward, torch.autograd.grad or torch.func.vjp.")

    settings = (accelerated, max_iter, tol, nu or 0.0)
    if skew:
        fit: Any = fit_skewed(x.detach(), window, stride, Settings(*settings), chunk or 0, backend)
    else:  # a gradient needs more digits of an ill-conditioned scale than float32 has
        fit = SMMFit(*_fit_smm(x, window, stride, *settings, chunk or 0, backend, learns))
    real = torch.promote_types(x.dtype, torch.float32)
    return type(fit)(*[field.to(real) if field.is_floating_point() else field for field in fit])


@torch.library.custom_op("seizure_lightning::fit_smm", mutates_args=(), tags=_WAITS_FOR_THE_HOST)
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
    is_exact: bool = False,
) -> Fields:
    settings = Settings(accelerated, max_iter, tol, nu)
    return tuple(fit_windows(x, window, stride, settings, chunk, backend, is_exact))  # type: ignore[return-value]


@_fit_smm.register_fake
def _(
    x: Tensor,
    window: int,
    stride: int,
    accelerated: bool,
    max_iter: int,
    tol: float,
    nu: float,
    chunk: int,
    backend: str = "auto",
    is_exact: bool = False,
) -> Fields:
    return tuple(empty_fit(x, window, stride, is_exact))  # type: ignore[return-value]


@torch.library.custom_op("seizure_lightning::fit_smm_backward", mutates_args=(), tags=_WAITS_FOR_THE_HOST)
def _fit_smm_backward(
    x: Tensor, fitted: list[Tensor], window: int, stride: int, tol: float, nu: float, chunk: int, backend: str
) -> Tensor:
    in_float64 = Fitted(*(field.double() if field.is_floating_point() else field for field in fitted))
    return gradient(x, window, stride, in_float64, Settings(True, 0, tol, nu), chunk, backend)


@_fit_smm_backward.register_fake
def _(x: Tensor, *others: object) -> Tensor:
    return x.new_empty(x.shape)


def _remember(ctx: Any, inputs: tuple, output: Fields) -> None:
    x, window, stride, _, _, tol, nu, chunk, backend, _ = inputs
    fit = SMMFit(*output)
    ctx.save_for_backward(x, fit.nu, fit.scale, fit.rank, fit.converged)
    ctx.arguments = (window, stride, tol, nu, chunk, backend)


def _backward(ctx: Any, of_nu: Tensor, of_scale: Tensor, of_log_likelihood: Tensor, *of_integers: Tensor) -> tuple:
    x, *fit = ctx.saved_tensors
    of_x = _fit_smm_backward(x, [*fit, of_nu, of_scale, of_log_likelihood], *ctx.arguments)
    return of_x, *[None] * (len(ctx.needs_input_grad) - 1)


_fit_smm.register_autograd(_backward, setup_context=_remember)
