"""`logger=wandb`: one Weights & Biases run for each job. No path, subject's name or EEG goes into it."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning.loggers import WandbLogger
from sklearn.metrics import precision_recall_curve, roc_curve

from seizure_lightning.console import say
from seizure_lightning.data.datamodule import SeizureDataModule
from seizure_lightning.errors import warn
from seizure_lightning.evaluation import figures, metrics
from seizure_lightning.evaluation.figures import score_figure
from seizure_lightning.evaluation.run_folder import RunFolder
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.files import first_line, write_text
from seizure_lightning.training.build import model_class
from seizure_lightning.training.config import Config

#: Without these, W&B would record the command line, the console, the host and the code.
_PRIVATE: dict[str, Any] = {
    "console": "off",
    "disable_git": True,
    "save_code": False,
    "host": "",
    "program": "seizure-lightning",
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_disable_machine_info": True,
    "x_save_requirements": False,
}
_MOST_TIMELINES = 32
_CURVE_SECONDS = 500_000  # beyond so many, the curves are drawn from an even selection of the seconds
_CURVE_POINTS = 200


def group_of(sweep: Path) -> str:
    """Returns the name that a sweep's runs are grouped under, which gives away nothing of its path."""
    return "sweep-" + hashlib.sha256(os.fsencode(sweep.resolve())).hexdigest()[:8]


def users_settings() -> Any:
    """Returns W&B's settings as the user has made them: by `wandb offline` and its like, and by the environment."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    settings = wandb.Settings(silent=True)
    settings.update_from_system_settings()
    settings.update_from_env_vars(dict(os.environ))
    return settings


def logged_in() -> bool:
    """Returns whether W&B has credentials for the user's server. It asks W&B's own code, and contacts nobody."""
    settings = users_settings()
    from wandb.errors import AuthenticationError
    from wandb.sdk.lib import wbauth

    if settings.api_key or settings.identity_token_file:
        return True
    try:
        host = wbauth.HostUrl(settings.base_url)
        return bool(wbauth.session_credentials(host=host) or wbauth.read_netrc_auth(host=host))
    except AuthenticationError:
        return False


def choose_mode(offline: bool) -> str:
    """Returns "online" only if the config, the user's own settings and a login all allow it."""
    wanted = users_settings().mode
    if wanted == "disabled":
        return "disabled"
    return "online" if wanted in ("online", "shared") and not offline and logged_in() else "offline"


def _uploaded_config(config: Config, data: SeizureDataModule) -> dict[str, Any]:
    uploaded = {
        "model": model_class(config).name,
        "protocol": data.protocol,
        "synthetic": data.cohort.synthetic,
        "t_l": config.t_l,
        "fold": config.fold if config.subject is None else data.folds[0].number,
        "seed": config.seed,
        "false_alarms_per_day": config.false_alarms_per_day,
    }
    for group in ("model", "features", "post"):
        for key, value in config.values.get(group, {}).items():
            may_be_a_path = "/" in str(value) or "\\" in str(value)
            if key != "_target_" and not may_be_a_path:
                uploaded[f"{group}_{key}"] = ",".join(map(str, value)) if isinstance(value, list) else value
    return uploaded


class PrivateWandbLogger(WandbLogger):
    """Lightning's W&B logger, held to settings, metrics, curves and pictures of scores under aliases.

    Args:
        project: The project in W&B.
        entity: The user or the team.
        group: The group of runs. By default each sweep has its own.
        offline: Whether to log offline even with a login.

    Attributes:
        fold: The fold that is being trained, which is logged with each epoch.
    """

    def __init__(
        self,
        project: str = "seizure-lightning",
        entity: str | None = None,
        group: str | None = None,
        offline: bool = False,
    ) -> None:
        super().__init__(project=project)
        self._place = {"project": project, "entity": entity}
        self._group = group
        self._wants_offline = offline
        self._aliases: dict[str, str] = {}
        self.fold: int | None = None

    @contextlib.contextmanager
    def running(self, config: Config, data: SeizureDataModule, folder: RunFolder, sweep: Path | None) -> Iterator[None]:
        """Keeps the job's run open for the block. A job that goes on after a stop logs into the same run."""
        self._aliases = {subject: f"patient-{index:02d}" for index, subject in enumerate(data.cohort.subjects)}
        folder.write_aliases(self._aliases)
        id_file = folder.work / "wandb-id"
        if not id_file.exists():
            write_text(id_file, uuid.uuid4().hex[:8])
        self._save_dir = os.fspath(folder.path.absolute())  # W&B's service keeps its first working folder

        group = self._group or group_of(sweep or folder.path)
        run = self._experiment = self._start(_uploaded_config(config, data), group, first_line(id_file))
        exit_code = 1
        try:
            yield
            exit_code = 0
        finally:
            is_offline = run.offline and not run.disabled
            place = Path(run.dir).parent
            run.finish(exit_code=exit_code)  # or the next job of a sweep would write into this run
            if is_offline:
                shutil.rmtree(place / "logs", ignore_errors=True)  # W&B's own log names paths, and would travel along
                say(f"W&B logged offline. To upload, run `wandb login`, then: wandb sync '{place}'")

    def _start(self, config: dict[str, Any], group: str, run_id: str) -> Any:
        mode = choose_mode(self._wants_offline)
        import wandb

        def start(mode: Any) -> Any:
            return wandb.init(
                settings=wandb.Settings(mode=mode, silent=True, init_timeout=30, **_PRIVATE),
                name=f"{config['model']} t_l={config['t_l']} fold={config['fold']}",
                group=group,
                config=config,
                dir=self._save_dir,
                id=run_id,
                resume="allow",  # offline too, or one part of a job would replace the other on sync
                reinit="create_new",
                **self._place,  # type: ignore[arg-type]
            )

        try:
            return start(mode)
        except wandb.Error as error:
            if mode != "online":
                raise
            warn(f"W&B cannot be reached ({error}), so this run is logged offline.")
            return start("offline")

    def log_hyperparams(self, params: Any) -> None:
        """Logs nothing. The run has its settings already, without those that may be paths."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """Logs a trainer's metrics with the fold that they belong to."""
        super().log_metrics({**metrics, "current_fold": self.fold}, step)  # type: ignore[dict-item]

    def _table(self, key: str, columns: list[str], rows: list[Any]) -> Any:
        """Returns a table that is one of the run's own files. As an artifact, it would be recorded with its path."""
        import wandb

        table = wandb.Table(list(columns), rows)
        table.bind_to_run(self.experiment, key, self.experiment.step)
        return table

    def log_results(self, summary: Mapping[str, Any], timelines: Mapping[str, Sequence[Timeline]]) -> None:
        """Logs the mean metrics, a table and a picture of the score for each patient, and the ROC and PR curves."""
        import wandb

        self.experiment.summary.update({key: value for key, value in summary["mean"].items() if value is not None})
        pooled_alarms = (summary.get("alarms") or {}).items()
        numbers = {f"alarms_{key}": value for key, value in pooled_alarms if isinstance(value, int | float)}
        self.experiment.summary.update(numbers)
        if not summary["folds"]:
            return
        keys = list(summary["mean"])
        rows = [
            [self._aliases[entry["subject"]], *map((entry | entry.get("logged", {})).get, keys)]
            for entry in summary["folds"]
        ]
        logged: dict[str, Any] = {"patients": self._table("patients", ["patient", *keys], rows), "timeline": []}
        for entry in summary["folds"][:_MOST_TIMELINES]:
            shown = max(timelines[entry["subject"]], key=lambda timeline: timeline.seizure.sum())
            title = figures.titled(self._aliases[entry["subject"]], summary["synthetic"])
            threshold = None if "thresholds" in entry else entry["threshold"]
            logged["timeline"].append(wandb.Image(score_figure(title, shown, threshold), caption=title))
        stride = 1 + sum(entry["seconds"] for entry in summary["folds"]) // _CURVE_SECONDS
        by_subject = (metrics.pooled(of_subject) for of_subject in timelines.values())
        scores, seizure = np.hstack([np.stack([own.scores, own.seizure])[:, ::stride].copy() for own in by_subject])
        for key, columns in _curves(scores, seizure > 0).items():
            points = np.column_stack(list(columns.values()))
            kept = np.unique(np.linspace(0, len(points) - 1, _CURVE_POINTS).round().astype(int))
            x_name, y_name = columns
            table = self._table(f"{key}_table", [x_name, y_name], points[kept].tolist())
            logged[key] = wandb.plot.line(table, x_name, y_name, title=key.upper())
        self.experiment.log(logged)


def _curves(scores: np.ndarray, seizure: np.ndarray) -> Mapping[str, dict[str, np.ndarray]]:
    if seizure.all() or not seizure.any():
        return {}
    false_positive_rate, sensitivity, _ = roc_curve(seizure, scores)
    precision, recall, _ = precision_recall_curve(seizure, scores)
    return {
        "roc": {"false_positive_rate": false_positive_rate, "sensitivity": sensitivity},
        "pr": {"sensitivity": recall, "precision": precision},
    }
