"""From screened windows to the kernel's arrays, and back. The host waits only for the windows' ranks."""

import contextlib

import torch
import triton
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.ops import student
from seizure_lightning.ops.linalg import eye_like, trace, whitening
from seizure_lightning.ops.smm.chunk import Windows, may_be_deficient
from seizure_lightning.ops.smm.derivatives import Sliding
from seizure_lightning.ops.smm.gpu import derivatives, solver
from seizure_lightning.ops.smm.result import Flag, SMMFit
from seizure_lightning.ops.smm.screening import Screened
from seizure_lightning.ops.smm.solver import Settings, thinning

#: Whether Triton's interpreter runs the kernel on the CPU, as it does if TRITON_INTERPRET=1 is set before its import.
INTERPRETED = not isinstance(solver.fit_window, triton.JITFunction)
#: By the size of the matrices: the samples that a program holds at once, and its warps.
SHAPES = {16: (32, 1), 32: (32, 1), 64: (32, 4), 128: (16, 8)}
GPU_BLOCK = 16
_REGISTERS = 255  # a thread; left to itself, the assembler would rather spill than take them all
#: The interpreter's time goes by its steps, whatever their size.
LARGE_STEPS = INTERPRETED
#: Beyond this, rounding the factor would move the scale by more than a step that counts as converged.
_MAX_CONDITION = {torch.float32: 1e6, torch.float64: 1e20}


def _size(channels: int) -> int:
    return next(size for size in SHAPES if size >= channels)


def options(size: int) -> dict[str, int]:
    """Returns what every kernel is compiled with, for matrices of this size."""
    tile, warps = SHAPES[size]
    return {
        "SIZE": size,
        "TILE": 2048 if LARGE_STEPS else tile,
        "num_warps": warps,
        "num_stages": 1,
        "maxnreg": _REGISTERS,
    }


def _on_gpu_of(tensor: Tensor) -> contextlib.AbstractContextManager:
    return torch.cuda.device(tensor.device) if tensor.is_cuda else contextlib.nullcontext()


def _padded(matrices: list[Tensor], count: int) -> Tensor:
    """Returns (windows, `count`, size, size), which begins with these matrices (windows, D, D) and is else zero."""
    spare = _size(matrices[0].shape[1]) - matrices[0].shape[1]
    return pad(torch.stack(matrices, dim=1), (0, spare, 0, spare, 0, count - len(matrices))).contiguous()


def _start(screened: Screened, rank_tolerance: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Returns each window's rank, and the factor, the root and the log determinant of a rough scale in its subspace."""
    doubtful = may_be_deficient(screened.covariance, rank_tolerance)  # the host waits for this
    identity = eye_like(screened.covariance).expand_as(screened.covariance)
    whole = (identity, identity, identity.select(1, 0) >= 0)
    found = whitening(screened.covariance[doubtful], tolerance=rank_tolerance)
    forward, back, kept = (default.index_copy(0, doubtful, own) for default, own in zip(whole, found))
    forward = forward.flip(1)  # the kernel wants the directions that hold data first
    back = back.flip(2)
    left_out = ~kept.flip(1)
    rough = forward @ (screened.shape * trace(screened.covariance).view(-1, 1, 1)) @ forward.mT
    lower = torch.linalg.cholesky_ex(rough + torch.diag_embed(left_out.double())).L
    inverse = torch.linalg.solve_triangular(lower, eye_like(lower).expand_as(lower), upper=False)
    variances = back.square().sum(1).masked_fill(left_out, 1) * lower.diagonal(dim1=1, dim2=2).square()
    return kept.sum(1), inverse @ forward, back @ lower, variances.log().sum(1)


def fit(windows: Windows, screened: Screened, settings: Settings) -> SMMFit:
    """Returns the windows' fits."""
    blocks = windows.blocks.joined(windows.members)
    count = len(blocks.starts)
    rank, factor, root, first_log_det = _start(screened, windows.rank_tolerance)
    size = _size(blocks.channels)
    matrices = _padded([factor, root], solver.MATRICES.value)
    is_fitted = screened.flag == Flag.UNCONVERGED
    results = matrices.new_zeros(count, solver.RESULTS.value)
    nu, mean_log, log_det, converged, pending, iterations = results.unbind(1)
    nu.fill_(settings.nu)
    pending.copy_(is_fitted)

    with _on_gpu_of(results):
        for dtype in settings.dtypes:  # in the second launch, a window that the first has fitted ends at once
            solver.fit_window[(count,)](
                *blocks,
                rank,
                matrices,
                matrices.new_empty((count, size, size), dtype=dtype),
                matrices.new_empty((count, blocks.length), dtype=dtype),
                results,
                thinning(blocks, 1, settings) if dtype == torch.float32 else 1,  # which may be what spoilt the first
                int(settings.accelerated),
                int(settings.nu > 0),
                min(settings.max_iter, torch.iinfo(torch.int32).max - 1),
                float(settings.tol),
                _MAX_CONDITION[dtype],
                BLOCK=min(size, 32) if LARGE_STEPS else GPU_BLOCK,
                **options(size),
            )

    root = matrices.select(1, solver.ROOT.value).narrow(1, 0, blocks.channels)
    nu = nu.masked_fill(~is_fitted, torch.nan)
    has_converged = converged > 0
    return SMMFit(
        nu=nu,
        scale=(root @ root.mT).masked_fill(~is_fitted.view(-1, 1, 1), torch.nan),
        log_likelihood=blocks.length * student.log_density(mean_log, nu, rank.double(), first_log_det + log_det),
        rank=rank,
        converged=has_converged,
        flag=screened.flag.masked_fill(has_converged, Flag.OK),
        iterations=iterations.long(),
    )


def curvature(sliding: Sliding, chosen: Tensor, factor: Tensor, form: Tensor) -> Tensor:
    """Does what `curvature` in `ops/smm/derivatives.py` does."""
    count, channels, _ = factor.shape
    size = _size(channels)
    matrices = _padded([factor, form @ factor], 3)
    out = factor.new_zeros(count, size, size)
    with _on_gpu_of(out):
        derivatives.curvature[(count,)](*sliding.blocks(), chosen.int(), matrices, out, **options(size))
    return out.narrow(1, 0, channels).narrow(2, 0, channels).double() / sliding.window


def pull(sliding: Sliding, chosen: Tensor, factor: Tensor, form: Tensor, shift: Tensor) -> Tensor:
    """Does what `pull` in `ops/smm/derivatives.py` does."""
    signals, channels, samples = sliding.signals.shape
    settings = options(_size(channels))
    tiles = triton.cdiv(samples, settings["TILE"])
    matrices = _padded([factor, form @ factor, factor.mT], 3)
    out = factor.new_empty(signals, tiles, settings["SIZE"], settings["TILE"])
    arguments = (sliding.stride, sliding.windows, tiles, chosen.int(), matrices, shift.contiguous(), out)
    with _on_gpu_of(out):
        derivatives.pull[(signals * tiles,)](*sliding.blocks(), *arguments, **settings)
    return out.narrow(2, 0, channels).transpose(1, 2).flatten(2).narrow(2, 0, samples).to(sliding.signals.dtype)
