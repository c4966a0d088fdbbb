"""Approximate entropy against antropy: seconds for 20 gamma-band windows of 15 s"""

from collections.abc import Iterator

import antropy
import numpy as np
import torch

from benchmarks.common import Row, Setup, timed
from seizure_lightning.ops.filters import BANDS
from seizure_lightning.ops.statistics import approximate_entropy


def run(setup: Setup) -> Iterator[Row]:
    size = 15 * setup.rate
    windows = torch.cat([x[len(x) // 2].unfold(0, size, size) for x in setup.signals(BANDS["gamma"])]).double()
    windows = windows[:: max(1, len(windows) // 20)][:20]
    ours, values = timed(lambda: approximate_entropy(windows))
    peer, expected = timed(lambda: [antropy.app_entropy(x) for x in windows.cpu().numpy()], repeats=2)
    error = np.abs(values.cpu().numpy() - expected).max()
    yield Row("m = 2, r = 0.2 SD", f"{ours:.2f}", f"{peer:.2f}", f"{peer / ours:.1f}x", f"{error:.0e} apart")
