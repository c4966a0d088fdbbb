"""`simulate`: the error of the fit on SYNTHETIC Student-t data, over the grid of Onishi et al."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from seizure_lightning.console import show_table, track
from seizure_lightning.errors import require_number
from seizure_lightning.io.files import write_csv
from seizure_lightning.ops.smm import fit_smm
from seizure_lightning.report.analysis import plot_simulation
from seizure_lightning.workflows.fitting import pick_device

RATE = 500
NUS, DIAGONALS, OFF_DIAGONAL = np.arange(1, 21) / 2, np.arange(1.0, 21), 0.5


def errors(dim: int, windows: Sequence[int], seed: int, device: torch.device) -> np.ndarray:
    """Percentage errors (windows, grid, 2) of ν + D - 1 and of ν times the scale. NaN where the fit is flagged."""
    rng, count, found = np.random.default_rng([seed, dim]), max(windows) * RATE, []
    scales = torch.from_numpy(OFF_DIAGONAL + (DIAGONALS[:, None, None] - OFF_DIAGONAL) * np.eye(dim)).to(device)
    for nu in track(NUS, f"{dim} channels"):
        normal = rng.standard_normal((len(scales), dim, count), np.float32)
        draws = torch.from_numpy(normal / np.sqrt(rng.chisquare(nu, (len(scales), 1, count)) / nu)).to(device)
        x, by_window = torch.linalg.cholesky(scales) @ draws, []
        for seconds in windows:
            fit = fit_smm(x[..., : seconds * RATE])
            off = torch.linalg.matrix_norm(fit.nu.unsqueeze(2) * fit.scale[:, 0] - nu * scales)
            pair = torch.stack(
                [(fit.nu[:, 0] - nu).abs() / (nu + dim - 1), off / torch.linalg.matrix_norm(nu * scales)], 1
            )
            by_window.append(100 * pair.masked_fill(~fit.converged | (fit.rank < dim), torch.nan).cpu().numpy())
        found.append(by_window)
    return np.concatenate(found, 1)


def run(output: Path, windows: Sequence[int], channels: Sequence[int], seed: int, device: str) -> None:
    for key, values, least, most in [
        ("--windows", windows, 1, 600),
        ("--channels", channels, 1, 128),
        ("--seed", [seed], 0, 2**32),
    ]:
        for value in values:
            require_number(key, value, least, most, whole=True)
    rows = []
    for dim in sorted(set(channels)):
        for seconds, found in zip(sorted(set(windows)), errors(dim, sorted(set(windows)), seed, pick_device(device))):
            rows.append([dim, seconds, *np.nanmean(found, 0).round(4).tolist(), int(np.isnan(found[:, 0]).sum())])
    write_csv(output / "synthetic_errors.csv", ["channels", "seconds", "nu_percent", "scale_percent", "flagged"], rows)
    plot_simulation(output / "synthetic_errors.png", np.array(rows))
    title = f"Mean error on synthetic data over {len(NUS) * len(DIAGONALS)} settings, in the inverse-Wishart convention"
    show_table(title, ["Channels", "Window (s)", "ν (%)", "Scale (%)", "Flagged, left out"], rows)
    print(f"Saved in {output}")
