"""Reading a sweep's folder: its finished jobs grouped into rows, the jobs that failed, and the trials of searches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from seizure_lightning.errors import InputError, listing
from seizure_lightning.evaluation import run_folder, run_settings
from seizure_lightning.evaluation.run_settings import job_folder
from seizure_lightning.evaluation.streaming import DiskList
from seizure_lightning.io.files import digest, first_line, peek_json, read_json, readable
from seizure_lightning.stored.runs import optimizer_of, referenced_keys

COLUMNS = ["search", "settings", "objective", "value", "validation subjects", "state"]

_PLAN = "multirun.yaml"  # Hydra writes it when a sweep begins
#: Keys that tell a row's jobs apart, or that say only where and how they ran.
_WITHIN_ROW = (
    "fold", "subject", "seed", "output_dir", "cache_dir", "picture", "logger", "launcher", "hydra", "data.num_workers",
    "event_files",
)  # fmt: skip
_IN_OTHER_COLUMNS = ("model", "model.architecture", "experiment", "protocol")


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


@dataclass
class Row:
    """One detector with one set of settings, over all its folds and seeds.

    Attributes:
        name: The model's name, and the settings that set the row apart.
        protocol: How it was tested.
        cohort: What it was tested on.
        synthetic: Whether that is synthetic EEG.
        t_l: Its sequence length in seconds, if the model reads the key `t_l`.
        settings: The overrides that set it apart from the other rows.
        runs: The held-out timelines, by subject and by seed. They wait in a temporary file.
        scored: False for events that come without scores.
        seen: The subjects whom its model had learned from, and who are therefore not held out.
        logged: The metrics that the model logged itself, by subject and by seed.
        recorded: The config and the `metrics.json` of its first job.
    """

    name: str
    protocol: str
    cohort: str = ""
    synthetic: bool = False
    t_l: int | None = None
    settings: list[str] = field(default_factory=list)
    runs: dict[str, dict[int, DiskList]] = field(default_factory=dict)
    scored: bool = True
    seen: set[str] = field(default_factory=set)
    logged: dict[str, dict[int, dict[str, float]]] = field(default_factory=dict)
    recorded: tuple[Mapping[str, Any], Mapping[str, Any]] | None = None


def _planned_jobs(sweep: Path) -> list[Path]:
    hydra = run_folder.read_yaml(sweep / _PLAN)["hydra"]
    if "optuna" in hydra["sweeper"].get("_target_", ""):  # a search plans one trial at a time
        return []
    swept = [f"{key}={values}" for key, values in (hydra["sweeper"].get("params") or {}).items()]
    overrides = OverridesParser.create().parse_overrides(swept + hydra["overrides"]["task"])
    return [job_folder(sweep, job) for job in BasicSweeper.split_arguments(overrides, None)[0]]


def job_folders(sweep: Path) -> list[Path]:
    """Returns the folders of a sweep's jobs in the order of its plan, whether they exist or not."""
    if not sweep.is_dir():
        raise InputError(f"{sweep} is not a folder. Give the output_dir of a sweep or a run.")
    planned = [job for plan in sorted(sweep.rglob(_PLAN)) for job in _planned_jobs(plan.parent)]
    found = [path.parent for name in (run_folder.CONFIG, run_folder.FAILED) for path in sorted(sweep.rglob(name))]
    not_jobs = {".hydra", "wandb", run_folder.UNFINISHED}
    return list(dict.fromkeys(planned + [path for path in found if not_jobs.isdisjoint(path.relative_to(sweep).parts)]))


def _short(override: str) -> str:
    key, _, value = override.lstrip("+").partition("=")
    value = value.strip("'")
    if "/" in value:
        value = "/".join(Path(value).parts[-2:]) if value.endswith(".ckpt") else Path(value).name  # all are model.ckpt
    return f"{key}={value}"


def _cohort_name(data: Mapping[str, Any]) -> str:
    roots = data["test_root"] or data["root"] or "synthetic"
    return " and ".join(readable(Path(str(root)).name) for root in (roots if isinstance(roots, list) else [roots]))


def _ignored(metrics: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    if "ignored" in metrics:
        return metrics["ignored"]
    return list(run_settings.ignored_keys(config, referenced_keys(config)))


def _add_job(rows: dict[str, Row], folder: Path, metrics: Mapping[str, Any], store: DiskList) -> Row:
    config = run_folder.read_yaml(folder / run_folder.CONFIG)
    config["model"] = optimizer_of(config["model"]) | config["model"]
    if "trial_objective" in metrics:
        raise InputError("it is a trial, with the figures of validation subjects")
    if not metrics["folds"]:
        raise InputError("it held nothing out")
    timelines = run_folder.held_out_timelines(folder, metrics, store)
    left_out = [*_WITHIN_ROW, *_ignored(metrics, config)]
    # What the model made of `t_l` stands in its own settings.
    key = digest(run_settings.without(run_settings.without_added_defaults(config), [*left_out, "t_l"]))
    if key not in rows:
        naming = [
            word for word in metrics["overrides"] if not run_settings.is_under(run_settings.key_of(word), left_out)
        ]
        rows[key] = Row(
            name=str(config["model"]["architecture"]) if metrics["model"] == "braindecode" else metrics["model"],
            protocol=metrics["protocol"] + (", RETROSPECTIVE" if metrics["retrospective"] else ""),
            cohort=_cohort_name(config["data"]),
            synthetic=metrics["synthetic"],
            t_l=None if "t_l" in left_out else config["t_l"],
            settings=[_short(word) for word in naming if run_settings.key_of(word) not in _IN_OTHER_COLUMNS],
            recorded=(config, metrics),
        )
    rows[key].seen.update(metrics.get("seen_in_training", []))
    for subject, of_subject in timelines.items():
        rows[key].runs.setdefault(subject, {})[metrics["seed"]] = of_subject
    for entry in metrics["folds"]:
        rows[key].logged.setdefault(entry["subject"], {})[metrics["seed"]] = entry.get("logged", {})
    return rows[key]


def _name_rows(rows: Sequence[Row]) -> None:
    """Adds to each row's name the settings that not all rows of its cohort share."""
    for cohort in {row.cohort for row in rows}:
        peers = [row for row in rows if row.cohort == cohort]
        common = set.intersection(*(set(row.settings) for row in peers))
        for row in peers:
            row.settings = [word for word in row.settings if word not in common and word.partition("=")[2] != cohort]
            row.name = " ".join([row.name, *row.settings])


def read_rows(sweeps: Sequence[Path]) -> tuple[list[Row], list[str]]:
    """Returns the rows of some sweeps, and a line for each job that adds nothing or does not fit the others."""
    rows: dict[str, Row] = {}
    store: DiskList = DiskList()
    problems = []
    first_labels: dict[tuple[str, str], tuple[str, str]] = {}  # by cohort and subject: a digest, and its job
    for folder in (folder for sweep in sweeps for folder in job_folders(sweep)):
        if is_trial(folder):
            continue
        if (folder / run_folder.FAILED).exists():
            problems.append(f"failed: {folder.name} ({first_line(folder / run_folder.FAILED)})")
            continue
        if not (folder / run_folder.METRICS).exists():
            problems.append(f"missing: {folder.name} ({'not finished' if folder.exists() else 'not started'})")
            continue
        try:
            metrics = read_json(folder / run_folder.METRICS, run_folder.FORMAT)
            row = _add_job(rows, folder, metrics, store)
        except (InputError, KeyError) as error:
            problems.append(f"unusable: {folder.name} ({error})")
            continue
        differing = {}
        for subject, labels in metrics.get("labels", {}).items():
            known, job = first_labels.setdefault((row.cohort, subject), (labels, folder.name))
            if known != labels:
                differing[subject] = job
        if differing:
            problems.append(
                f"other labels: {folder.name} was run on different labels of {listing(differing)} than "
                f"{next(iter(differing.values()))}, so their figures do not belong together. Run the sweep again."
            )
    _name_rows(list(rows.values()))
    return list(rows.values()), problems
