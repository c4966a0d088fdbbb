"""A saved W&B workspace for one sweep."""

import os
from pathlib import Path
from typing import Any

from seizure_lightning.errors import InputError, missing_extra
from seizure_lightning.evaluation.run_folder import CONFIG, read_yaml
from seizure_lightning.evaluation.sweeps.jobs import job_folders
from seizure_lightning.training.wandb_logger import group_of, logged_in


def build(entity: str, project: str, group: str) -> Any:
    """Returns the workspace for one group of runs, without contacting W&B."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as spaces
    except ImportError:
        raise missing_extra("dashboard", "The command dashboard") from None

    def against_t_l(key: str) -> Any:
        return panels.ScatterPlot(title=f"{key} against T_L", x=panels.Config("t_l"), y=panels.SummaryMetric(key))

    def curve(key: str, x: str, y: str) -> Any:
        return panels.CustomChart(
            query={"summaryTable": {"tableKey": f"{key}_table"}},
            chart_name="wandb/line/v0",
            chart_fields={"x": x, "y": y},
            chart_strings={"title": key.upper()},
        )

    headline = ["mcc", "auc_roc", "sensitivity", "specificity"]
    losses = ["train/loss", "val/loss", "em/log_likelihood"]
    sections = {
        "Metrics": [*(panels.BarPlot(title=key, metrics=[key]) for key in headline), *map(against_t_l, headline)],
        "Curves": [curve("roc", "false_positive_rate", "sensitivity"), curve("pr", "sensitivity", "precision")],
        "Training": [panels.LinePlot(title=key, x="epoch", y=[key]) for key in losses],
        "Patients": [
            panels.WeavePanelSummaryTable(table_name="patients"),
            panels.MediaBrowser(media_keys=["timeline"]),
        ],
    }
    return spaces.Workspace(
        entity=entity,
        project=project,
        name=group,
        sections=[spaces.Section(name=name, panels=content, is_open=True) for name, content in sections.items()],
        runset_settings=spaces.RunsetSettings(
            filters=[spaces.Metric("Group") == group], groupby=[spaces.Config("model"), spaces.Config("t_l")]
        ),
    )


def save_dashboard(sweep: Path, entity: str | None, dry_run: bool) -> None:
    """Saves the workspace of a sweep under `entity`, and lists its panels. With `dry_run`, it only lists them."""
    configs = [read_yaml(folder / CONFIG) for folder in job_folders(sweep) if (folder / CONFIG).exists()]
    logger = next((config["logger"] for config in configs if "project" in (config.get("logger") or {})), None)
    if logger is None:
        raise InputError(f"No job in {sweep} was logged to W&B. Run the sweep with logger=wandb.")
    entity = entity or logger["entity"] or os.environ.get("WANDB_ENTITY")
    if not dry_run and not (entity and logged_in()):
        raise InputError("Saving a dashboard needs `wandb login` and --entity NAME. --dry-run needs neither.")
    workspace = build(entity or "nobody", logger["project"], logger["group"] or group_of(sweep))
    for section in workspace.sections:
        print(f"{section.name}: {len(section.panels)} panels")
    if not dry_run:
        try:
            print(f"Saved at {workspace.save().url}")
        except Exception as error:  # the client raises many kinds
            raise InputError(
                f"W&B did not save the dashboard ({error}). Sync the runs first, and check --entity."
            ) from None
