"""What a run is known by: the keys of its config that shaped its result, and the folder that its overrides name."""

import copy
import hashlib
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.stored.runs import ADDED_KEYS

#: Keys that say where or how a job runs, and not what it computes.
_UNNAMED = ("output_dir", "cache_dir", "hydra", "launcher")
_LONG = 120  # characters
_SHORT = 40  # Windows allows 260 in a whole path

#: The top-level keys that the command reads.
_READ = (
    "seed", "protocol", "fold", "subject", "n_folds", "split_file", "train_share", "post", "false_alarms_per_day",
    "output_dir", "cache_dir", "picture", "shard", "shards", "data", "features", "trainer", "logger", "model",
    "callbacks", "ckpt_path", "init_from", "causal", "search", "time_series", "event_files",
)  # fmt: skip
UNREAD = "nothing reads it"
_PROTOCOL_OF = {
    "n_folds": "kfold",
    "split_file": "split_file",
    "train_share": "patient_time",
    "time_series": "time_series",
}


def folder_name(overrides: Sequence[str], length: int | None = None) -> str:
    """Returns a folder's name for some overrides. A short hash stands in for whatever the name cannot hold."""
    length = length or (_SHORT if sys.platform == "win32" else _LONG)
    words = sorted(word.lstrip("+") for word in overrides if not word.lstrip("+~").startswith(_UNNAMED))
    full = ",".join(words) or "default"
    without_folders = [re.sub(r"=.*[/\\](?=[^/\\]*\w)", "=", word.replace("'", "")) for word in words]
    name = re.sub(r"[^\w=,.+-]+", "_", ",".join(without_folders))[:length] or full
    if name == full:
        return name
    return f"{name}-{hashlib.sha256(full.encode(errors='surrogateescape')).hexdigest()[:6]}"


def job_folder(sweep: Path | str, overrides: Sequence[str]) -> Path:
    """Returns the folder of one job within a sweep, under whichever name it already has."""
    names = [folder_name(overrides), folder_name(overrides, _LONG), folder_name(overrides, _SHORT)]
    return next((Path(sweep, name) for name in names if Path(sweep, name).is_dir()), Path(sweep, names[0]))


def default_output(overrides: Sequence[str], sweeping: bool) -> Path:
    """Returns the folder of a command that names none. It is always the same, so that a killed command can go on.

    A sweep's name is short, since each of its jobs has a long one below it.
    """
    usual = Path("outputs", folder_name(overrides, _LONG))
    if usual.is_dir():
        return usual
    return Path("outputs", folder_name(overrides, _SHORT if sweeping else None))


def ignored_keys(config: Mapping[str, Any], referenced: Collection[str]) -> dict[str, str]:
    """Returns the keys of a config that have no effect on its run, each with the reason.

    Args:
        config: The resolved config.
        referenced: The top-level keys that other keys take their value from, as `model.t_l` does from `t_l`.
    """
    ignored = {key: UNREAD for key in config if key not in _READ and key not in referenced}
    if "t_l" in ignored:
        ignored["t_l"] = "this model has no sequence length, or has its own as model.t_l"
    for key, protocol in _PROTOCOL_OF.items():
        if config.get("protocol") != protocol:
            ignored[key] = f"only protocol={protocol} reads it"
    model = config.get("model", {})
    if config.get("data", {}).get("root") is not None:
        ignored["data.synthetic"] = "data.root names a cohort"
    if config.get("trainer", {}).get("max_epochs") is not None:
        ignored["model.epochs"] = "trainer.max_epochs replaces it"
    if model.get("fine_tune") == 0:
        ignored["model.lr"] = "it is the rate of the fine-tuning, and model.fine_tune is 0"
    if "toc" not in str(config.get("features", {}).get("use", "toc")):
        ignored["features.lags"] = "only features.use=[toc] reads it"
    return ignored | dict.fromkeys(["shard", "shards"], "only the command prepare reads it")


def key_of(override: str) -> str:
    """Returns the key that an override such as "+trainer.precision=16" sets."""
    return override.lstrip("+~").partition("=")[0]


def is_under(key: str, parents: Collection[str]) -> bool:
    """Returns whether a dotted key is one of `parents`, or lies below one."""
    return any(key == parent or key.startswith((f"{parent}.", f"{parent}/")) for parent in parents)


def _parent_of(config: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    *groups, name = key.split(".")
    for group in groups:
        config = config.get(group) or {}
    return config, name


def without(config: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Returns a copy of a config without some keys, which may lie in a group, as `data.synthetic` does."""
    result = copy.deepcopy(dict(config))
    for key in keys:
        parent, name = _parent_of(result, key)
        parent.pop(name, None)
    return result


def without_added_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a config without the keys that older configs lack, as far as they are at their defaults."""
    unchanged = []
    for key, default in ADDED_KEYS.items():
        parent, name = _parent_of(dict(config), key)
        if parent.get(name, default) == default:
            unchanged.append(key)
    return without(config, unchanged)
