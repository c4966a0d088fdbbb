"""Hydra's part: from overrides to a resolved config, with clear errors and with a word about what is ignored."""

import contextlib
import itertools
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seizure_lightning.errors import InputError, missing_extra, nearest, warn
from seizure_lightning.evaluation import run_settings
from seizure_lightning.evaluation.run_settings import folder_name, job_folder, key_of
from seizure_lightning.features.combined import share_out
from seizure_lightning.io.files import checked_yaml, require_at_most
from seizure_lightning.training.config import CONF, Config, dotted_keys, parse_config, unknown_key

ConfigDir = str | os.PathLike[str] | None
HYDRA_ERRORS = (HydraException, OmegaConfBaseException)
_PATH_KEYS = ("data.root", "data.test_root", "data.labels", "data.channel_map", "split_file", "ckpt_path", "init_from")
_NAME_KEYS = ("subject", "data.subjects", "data.exclude", "data.marks_by", "data.ignore_columns")
_NO_WORDS = ("true", "false", "inf", "nan")
_MAX_BRACKETS = 20
_OUTPUT_KEYS = ("output_dir", "cache_dir", "hydra.sweep.dir", "hydra.sweeper.storage")
#: A value in Hydra's own grammar: a list, a mapping, a quoted string, a sweep such as range(5), null or a reference.
_HYDRA_VALUE = re.compile(r"\[.*\]|\{.*\}|['\"].*['\"]|\w+\((?!\w\)).*\)|null|.*\$\{.*")
_GROUPS_OF_ARGUMENTS = ("trainer.", "model.", "features.", "logger.", "callbacks.")

OmegaConf.register_new_resolver("folder_name", folder_name, replace=True)
OmegaConf.register_new_resolver("job_folder", lambda sweep, job: job_folder(str(sweep), job).name, replace=True)
OmegaConf.register_new_resolver("expand_user", lambda path: os.path.expanduser(str(path)), replace=True)
logging.getLogger("matplotlib").setLevel(logging.WARNING)  # or Hydra prints its notes on fonts


def _in_quotes(text: str) -> str:
    # Within quotes, a backslash is an escape only before a quote, as at the end of .\eeg\ on Windows.
    escaped = re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + ("\\'" if match[2] else ""), text)
    return f"'{escaped}'"


def _as_text(match: re.Match[str]) -> str:
    """Returns a name, in quotes if Hydra might take it for a number or reject it."""
    name = match[0].strip()
    is_a_word = re.fullmatch(r"[a-zA-Z][\w.@-]*", name, re.ASCII) and name.lower() not in _NO_WORDS
    return name if is_a_word or not name else _in_quotes(name)


def _with_quoted_names(value: str) -> str:
    """Returns a name, a list or a sweep with each name as text, unless the user has written Hydra's own grammar."""
    return value if re.search(r"['\"(]|\$\{", value) else re.sub(r"[^\[\],]+", _as_text, value)


def quoted(argument: str, sweeping: bool = False) -> str:
    """Returns an override with a path, a heading or a name in quotes, since Hydra would reject it or take it apart."""
    key, _, value = argument.partition("=")
    name = key.lstrip("+")
    if name == "features" and "[" in value:  # Hydra would merge a list's files into one
        choices = re.findall(r"\[[^\]]*\]|[^,\s]+", value)
        return "+features.of=" + ",".join(choice if choice.startswith("[") else f"[{choice}]" for choice in choices)
    if name in _NAME_KEYS or name.startswith("data.words."):
        return f"{key}={_with_quoted_names(value)}"
    is_plain_list = value.startswith("[") and not re.search(r"['\"]|\$\{", value) and not os.path.exists(value)
    if name in ("data.root", "data.test_root") and is_plain_list:
        return f"{key}=" + re.sub(r"[^\[\],]+", _as_text, value)
    if not value or not (name in _PATH_KEYS + _OUTPUT_KEYS or name.startswith("data.columns.")):
        return argument
    is_input_path = name.startswith("data.") and os.path.exists(value)
    is_sweep = sweeping and "," in value and name.startswith(("data.", "init_from")) and "=" not in value
    if not is_input_path and (is_sweep or _HYDRA_VALUE.fullmatch(value)):
        return argument
    return f"{key}={_in_quotes(value)}"


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    """Lets Hydra be set up anew, and then puts its global state back as it was, even inside another Hydra app."""
    instances = Singleton._instances
    names = ("GlobalHydra", "VersionBase", "JobRuntime")
    earlier = {kind: instances.pop(kind) for kind in list(instances) if kind.__name__ in names}
    try:
        yield
    finally:
        GlobalHydra.instance().clear()
        for kind in [kind for kind in instances if kind.__name__ in names]:
            del instances[kind]
        instances.update(earlier)


def check_limits(overrides: Sequence[str], config_dir: ConfigDir) -> None:
    """Refuses a config file or an override that is nested more deeply than Hydra can follow."""
    for override in overrides:
        depths = itertools.accumulate((sign in "[{(") - (sign in "]})") for sign in override)
        require_at_most(f"The override {key_of(override)[:40]}", max(depths, default=0), _MAX_BRACKETS, "levels")
    if config_dir is not None:
        groups = [path.name for path in CONF.iterdir() if path.is_dir()]
        for group in [".", *groups]:
            for path in Path(config_dir).expanduser().joinpath(group).glob("*.yaml"):
                checked_yaml(path)


def compose(overrides: Sequence[str], config_dir: ConfigDir = None) -> DictConfig:
    """Returns the config for some overrides, with Hydra's own group, and leaves no global state behind.

    Args:
        overrides: In Hydra's grammar.
        config_dir: A folder with further choices for the groups, such as `model/my_net.yaml`.
    """
    check_limits(overrides, config_dir)
    if config_dir is not None:
        overrides = [*overrides, f"hydra.searchpath=['file://{Path(config_dir).expanduser().resolve().as_posix()}']"]
    with _own_hydra(), hydra.initialize_config_dir(str(CONF), "train", version_base="1.3"):
        return hydra.compose("config", list(overrides), return_hydra_config=True)


def _as_dict(config: DictConfig, resolve: bool) -> dict[str, Any]:
    ours = (
        OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]) if "hydra" in config else config
    )
    return cast(dict[str, Any], OmegaConf.to_container(ours, resolve=resolve, throw_on_missing=resolve))


def explain(error: Exception, overrides: Sequence[str], config_dir: ConfigDir = None) -> InputError:
    """Returns one of Hydra's errors as ours. For an unknown key, it names the nearest real one."""
    if launcher := re.search(r"Could not find 'hydra/launcher/(joblib|submitit)", str(error)):
        return missing_extra("joblib" if launcher[1] == "joblib" else "slurm", "This launcher")
    unknown = re.search(r"Could not override '([^']+)'\.\s+To append to your config", str(error))
    if unknown is None or unknown[1].startswith("hydra"):
        cause = " ".join(str(error).split("Config search path")[0].split("See https")[0].split())
        return InputError(f"The configuration cannot be used: {cause}")
    groups = [path.name for path in CONF.iterdir() if path.is_dir()]
    choices = [word.partition(",")[0] for word in overrides if key_of(word) in ("model", "features", "logger")]
    try:
        config = compose(choices, config_dir)
    except HYDRA_ERRORS:
        config = compose([])
    refusal = unknown_key(unknown[1], [*dotted_keys(_as_dict(config, resolve=False)), *groups])
    if unknown[1].startswith(_GROUPS_OF_ARGUMENTS):
        return InputError(f"{refusal} An argument that the config does not list is added with +{unknown[1]}=...")
    return refusal


def _listed_features(group: Mapping[str, Any], overrides: Sequence[str], config_dir: ConfigDir) -> dict[str, Any]:
    """Returns the group `features` for the names under its key `of`."""
    parts = [_as_dict(compose([f"features={name}"], config_dir), resolve=True)["features"] for name in group["of"]]
    keys = [key.split(".")[1] for key in map(key_of, overrides) if key.startswith("features.") and key != "features.of"]
    by_part = share_out({key: group[key] for key in keys}, parts)
    parts = [part | own for part, own in zip(parts, by_part)]
    return parts[0] if len(parts) == 1 else {"_target_": "seizure_lightning.features.combined.Combined", "of": parts}


def resolve(config: DictConfig, overrides: Sequence[str], config_dir: ConfigDir = None) -> Config:
    """Returns the typed form of a composed config, and warns of each override that will have no effect."""
    values = _as_dict(config, resolve=True)
    if "of" in values.get("features", {}) and not values["features"].get("_target_", "").endswith(".Combined"):
        values["features"] = _listed_features(values["features"], overrides, config_dir)
    referenced = set(re.findall(r"\$\{(?:[\w.]+:)?\.*(\w+)", repr(_as_dict(config, resolve=False))))
    ignored = run_settings.ignored_keys(values, referenced)
    real_keys = [key for key in dotted_keys(values) if not run_settings.is_under(key, ignored)]
    for key in map(key_of, overrides):
        reason = next((reason for parent, reason in ignored.items() if run_settings.is_under(key, [parent])), None)
        if reason is None:
            continue
        guess = None
        if reason == run_settings.UNREAD:
            guess = nearest(key, real_keys) or next((real for real in real_keys if real.endswith(f".{key}")), None)
        warn(f"{key} is ignored: {reason}." + (f" Did you mean {guess}?" if guess else ""))
    return parse_config(values, list(overrides), list(ignored))
