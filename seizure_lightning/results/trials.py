"""The trials of searches, as `summarize` shows them. Their figures are those of validation subjects."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.io.files import first_line, peek_json
from seizure_lightning.results import run_folder

COLUMNS = ["search", "settings", "objective", "value", "validation subjects", "state"]


class Trial(NamedTuple):
    """One row of `trials.csv`. The `state` is "chosen", "finished", "not finished", or why it failed."""

    search: str
    settings: str
    objective: str
    value: float | None
    subjects: str
    state: str


def is_trial(folder: Path) -> bool:
    """Returns whether a job's folder is that of a search's trial."""
    return folder.parent.name == run_folder.TRIALS and (folder.parent.parent / run_folder.STUDY).is_file()


def _trial(folder: Path, metrics: Mapping[str, Any], shared: set[str]) -> Trial:
    """Returns a trial's row, given its `metrics.json` and the overrides that all trials of its search have."""
    search = folder.parent.parent
    if not metrics:
        failure = folder / run_folder.FAILED
        state = f"failed: {first_line(failure)}" if failure.exists() else "not finished"
        return Trial(search.name, folder.name, "", None, "", state)
    objective = metrics["trial_objective"]
    chosen = peek_json(search / run_folder.CHOSEN / run_folder.METRICS).get("overrides", [])
    state = "chosen" if set(metrics["overrides"]) <= set(chosen) | shared and chosen else "finished"
    tried = " ".join(word for word in metrics["overrides"] if word not in shared)
    subjects = " ".join(entry["subject"] for entry in metrics["folds"])
    return Trial(search.name, tried, objective, metrics["mean"].get(objective), subjects, state)


def read_trials(folders: Sequence[Path]) -> list[Trial]:
    """Returns the trials among some jobs' folders, search by search, and each search's from the highest value down."""
    found = {folder: peek_json(folder / run_folder.METRICS) for folder in folders if is_trial(folder)}
    shared: dict[Path, set[str]] = {}
    for folder, metrics in found.items():
        if metrics:
            shared.setdefault(folder.parent, set(metrics["overrides"])).intersection_update(metrics["overrides"])
    trials = [_trial(folder, metrics, shared.get(folder.parent, set())) for folder, metrics in found.items()]
    return sorted(trials, key=lambda trial: (trial.search, trial.value is None, -(trial.value or 0)))
