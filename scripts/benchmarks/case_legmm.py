"""VMD against vmdpy and the mixture's EM against scikit-learn: epochs of 4 s a second"""

from collections.abc import Iterator

import numpy as np
import torch
from sklearn.mixture import GaussianMixture
from vmdpy import VMD

from benchmarks.common import Row, Setup, timed
from seizure_lightning import vmd
from seizure_lightning.ops.gmm import fit_gmm, split_by_size

_SWEEPS = 498  # what vmdpy returns when it may not stop early


def peer_mixture(x: np.ndarray, start: np.ndarray, regulariser: float, iterations: int = 20) -> GaussianMixture:
    """scikit-learn's fit of x (D, samples), from the groups in `start` (K, samples)."""
    groups = [x[:, members > 0] for members in start]
    return GaussianMixture(
        len(start),
        tol=0,
        reg_covar=regulariser,
        max_iter=iterations,
        init_params="random_from_data",  # the cheapest, and replaced by what follows
        weights_init=start.sum(1) / start.sum(),
        means_init=[group.mean(1) for group in groups],
        precisions_init=[np.linalg.inv(np.cov(group, bias=True) + regulariser * np.eye(len(x))) for group in groups],
    ).fit(x.T)


def run(setup: Setup) -> Iterator[Row]:
    size = 4 * setup.rate
    epochs = torch.cat([x[:3].unfold(1, size, size).transpose(0, 1) for x in setup.signals()])[::2][:256]
    epochs = epochs - epochs.mean(2, keepdim=True)
    seconds, out = timed(lambda: vmd(epochs[:64], max_sweeps=_SWEEPS, tol=0), repeats=2)
    chosen = epochs[:64:8, 0].double().cpu().numpy()
    peer_seconds, found = timed(lambda: [VMD(x, 2000, 0, 5, 0, 1, 0) for x in chosen], repeats=1)
    expected = np.stack([modes[np.argsort(centres[-1])] for modes, _, centres in found])
    error = np.linalg.norm(out.modes[::8, 0].cpu().numpy() - expected, axis=2) / np.linalg.norm(expected, axis=2)
    ours, peer = 64 * 3 / seconds, len(chosen) / peer_seconds
    yield Row(f"VMD, {_SWEEPS} sweeps", f"{ours:.0f}", f"{peer:.1f}", f"{ours / peer:.0f}x", f"{error.max():.0e} apart")

    x = vmd(epochs).modes[:, :, :3].flatten(1, 2)
    start, double = split_by_size(x, 3), x.double().cpu().numpy()
    seconds, mixture = timed(lambda: fit_gmm(x, start, 20, 1e-3))
    peer_seconds, fits = timed(
        lambda: list(map(peer_mixture, double, start.double().cpu().numpy(), [1e-3] * len(x))), 1
    )
    error = np.abs(mixture.means.cpu().numpy() - np.stack([fit.means_ for fit in fits])) / double.std(2)[:, None]
    ours, peer = len(x) / seconds, len(x) / peer_seconds
    yield Row(
        "Mixture, 20 iterations", f"{ours:.0f}", f"{peer:.1f}", f"{ours / peer:.0f}x", f"{error.max():.0e} SD apart"
    )
