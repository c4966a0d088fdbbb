"""fit_smm against studenttmixture: windows a second (15 s windows, 1 s apart), and the worst error of 1/ν"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from studenttmixture import EMStudentMixture

from benchmarks.common import Row, Setup, timed, unpack_release
from benchmarks.reference import student_t_fit
from seizure_lightning import fit_smm
from seizure_lightning.ops.filters import BANDS

_TIME_RELEASE = """
import sys, timeit, torch
import seizure_lightning as sl
assert sl.__version__ == "0.1.0"
signals, rate = torch.load("signals.pt"), int(sys.argv[1])
def count(): return sum(len(sl.fit_smm(x, 15 * rate, rate).nu.cpu()) for x in signals)
print(count() / min(timeit.repeat(count, number=1, repeat=3)))
"""


def _peer(window: np.ndarray) -> float:
    """One component with free degrees of freedom. It also fits a mean, which filtered EEG hardly has."""
    model = EMStudentMixture(n_components=1, fixed_df=False, tol=1e-7, max_iter=2000, random_state=0)
    model.fit(np.ascontiguousarray(window.T))
    return float(model.df_[0])


def _released_rate(setup: Setup, signals: list[torch.Tensor]) -> float | None:
    """Windows a second of the op of release 0.1.0, which is taken from git's history and run in its own process."""
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_release(Path(folder)):
            return None
        torch.save(signals, Path(folder, "signals.pt"))
        return float(subprocess.check_output([sys.executable, "-c", _TIME_RELEASE, str(setup.rate)], cwd=folder))


def _band(setup: Setup, name: str, peak: float) -> Iterator[Row]:
    window, stride = 15 * setup.rate, setup.rate
    signals = setup.signals(BANDS[name])
    seconds, fits = timed(lambda: [fit_smm(x, window, stride) for x in signals])
    count = sum(len(fit.nu) for fit in fits)
    # The peer gets evenly spaced windows. It cannot fit one that is short of full rank.
    usable = [
        (x, fit, i)
        for x, fit in zip(signals, fits)
        for i in (fit.converged & (fit.rank == len(x))).nonzero().flatten().tolist()
    ]
    chosen = usable[:: max(1, len(usable) // (20 if name == "gamma" else 8))]
    samples = [x[:, i * stride : i * stride + window].double().cpu().numpy() for x, _, i in chosen]
    peer_seconds, peer_nu = timed(lambda: [_peer(sample) for sample in samples], repeats=1)
    truth = np.array([1 / student_t_fit(sample)[0] for sample in samples])
    errors = [np.abs(1 / np.array(nu) - truth).max() for nu in ([float(fit.nu[i]) for _, fit, i in chosen], peer_nu)]
    ours, peer = count / seconds, len(samples) / peer_seconds
    yield Row(
        f"{name}, {count} windows",
        f"{ours:.0f}",
        f"{peer:.2f}",
        f"{ours / peer:.0f}x",
        f"{errors[0]:.0e}, peer {errors[1]:.0e}",
    )
    if released := _released_rate(setup, signals):
        yield Row("  against release 0.1.0", f"{ours:.0f}", f"{released:.0f}", f"{ours / released:.1f}x")
    # Each iteration finds distances, and all but the last a scatter: two operations for each sample product.
    flop = sum(
        float((2 * fit.iterations - 1).clamp(min=0).sum()) * window * len(x) * (len(x) + 1)
        for x, fit in zip(signals, fits)
    )
    iterations = torch.cat([fit.iterations for fit in fits]).float().mean()
    rate = flop / seconds / 1e9
    yield Row(
        "  GFLOP/s, against a large matmul",
        f"{rate:.0f}",
        f"{peak:.0f}",
        f"{rate / peak:.0%}",
        f"{iterations:.1f} iterations",
    )


def run(setup: Setup) -> Iterator[Row]:
    square = torch.randn(2048, 2048, device=setup.device)
    peak = 2 * 2048**3 / timed(lambda: square @ square)[0] / 1e9
    for name in reversed(BANDS):
        yield from _band(setup, name, peak)
