"""forward_backward against hmmlearn: seconds for one hour at 500 Hz with three states (synthetic emissions)"""

from collections.abc import Iterator

import numpy as np
import torch
from hmmlearn.base import BaseHMM

from benchmarks.common import Row, Setup, timed
from seizure_lightning import forward_backward

TRANSITION = np.array([[1 - 1e-5, 1e-5, 0], [0, 1 - 1e-5, 1e-5], [1e-5, 0, 1 - 1e-5]])


class _Peer(BaseHMM):
    """Takes its log emissions as they are, like ours."""

    def _compute_log_likelihood(self, emission: np.ndarray) -> np.ndarray:
        return emission


def run(setup: Setup) -> Iterator[Row]:
    emission, initial = np.random.default_rng(0).normal(0, 3, (1_800_000, 3)), np.array([1.0, 0, 0])
    inputs = [torch.from_numpy(x).to(setup.device) for x in (initial, TRANSITION, emission)]
    ours, out = timed(lambda: forward_backward(inputs[0].log(), inputs[1].log(), inputs[2]))
    for form in ("log", "scaling"):
        model = _Peer(3, implementation=form)
        model.startprob_, model.transmat_ = initial, TRANSITION
        peer, (_, posterior) = timed(lambda model=model: model.score_samples(emission))
        error = np.abs(out.posterior.cpu().numpy() - posterior).max()
        yield Row(f"its {form} form", f"{ours:.3f}", f"{peer:.3f}", f"{peer / ours:.1f}x", f"{error:.0e} apart")
