"""The typed config. `conf/` holds the defaults and the choices, and these classes say which keys and types exist.

The groups `model`, `features`, `logger` and `callbacks` name a class by `_target_`, and `trainer` holds arguments of
Lightning's `Trainer`. Their keys are checked against those constructors when the objects are built.
"""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from omegaconf import OmegaConf
from pydantic import BeforeValidator, ConfigDict, StrictFloat, StrictInt, ValidationError
from pydantic.dataclasses import dataclass

from seizure_lightning.cohort.options import Options
from seizure_lightning.errors import InputError, listing, nearest, require_choice, require_count, require_number
from seizure_lightning.evaluation import run_settings
from seizure_lightning.evaluation.metrics import PER_EVENT, PER_SECOND
from seizure_lightning.evaluation.thresholds import PostSettings

_PACKAGE = Path(__file__).resolve().parents[1]
#: The wheel has the configs inside the package, and a checkout has them beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_CHECKPOINT_EVERY = 300  # seconds, for a trainer's config of your own that does not say
#: Hydra turns a path or a name that looks like a number into a number.
_GROUP = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


def as_list(value: Any) -> list[Any]:
    """Returns a key that takes nothing, one value or a list of them as a list."""
    return [] if value is None else value if isinstance(value, list) else [value]


Names = Annotated[Sequence[str], BeforeValidator(as_list)]


@dataclass(frozen=True, config=_GROUP)
class SyntheticConfig:
    """The keys under `data.synthetic`, which are the arguments of `synthetic_cohort`."""

    patients: StrictInt
    sfreq: StrictInt
    seconds: StrictInt | None
    seed: StrictInt


@dataclass(frozen=True, kw_only=True, config=_GROUP)
class DataConfig(Options):
    """The keys under `data`. Those that say how files are read are the fields of `Options`.

    Attributes:
        root: A cohort's folder, or a list of them. Without one, the synthetic cohort is used.
        test_root: A cohort to test on, instead of folds.
        same_names: Whether subjects who are named alike in two cohorts are the "same" people or "different" ones.
        subjects: The subjects to use. By default they are all.
        exclude: The subjects to leave out.
        max_background: The most seconds of each training subject's background.
        unlisted: Whether recordings without annotation are an "error", are "background", or are to "skip".
        skip_bad: Whether to go on without the files that cannot be used.
        validation: The share of the training side that is set aside. "auto" is 0.2 if anything needs it, and else 0.
        classes: Further types of mark, such as lpd, each of which gets a score a second.
        train_subjects: Trains on only so many of the people with seizures, for a learning curve.
        num_workers: The worker processes of each loader.
        synthetic: The synthetic cohort's size and seed.
    """

    root: Names
    test_root: Names
    same_names: Literal["error", "same", "different"]
    subjects: Names
    exclude: Names
    max_background: StrictFloat | None
    unlisted: Literal["error", "background", "skip"]
    skip_bad: bool
    validation: Literal["auto"] | StrictFloat
    classes: Names
    train_subjects: StrictInt | None
    num_workers: StrictInt
    channel_map: str | dict | list | None = None
    words: Mapping[str, Names] = field(default_factory=dict)
    ignore_columns: Names = ()
    synthetic: SyntheticConfig


@dataclass(frozen=True, config=_GROUP)
class PostConfig:
    """The keys under `post`, which `PostSettings` describes."""

    smooth: Literal["fit"] | StrictInt
    threshold: Literal["f1", "retrospective"] | StrictFloat
    merge_gap: StrictInt
    min_duration: StrictInt
    collar: Literal["fit"] | StrictInt


@dataclass(frozen=True, config=_GROUP)
class SearchConfig:
    """The keys under `search`, which a search's trials read.

    Attributes:
        objective: The metric whose mean over the validation subjects a trial returns.
        validation: The share of a fold's training subjects who are its validation subjects.
    """

    objective: str = "auc_roc"
    validation: StrictFloat = 0.25

    def __post_init__(self) -> None:
        require_choice("search.objective", self.objective, PER_SECOND | PER_EVENT)
        require_number("search.validation", self.validation, 0.01, 0.9)


@dataclass(frozen=True, config=_GROUP)
class TimeSeriesConfig:
    """The keys under `time_series`, which `protocol=time_series` reads.

    Attributes:
        first: The fewest seconds that the first model is trained on.
        step: The seconds that each model is tested on, and that the next is also trained on.
    """

    first: StrictInt
    step: StrictInt

    def __post_init__(self) -> None:
        require_count("time_series.first", self.first)
        require_count("time_series.step", self.step)


@dataclass(frozen=True, kw_only=True, config=ConfigDict(coerce_numbers_to_str=True))
class Config:
    """The top-level keys of one run, and last where they came from. A user may add keys of their own.

    Attributes:
        model: The detector's class as `_target_`, and its arguments.
        features: The extractor's class as `_target_`, and its settings.
        trainer: Arguments of Lightning's `Trainer`.
        logger: The logger's class and arguments.
        callbacks: Lightning's callbacks, each under a name of its own.
        data: The cohort, and how it is read.
        post: How scores become events, which `PostSettings` describes.
        search: What the trials of `hparams_search` aim for.
        time_series: The steps of `protocol=time_series`.
        seed: Decides the folds of "kfold", the validation subjects, the first weights and the batches.
        protocol: Who is held out: "leave_one_patient_out", "kfold" or "split_file" or, within a patient,
            "patient_specific", "patient_time", "time_series" or "retrospective".
        fold: A fold's index, "all", or "none" to train on everyone.
        subject: Picks the fold that holds this subject out, instead of `fold`.
        n_folds: The number of folds of "kfold".
        split_file: The table of "split_file", with the columns `subject` and `split`.
        train_share: The share of the background that "patient_time" trains on.
        t_l: The seconds in a sequence or a window, for the models that have one.
        false_alarms_per_day: Sets the threshold by this budget, on scores that the model was not fitted to.
        causal: Whether to train and score with the past alone.
        ckpt_path: A checkpoint of Lightning's from the same fold, to go on from.
        init_from: A checkpoint, or a shipped model's name, whose weights are fine-tuned.
        output_dir: The folder for the results.
        cache_dir: The folder for the features, instead of the user's cache.
        picture: Whether to draw each held-out subject, and the false alarms.
        event_files: Whether to write the held-out events as SzCORE's evaluator reads them.
        shard: The part of the cohort that `prepare` computes, counted from 0.
        shards: The number of those parts.
        values: The resolved config, which is stored with the results.
        overrides: What the user typed for it.
        ignored: The keys that have no effect on it.
        is_trial: Whether it is a search's trial, which holds out validation subjects and never sees the test.
    """

    model: dict
    features: dict
    trainer: dict
    logger: dict | None
    callbacks: dict | None
    data: DataConfig
    post: PostConfig
    search: SearchConfig = field(default_factory=SearchConfig)
    time_series: TimeSeriesConfig
    seed: StrictInt
    protocol: str
    fold: StrictInt | str | None
    subject: str | None
    n_folds: StrictInt
    split_file: str | None
    train_share: StrictFloat
    t_l: StrictInt
    false_alarms_per_day: StrictFloat | None
    causal: bool
    ckpt_path: str | None
    init_from: str | None
    output_dir: str
    cache_dir: str | None
    picture: bool
    event_files: bool
    shard: StrictInt
    shards: StrictInt

    values: dict
    overrides: list[str]
    ignored: list[str]
    is_trial: bool

    def __post_init__(self) -> None:
        require_number("seed", self.seed, 0, 2**32 - 1, whole=True)
        require_number("t_l", self.t_l, 1, whole=True)
        require_number("train_share", self.train_share, 0.01, 0.99)
        require_number("trainer.checkpoint_every", self.checkpoint_every)
        self.post_settings()

    @property
    def checkpoint_every(self) -> float:
        """The seconds between the checkpoints that a killed training goes on from."""
        return self.trainer.get("checkpoint_every", _CHECKPOINT_EVERY)

    def post_settings(self) -> PostSettings:
        """Returns what the config asks of the post-processing."""
        return PostSettings(
            **dataclasses.asdict(self.post), false_alarms_per_day=self.false_alarms_per_day, causal=self.causal
        )


def require_plain_names(key: str, value: Any, subjects: Sequence[str]) -> None:
    """Refuses a number that YAML may have made of a subject's name, as it makes 11 of 1_1 and 4.1 of 4.10."""
    for number in as_list(value):
        if not isinstance(number, int | float):
            continue
        look_like_numbers = [name for name in subjects if re.fullmatch(r"[\d_.]+(e\d+)?", name) and name != str(number)]
        if meant := [name for name in look_like_numbers if OmegaConf.create(f"name: {name}").name == number]:
            if meant[0].isdecimal() and int(meant[0]) == number and str(number) not in subjects:
                continue  # 007 is found by its number
            raise InputError(
                f"{key} holds the number {number}, which may have been written {meant[0]}. Put it in quotes."
            )


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    """Returns the error for a dotted key that does not exist, which names the nearest one that does."""
    group = key.rpartition(".")[0]
    prefix = f"{group}." if group else ""
    known = list(known)
    siblings = {name.removeprefix(prefix): name for name in known if name.startswith(prefix)}
    by_last_part = {name.rpartition(".")[2]: name for name in reversed(known)}
    last_part = key.removeprefix(prefix)
    guess = (
        siblings.get(nearest(last_part, siblings) or "")
        or by_last_part.get(last_part)
        or nearest(key, known if not siblings or not group else [])
    )
    if guess:
        return InputError(f"The config has no key {key}. Did you mean {guess}?")
    return InputError(f"The config has no key {key}. Choose from: {listing(siblings.values() or known)}.")


def dotted_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yields every key of a config, at any depth, as an override would name it."""
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{key}.")


@cache
def _defaults() -> dict[str, Any]:
    """Returns the values of the keys that a config leaves out, as that of an earlier release does."""
    top, data = (yaml.safe_load((CONF / name).read_text("utf-8")) for name in ("config.yaml", "data/default.yaml"))
    groups: dict[str, Any] = {"model": {}, "features": {}, "trainer": {}, "logger": None, "callbacks": None}
    return run_settings.without(top, ["defaults", "hydra"]) | groups | {"data": data}


def _with_defaults(values: Any, defaults: Any) -> Any:
    if not isinstance(values, dict) or not isinstance(defaults, dict):
        return values
    return defaults | {key: _with_defaults(value, defaults.get(key)) for key, value in values.items()}


def parse_config(values: dict[str, Any], overrides: Sequence[str] = (), ignored: Sequence[str] = ()) -> Config:
    """Returns the typed form of a resolved config, or raises an `InputError` for an unknown key or a wrong type."""
    origin = {"values": values, "overrides": overrides, "ignored": ignored, "is_trial": False}
    try:
        return Config(**_with_defaults(values, _defaults()) | origin)
    except ValidationError as error:
        faults = error.errors()
    place = ".".join(map(str, faults[0]["loc"]))  # a key, and then perhaps one of its types
    known = list(dotted_keys(_defaults() | {"search": dataclasses.asdict(SearchConfig())}))
    if faults[0]["type"] == "value_error":
        raise faults[0]["ctx"]["error"]
    if faults[0]["type"] == "unexpected_keyword_argument":
        raise unknown_key(place, known)
    key = max((key for key in known if f"{place}.".startswith(f"{key}.")), key=len)
    allowed = [
        fault["msg"].removeprefix("Input should be ") for fault in faults if fault["input"] is faults[0]["input"]
    ]
    raise InputError(f"{key}={faults[0]['input']} cannot be used. Give {' or '.join(allowed)}.")
