"""`train`: the command as a function, for notebooks and scripts."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra.types import RunMode

from seizure_lightning.errors import InputError
from seizure_lightning.evaluation import run_folder, run_settings
from seizure_lightning.evaluation.run_settings import default_output
from seizure_lightning.inference.detector import TrainedDetector, load_detector
from seizure_lightning.training.compose import HYDRA_ERRORS, compose, explain, quoted, resolve
from seizure_lightning.training.train import train as run


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        folder: Where its files lie.
        metrics: The content of its `metrics.json`.
    """

    folder: Path
    metrics: dict[str, Any]

    @cached_property
    def detectors(self) -> list[TrainedDetector]:
        """The detector of each fold and, within a patient, of each inner split."""
        return [load_detector(path) for path in run_folder.model_files(self.folder)]

    @property
    def detector(self) -> TrainedDetector:
        """The detector of a run that has trained only one."""
        if len(self.detectors) != 1:
            raise InputError(
                f"This run has {len(self.detectors)} detectors, which are in run.detectors. For one that has learned "
                "from everyone, train with fold=none."
            )
        return self.detectors[0]

    def __repr__(self) -> str:
        mean = self.metrics.get("mean", {})
        headline = "".join(f", {key}={mean[key]:.3f}" for key in ("auc_roc", "mcc") if mean.get(key) is not None)
        return f"Run({str(self.folder)!r}{headline})"


def train(*overrides: str, config_dir: str | os.PathLike[str] | None = None) -> Run:
    """Trains and tests a detector as the `train` command does, and writes the same files.

    It never changes the working folder, never exits, and leaves Hydra's global state as it found it.

    Args:
        *overrides: The command's overrides, such as "model=rllgmn" and "fold=3".
        config_dir: A folder with configs of your own, as for `--config-dir`.
    """
    prepared = [quoted(override) for override in overrides]
    if "output_dir" not in map(run_settings.key_of, overrides):
        prepared.append(quoted(f"output_dir={default_output(overrides, sweeping=False)}"))
    refusal = InputError("sl.train runs one job. For a sweep, call it in a loop, or use the command with -m.")
    if "-m" in overrides or "--multirun" in overrides:
        raise refusal
    try:
        composed = compose(prepared, config_dir)
        if composed.hydra.mode == RunMode.MULTIRUN:
            raise refusal
        config = resolve(composed, prepared, config_dir)
    except HYDRA_ERRORS as error:
        raise explain(error, prepared, config_dir) from None
    folder = Path(config.output_dir).expanduser().absolute()
    return Run(folder, run(config, folder) or {})
