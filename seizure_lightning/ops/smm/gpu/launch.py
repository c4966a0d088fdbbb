"""From screened windows to the kernel's arrays, and back. No step here depends on a value, so the host never asks."""

import contextlib

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.nn.functional import pad

from seizure_lightning.ops import student
from seizure_lightning.ops.linalg import eye_like, trace, whitening
from seizure_lightning.ops.smm.chunk import Windows
from seizure_lightning.ops.smm.gpu import solver
from seizure_lightning.ops.smm.result import Flag, SMMFit
from seizure_lightning.ops.smm.screening import Screened
from seizure_lightning.ops.smm.solver import Settings

#: Whether Triton's interpreter runs the kernel on the CPU, as it does if TRITON_INTERPRET=1 is set before its import.
INTERPRETED = not isinstance(solver.fit_window, triton.JITFunction)
GPU_TILE = 64  #: the samples that a program holds at once
TILE = 2048 if INTERPRETED else GPU_TILE  # the interpreter's time goes by its steps, whatever their size
WARPS = {16: 4, 32: 8}  #: of a program, by the size of its matrices
DTYPES = {torch.float32: tl.float32, torch.float64: tl.float64}
#: Beyond this, rounding the factor would move the scale by more than a step that counts as converged.
_MAX_CONDITION = {torch.float32: 1e6, torch.float64: 1e20}


def _start(screened: Screened, rank_tolerance: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Returns each window's rank, and the factor, the root and the log determinant of a rough scale in its subspace."""
    forward, back, kept = whitening(screened.covariance, tolerance=rank_tolerance)  # the host waits for this
    forward = forward.flip(1)  # the kernel wants the directions that hold data first
    back = back.flip(2)
    left_out = ~kept.flip(1)
    rough = forward @ (screened.shape * trace(screened.covariance).view(-1, 1, 1)) @ forward.mT
    lower = torch.linalg.cholesky_ex(rough + torch.diag_embed(left_out.double())).L
    inverse = torch.linalg.solve_triangular(lower, eye_like(lower).expand_as(lower), upper=False)
    variances = back.square().sum(1).masked_fill(left_out, 1) * lower.diagonal(dim1=1, dim2=2).square()
    return kept.sum(1), inverse @ forward, back @ lower, variances.log().sum(1)


def fit(windows: Windows, screened: Screened, settings: Settings, size: int) -> SMMFit:
    """Returns the windows' fits, from the kernel for matrices of `size` rows."""
    blocks = windows.blocks.joined(windows.members)
    count = len(blocks.starts)
    rank, factor, root, first_log_det = _start(screened, windows.rank_tolerance)
    spare = size - blocks.channels
    later_matrices = solver.MATRICES.value - 2
    matrices = pad(torch.stack([factor, root], dim=1), (0, spare, 0, spare, 0, later_matrices)).contiguous()
    is_fitted = screened.flag == Flag.UNCONVERGED
    results = matrices.new_zeros(count, solver.RESULTS.value)
    nu, mean_log, log_det, converged, pending, iterations = results.unbind(1)
    nu.fill_(settings.nu)
    pending.copy_(is_fitted)

    on_its_gpu = torch.cuda.device(results.device) if results.is_cuda else contextlib.nullcontext()
    with on_its_gpu:
        for dtype in settings.dtypes:  # in the second launch, a window that the first has fitted ends at once
            solver.fit_window[(count,)](
                *blocks,
                rank,
                matrices,
                results,
                int(settings.accelerated),
                int(settings.nu > 0),
                min(settings.max_iter, torch.iinfo(torch.int32).max - 1),
                float(settings.tol),
                _MAX_CONDITION[dtype],
                DTYPE=DTYPES[dtype],
                SIZE=size,
                TILE=TILE,
                num_warps=WARPS[size],
                num_stages=1,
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
