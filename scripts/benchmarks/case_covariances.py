"""SMMCovariances against pyRiemann's Student-t estimator, both with ν = 5: epochs of 4 s a second"""

from collections.abc import Iterator

import numpy as np
import torch
from pyriemann.estimation import Covariances

import seizure_lightning as sl
from benchmarks.common import Row, Setup, timed

_NU = 5  # pyRiemann's weights are those of complex signals, so its ν is twice the real Student-t's


def _worst(found: np.ndarray, exact: np.ndarray) -> float:
    return float((np.linalg.norm(found - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))).max())


def run(setup: Setup) -> Iterator[Row]:
    size = 4 * setup.rate
    epochs = torch.cat([x.unfold(1, size, size).transpose(0, 1) for x in setup.signals((1, 40))]).double().cpu().numpy()
    for count in (20, 400):
        chosen = np.ascontiguousarray(epochs[:: max(1, len(epochs) // count)][:count])
        exact = Covariances("stu", nu=2 * _NU, tol=1e-9, n_iter_max=2000).transform(chosen)
        ours, found = timed(lambda x=chosen: sl.SMMCovariances(_NU, device=str(setup.device)).transform(x))
        error = _worst(found, exact)
        for tol in 10.0 ** -np.arange(1, 9):  # the loosest at which the peer is as accurate
            estimator = Covariances("stu", nu=2 * _NU, tol=tol, n_iter_max=2000)
            if (its_error := _worst(estimator.transform(chosen), exact)) <= 2 * error:
                break
        peer, _ = timed(lambda x=chosen, one=estimator: one.transform(x), repeats=2)
        rates = (f"{len(chosen) / seconds:,.0f}" for seconds in (ours, peer))
        yield Row(f"{len(chosen)} epochs", *rates, f"{peer / ours:.1f}x", f"{error:.0e}, and the peer {its_error:.0e}")
