"""`logger=wandb`: one Weights & Biases run for each job. No path, subject's name or EEG goes into it."""

import hashlib
import netrc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlparse

import numpy as np
from sklearn.metrics import precision_recall_curve, roc_curve

from seizure_lightning.console import say
from seizure_lightning.errors import warn
from seizure_lightning.evaluation import metrics
from seizure_lightning.io.files import write_csv
from seizure_lightning.report import style
from seizure_lightning.report.timeline import score_figure
from seizure_lightning.workflows.experiment import Experiment
from seizure_lightning.workflows.results import run_scores
from seizure_lightning.workflows.tracking import CsvTracker

_PRIVATE = {  # W&B would otherwise record the command line, the console, the host and the code
    "console": "off", "disable_git": True, "save_code": False, "host": "", "program": "seizure-lightning",
    "x_disable_meta": True, "x_disable_stats": True, "x_disable_machine_info": True, "x_save_requirements": False,
}  # fmt: skip
_MOST_TIMELINES, _CURVE_POINTS = 32, 200


def group_of(sweep: Path) -> str:
    return "sweep-" + hashlib.sha256(os.fsencode(sweep.resolve())).hexdigest()[:8]


def logged_in() -> bool:
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return bool(os.environ.get("WANDB_API_KEY")) or host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def flat_config(experiment: Experiment) -> dict[str, Any]:
    config = experiment.config
    flat = {key: config[key] for key in ("t_l", "fold", "seed", "false_alarms_per_day")}
    flat |= {"model": experiment.model_class.name, "protocol": experiment.protocol, "synthetic": experiment.synthetic}
    flat |= {} if config["subject"] is None else {"fold": experiment.folds[0].number}
    for group in ("model", "features", "post"):
        for key, value in config[group].items():
            if key != "_target_" and "/" not in str(value):
                flat[f"{group}_{key}"] = ",".join(map(str, value)) if isinstance(value, list) else value
    return flat


class WandbTracker(CsvTracker):
    def __init__(self, project: str, entity: str | None, group: str | None, offline: bool) -> None:
        self._place, self._group, self._offline = {"project": project, "entity": entity}, group, offline

    @contextmanager
    def track(self, experiment: Experiment, folder: Path, sweep: Path | None) -> Iterator[Self]:
        self._folder = folder
        self._aliases = {subject: f"patient-{i:02d}" for i, subject in enumerate(experiment.cohort.subjects)}
        write_csv(folder / "aliases.csv", ["subject", "alias"], self._aliases.items())
        self._run, failed = self._start(flat_config(experiment), self._group or group_of(sweep or folder)), True
        try:
            with super().track(experiment, folder, sweep):
                yield self
            failed = False
        finally:
            offline, place = self._run.offline, Path(self._run.dir).parent
            self._run.finish(exit_code=int(failed))  # or the next job of a sweep would write into this run
            if offline:
                say(f"W&B logged offline. To upload, run `wandb login`, then: wandb sync '{place}'")

    def _start(self, config: dict[str, Any], group: str) -> Any:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        def start(mode: Any) -> Any:
            settings = wandb.Settings(mode=mode, silent=True, init_timeout=30, **_PRIVATE)  # type: ignore[arg-type]
            name = f"{config['model']} t_l={config['t_l']} fold={config['fold']}"
            own = {"name": name, "group": group, "config": config, "dir": self._folder, "reinit": "create_new"}
            return wandb.init(settings=settings, **self._place, **own)  # type: ignore[arg-type]

        wanted = os.environ.get("WANDB_MODE", "online")
        if wanted != "online" or self._offline or not logged_in():
            return start("disabled" if wanted == "disabled" else "offline")
        try:
            return start("online")
        except wandb.Error as error:
            warn(f"W&B cannot be reached ({error}), so this run is logged offline.")
            return start("offline")

    def log_epoch(self, fold: int | None, split: int, stage: str, epoch: int, values: dict[str, float]) -> None:
        super().log_epoch(fold, split, stage, epoch, values)
        self._run.log({"epoch": epoch, "current_fold": fold, **{f"{stage}/{key}": v for key, v in values.items()}})

    def log_results(self, summary: dict[str, Any]) -> None:
        import wandb

        self._run.summary.update({key: value for key, value in summary["mean"].items() if value is not None})
        if not summary["folds"]:
            return
        keys, timelines = list(summary["mean"]), run_scores(self._folder, summary)
        rows = [[self._aliases[entry["subject"]], *map(entry.get, keys)] for entry in summary["folds"]]
        logged: dict[str, Any] = {"patients": wandb.Table(["patient", *keys], rows), "timeline": []}
        for entry in summary["folds"][:_MOST_TIMELINES]:
            shown = max(timelines[entry["subject"]], key=lambda one: one.seizure.sum())
            title = style.titled(self._aliases[entry["subject"]], summary["synthetic"])
            threshold = None if "thresholds" in entry else entry["threshold"]
            logged["timeline"].append(wandb.Image(score_figure(title, shown, threshold), caption=title))
        scores, seizure, _ = metrics.pooled([one for own in timelines.values() for one in own])
        for key, columns in _curves(scores, seizure).items():
            points = np.column_stack(list(columns.values()))
            points = points[np.unique(np.linspace(0, len(points) - 1, _CURVE_POINTS).round().astype(int))]
            x, y = columns
            logged[key] = wandb.plot.line(wandb.Table([x, y], points.tolist()), x, y, title=key.upper())
        self._run.log(logged)


def _curves(scores: np.ndarray, seizure: np.ndarray) -> Mapping[str, dict[str, np.ndarray]]:
    if seizure.all() or not seizure.any():
        return {}
    (false, true, _), (precision, recall, _) = roc_curve(seizure, scores), precision_recall_curve(seizure, scores)
    return {
        "roc": {"false_positive_rate": false, "sensitivity": true},
        "pr": {"sensitivity": recall, "precision": precision},
    }
