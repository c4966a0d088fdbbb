"""What fit_smm asks of a device for a chunk of 1,000 gamma-band windows, against the paper's EM; counted, not timed"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from benchmarks.common import Row, Setup
from seizure_lightning.ops.filters import BANDS
from seizure_lightning.ops.smm.op import fit_windows
from seizure_lightning.ops.smm.solver import Settings

_WAITS = ("nonzero", "unique", "_local_scalar_dense", "eigh", "check_errors", "masked_select")


class _Counting(TorchDispatchMode):
    """An operator may be more than one kernel. Bytes are those of its tensor arguments and results."""

    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = operator(*args, **(kwargs or {})), str(operator)
        if not operator.is_view and "empty" not in name and "_unsafe_view" not in name:
            tensors = [leaf for leaf in tree_leaves((args, result)) if isinstance(leaf, torch.Tensor)]
            masked = "index." in name and any(tensor.dtype == torch.bool for tensor in tensors[1:-1])
            self.counts["Operator launches"] += 1
            self.counts["Host syncs"] += masked or any(word in name for word in _WAITS)
            self.counts["MB moved"] += sum(min(t.nbytes, t.untyped_storage().nbytes()) for t in tensors) / 1e6
        return result


def run(setup: Setup) -> Iterator[Row]:
    x = torch.cat(setup.signals(BANDS["gamma"]), 1)[:, : 1014 * setup.rate]
    counts = []
    for settings in (Settings(True, 200, 3e-5), Settings(False, 5000, 1e-5)):
        with _Counting() as mode:
            fit_windows(x, 15 * setup.rate, setup.rate, settings, 1000)
        counts.append(mode.counts)
    for what, ours in counts[0].items():
        yield Row(what, f"{ours:.0f}", f"{counts[1][what]:.0f}", f"{counts[1][what] / ours:.0f}x fewer")
