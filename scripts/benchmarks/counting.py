"""Counting on a CPU what a GPU would be asked for. The counts are no timings."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from seizure_lightning.features import block
from seizure_lightning.ops import gmm, vmd
from seizure_lightning.ops.smm import op, sliding
from seizure_lightning.ops.smm.solver import Settings

#: Operators whose names hold one of these make the host wait for a GPU.
_WAITS = ("nonzero", "unique", "_local_scalar_dense", "eigh", "svd", "check_errors", "masked_select")
_FREE_BYTES = 16 << 30  # of the GPU that is imagined


class Counting(TorchDispatchMode):
    """Counts operator calls as `launches`, though one may be several kernels, and those that wait as `syncs`."""

    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = str(operator)
        if not operator.is_view and "empty" not in name and "_unsafe_view" not in name:
            indices = [leaf for leaf in tree_leaves(args[1:2]) if isinstance(leaf, torch.Tensor)]
            is_masked = name.startswith("aten.index") and "fill" not in name
            is_masked = is_masked and any(index.dtype == torch.bool for index in indices)
            self.counts["launches"] += 1
            self.counts["syncs"] += is_masked or any(word in name for word in _WAITS)
        return operator(*args, **(kwargs or {}))


@contextlib.contextmanager
def as_on_a_gpu(backend: str) -> Iterator[Counter[str]]:
    """Counts work with a GPU's batch sizes and the SMM's `backend`, and the most `windows` that one fit is given.

    The Triton kernel's launches are counted and not run, which changes no count, since the host never reads its output.
    """
    from seizure_lightning.ops.smm.gpu import solver

    mode = Counting()

    def fit(x: torch.Tensor, window: int, stride: int, *arguments: Any) -> Any:
        """Stands in for the custom op, which would hide its inside from the count."""
        fields = sliding.fit_windows(x, window, stride, Settings(*arguments[:4]), sliding.MOST_WINDOWS, backend)
        mode.counts["windows"] = max(mode.counts["windows"], fields.nu.numel())
        return fields

    def to_host(tensor: torch.Tensor) -> torch.Tensor:
        mode.counts["syncs"] += 1
        return tensor

    def launch(*arguments: Any, **settings: Any) -> None:
        """Gives each window its first scale for a fit, so that later steps have finite numbers to work on."""
        mode.counts["launches"] += 1
        matrices, results = (tensor.numpy() for tensor in arguments[6:10:3])
        matrices[:, solver.ROOT.value] = matrices[:, solver.FIRST_ROOT.value]
        results[:, [solver.NU.value, solver.CONVERGED.value]] = results[:, [solver.PENDING.value]]

    kernel = mock.MagicMock()
    kernel.__getitem__.return_value = launch
    with (
        mock.patch.object(solver, "fit_window", kernel),
        mock.patch.object(op, "_fit_smm", fit),
        mock.patch.object(torch.Tensor, "cpu", to_host),
        mock.patch.object(block, "batch_bytes", return_value=_FREE_BYTES // block._WORKING_COPIES),
        mock.patch.dict(vmd._SAMPLES_AT_ONCE, cpu=vmd._SAMPLES_AT_ONCE["cuda"]),
        mock.patch.dict(gmm._PRODUCTS_AT_ONCE, cpu=gmm._PRODUCTS_AT_ONCE["cuda"]),
        mode,
    ):
        yield mode.counts
