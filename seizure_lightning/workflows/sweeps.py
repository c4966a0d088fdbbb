"""Reading a sweep's folder: its finished jobs grouped into rows, and the jobs that failed or are missing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from seizure_lightning.errors import InputError
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.files import read_json, read_text
from seizure_lightning.workflows.launch import folder_name
from seizure_lightning.workflows.results import run_scores

#: Keys that tell a row's jobs apart, or say only where and how they ran.
_WITHIN_ROW = ("fold", "subject", "seed", "output_dir", "cache_dir", "picture", "logger", "launcher", "hydra")


@dataclass
class Row:
    """One detector with one set of settings."""

    name: str
    protocol: str
    cohort: str = ""  #: what it was tested on
    synthetic: bool = False
    t_l: int | None = None
    settings: list[str] = field(default_factory=list)  #: the overrides that set it apart from the other rows
    runs: dict[str, dict[int, list[Timeline]]] = field(default_factory=dict)  #: by subject and seed
    scored: bool = True  #: False for events without scores


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        return dict(yaml.safe_load(read_text(path)))
    except (yaml.YAMLError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Run its job again.") from None


def _planned(sweep: Path) -> list[Path]:
    if not (sweep / "multirun.yaml").exists():
        return []
    hydra = read_yaml(sweep / "multirun.yaml")["hydra"]
    words = [f"{key}={value}" for key, value in (hydra["sweeper"].get("params") or {}).items()]
    overrides = OverridesParser.create().parse_overrides(words + hydra["overrides"]["task"])
    return [sweep / folder_name(job) for job in BasicSweeper.split_arguments(overrides, None)[0]]


def job_folders(sweep: Path) -> list[Path]:
    """In the order of the sweep's plan, whether they exist or not."""
    if not sweep.is_dir():
        raise InputError(f"{sweep} is not a folder. Give the output_dir of a sweep or a run.")
    plans = [job for plan in sorted(sweep.rglob("multirun.yaml")) for job in _planned(plan.parent)]
    found = [path.parent for name in ("config.yaml", "failed.txt") for path in sorted(sweep.rglob(name))]
    return list(
        dict.fromkeys(plans + [path for path in found if not {".hydra", "wandb"} & set(path.relative_to(sweep).parts)])
    )


def _short(override: str) -> str:
    key, _, value = override.lstrip("+").partition("=")
    return f"{key}={Path(value.strip(chr(39))).name if '/' in value else value.strip(chr(39))}"


def _add(rows: dict[str, Row], folder: Path) -> None:
    metrics, config = read_json(folder / "metrics.json"), read_yaml(folder / "config.yaml")
    if not metrics["folds"]:
        raise InputError("it held nothing out")
    timelines = run_scores(folder, metrics)
    key = repr({key: value for key, value in config.items() if key not in _WITHIN_ROW})
    protocol = metrics["protocol"] + ", RETROSPECTIVE" * metrics["retrospective"]
    cohort = config["data"]["test_root"] or config["data"]["root"] or "synthetic"
    cohort = " and ".join(Path(str(root)).name for root in (cohort if isinstance(cohort, list) else [cohort]))
    settings = [_short(word) for word in metrics["overrides"] if not word.lstrip("+~").startswith(_WITHIN_ROW)]
    settings = [word for word in settings if not word.startswith(("model=", "experiment=", "protocol="))]
    row = rows.setdefault(key, Row(metrics["model"], protocol, cohort, metrics["synthetic"], config["t_l"], settings))
    for subject, own in timelines.items():
        row.runs.setdefault(subject, {})[metrics["seed"]] = own


def read_rows(sweeps: Sequence[Path]) -> tuple[list[Row], list[str]]:
    """The rows, and a line for each job that gives nothing to them."""
    rows: dict[str, Row] = {}
    problems = []
    for folder in (folder for sweep in sweeps for folder in job_folders(sweep)):
        if (folder / "failed.txt").exists():
            problems.append(f"failed: {folder.name} ({read_text(folder / 'failed.txt').partition(chr(10))[0]})")
        elif not (folder / "metrics.json").exists():
            problems.append(f"missing: {folder.name} ({'not finished' if folder.exists() else 'not started'})")
        else:
            try:
                _add(rows, folder)
            except (InputError, KeyError) as error:
                problems.append(f"unusable: {folder.name} ({error})")
    for cohort in {row.cohort for row in rows.values()}:
        peers = [row for row in rows.values() if row.cohort == cohort]
        common = set.intersection(*(set(row.settings) for row in peers))
        for row in peers:
            row.settings = [word for word in row.settings if word not in common and word.partition("=")[2] != cohort]
            row.name = " ".join([row.name, *row.settings])
    return list(rows.values()), problems
