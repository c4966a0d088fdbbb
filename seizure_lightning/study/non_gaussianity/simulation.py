"""The error of the SMM's fit on SYNTHETIC Student-t data, over the grid of Onishi et al."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch.linalg import matrix_norm

from seizure_lightning.console import show_table, track
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import require_number
from seizure_lightning.io.files import write_csv
from seizure_lightning.io.outputs import writing
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.study.non_gaussianity.figures import plot_simulation

RATE = 500
# The grid: each ν with each diagonal of the scale matrix.
NUS = np.arange(1, 21) / 2
DIAGONALS = np.arange(1.0, 21)
OFF_DIAGONAL = 0.5
_TABLE = "synthetic_errors.csv"
_FIGURE = "synthetic_errors.png"
_COLUMNS = ["channels", "seconds", "nu_percent", "scale_percent", "flagged"]


def errors(dim: int, windows: Sequence[int], seed: int, device: torch.device) -> np.ndarray:
    """Returns the percentage errors of ν + D − 1 and of ν times the scale, shaped (windows, grid, 2).

    An error is NaN where the fit is flagged.

    Args:
        dim: The number of channels, D.
        windows: The windows' lengths in seconds.
        seed: Decides the samples.
        device: Where to fit.
    """
    rng = np.random.default_rng([seed, dim])
    samples = max(windows) * RATE
    scales = torch.from_numpy(OFF_DIAGONAL + (DIAGONALS[:, None, None] - OFF_DIAGONAL) * np.eye(dim)).to(device)
    by_nu = []
    for nu in track(NUS, f"{dim} channels"):
        normal = rng.standard_normal((len(scales), dim, samples), np.float32)
        spread = np.sqrt(rng.chisquare(nu, (len(scales), 1, samples)) / nu)
        x = torch.linalg.cholesky(scales) @ torch.from_numpy(normal / spread).to(device)
        by_window = []
        for seconds in windows:
            fit = fit_smm(x[..., : seconds * RATE])
            nu_error = (fit.nu[:, 0] - nu).abs() / (nu + dim - 1)
            scale_error = matrix_norm(fit.nu.unsqueeze(2) * fit.scale[:, 0] - nu * scales) / matrix_norm(nu * scales)
            flagged = ~fit.converged | (fit.rank < dim)
            percent = 100 * torch.stack([nu_error, scale_error], dim=1).masked_fill(flagged, torch.nan)
            by_window.append(percent.cpu().numpy())
        by_nu.append(by_window)
    return np.concatenate(by_nu, axis=1)


def simulate(output: Path, windows: Sequence[int], channels: Sequence[int], seed: int, device: str) -> None:
    """Writes and prints the mean errors for each number of `channels` and each length of `windows` in seconds."""
    for seconds in windows:
        require_number("--windows", seconds, 1, 600, whole=True)
    for dim in channels:
        require_number("--channels", dim, 1, 128, whole=True)
    require_number("--seed", seed, 0, 2**32, whole=True)
    windows = sorted(set(windows))
    with writing(output, "simulate") as outputs:
        outputs.require_free([_TABLE, _FIGURE])
        rows = []
        for dim in sorted(set(channels)):
            for seconds, found in zip(windows, errors(dim, windows, seed, pick_device(device))):
                flagged = int(np.isnan(found[:, 0]).sum())
                rows.append([dim, seconds, *np.nanmean(found, axis=0).round(4).tolist(), flagged])
        write_csv(outputs.path(_TABLE), _COLUMNS, rows)
        plot_simulation(outputs.path(_FIGURE), np.array(rows))
    title = f"Mean error on synthetic data over {len(NUS) * len(DIAGONALS)} settings, in the inverse-Wishart convention"
    show_table(title, ["Channels", "Window (s)", "ν (%)", "Scale (%)", "Flagged, left out"], rows)
    print(f"Saved in {output}")
