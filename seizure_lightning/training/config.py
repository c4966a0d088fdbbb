"""The typed config. `conf/` holds the defaults and the choices, and these classes say which keys and types exist.

The groups `model`, `features`, `logger` and `callbacks` name a class by `_target_`, and `trainer` holds arguments of
Lightning's `Trainer`. Their keys are checked against those constructors when the objects are built.
"""

import dataclasses
import re
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from omegaconf import OmegaConf

from seizure_lightning.datasets.options import Options
from seizure_lightning.errors import InputError, listing, nearest, require_choice, require_count, require_number
from seizure_lightning.evaluation.metrics import PER_EVENT, PER_SECOND
from seizure_lightning.evaluation.thresholds import PostSettings

T = TypeVar("T")
#: A path or a name. Hydra turns one that looks like a number into a number.
Text = str | int | float
Texts = Text | list | None
_TYPE_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a mapping",
    types.NoneType: "null",
}


@dataclass(frozen=True)
class SyntheticConfig:
    """The keys under `data.synthetic`, which are the arguments of `synthetic_cohort`."""

    patients: int = 20
    sfreq: int = 500
    seconds: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class ColumnsConfig:
    """The keys under `data.columns`: a label table's own heading for each role."""

    file: Text | None = None
    subject: Text | None = None
    date: Text | None = None
    onset: Text | None = None
    offset: Text | None = None
    duration: Text | None = None
    type: Text | None = None


@dataclass(frozen=True)
class WordsConfig:
    """The keys under `data.words`, which `Words` describes."""

    seizure: Texts = None
    start: Texts = None
    end: Texts = None
    ignore: Texts = None


@dataclass(frozen=True)
class DataConfig:
    """The keys under `data`. Those from `layout` to `subject_from` are the fields of `Options`.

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
        num_workers: The worker processes of each loader.
        synthetic: The synthetic cohort's size and seed.
    """

    root: Texts = None
    test_root: Texts = None
    same_names: Literal["error", "same", "different"] = "error"
    subjects: Texts = None
    exclude: Texts = None
    max_background: float | None = None
    unlisted: Literal["error", "background", "skip"] = "error"
    skip_bad: bool = False
    validation: Literal["auto"] | float = "auto"
    num_workers: int = 0
    layout: str = "auto"
    unit: str | None = None
    channel_map: str | dict | list | None = None
    encoding: Text | None = None
    labels: Text | None = None
    columns: ColumnsConfig = ColumnsConfig()
    words: WordsConfig = WordsConfig()
    times: str = "auto"
    date_order: str = "auto"
    default_duration: float | None = None
    detections_as_marks: bool = False
    marks_by: Text | None = None
    consensus: str | None = None
    ignore_columns: Texts = None
    subject_from: str = "auto"
    synthetic: SyntheticConfig = SyntheticConfig()

    def options(self) -> Options:
        """Returns the keys that say how a cohort's files are read."""
        values = dataclasses.asdict(self)
        values["words"] = {kind: as_texts(words) for kind, words in values["words"].items()}
        values["labels"] = as_text(self.labels)
        values["marks_by"] = as_text(self.marks_by)
        values["ignore_columns"] = as_texts(self.ignore_columns)
        values["encoding"] = as_text(self.encoding)
        return Options(**{option.name: values[option.name] for option in dataclasses.fields(Options)})


@dataclass(frozen=True)
class PostConfig:
    """The keys under `post`, which `PostSettings` describes."""

    smooth: Literal["fit"] | int = 1
    threshold: Literal["f1", "retrospective"] | float = "f1"
    merge_gap: int = 0
    min_duration: int = 1
    collar: Literal["fit"] | int = 0


@dataclass(frozen=True)
class SearchConfig:
    """The keys under `search`, which a search's trials read.

    Attributes:
        objective: The metric whose mean over the validation subjects a trial returns.
        validation: The share of a fold's training subjects who are its validation subjects.
    """

    objective: str = "auc_roc"
    validation: float = 0.25

    def __post_init__(self) -> None:
        require_choice("search.objective", self.objective, PER_SECOND | PER_EVENT)
        require_number("search.validation", self.validation, 0.01, 0.9)


@dataclass(frozen=True)
class TimeSeriesConfig:
    """The keys under `time_series`, which `protocol=time_series` reads.

    Attributes:
        first: The fewest seconds that the first model is trained on.
        step: The seconds that each model is tested on, and that the next is also trained on.
    """

    first: int = 18000
    step: int = 3600

    def __post_init__(self) -> None:
        require_count("time_series.first", self.first)
        require_count("time_series.step", self.step)


@dataclass(frozen=True)
class Config:
    """The top-level keys of one run. A user may add keys of their own.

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
    """

    model: dict = field(default_factory=dict)
    features: dict = field(default_factory=dict)
    trainer: dict = field(default_factory=dict)
    logger: dict | None = None
    callbacks: dict | None = None
    data: DataConfig = DataConfig()
    post: PostConfig = PostConfig()
    search: SearchConfig = SearchConfig()
    time_series: TimeSeriesConfig = TimeSeriesConfig()
    seed: int = 0
    protocol: str = "leave_one_patient_out"
    fold: int | str | None = 0
    subject: Text | None = None
    n_folds: int = 5
    split_file: Text | None = None
    train_share: float = 0.5
    t_l: int = 15
    false_alarms_per_day: float | None = None
    causal: bool = False
    ckpt_path: Text | None = None
    init_from: Text | None = None
    output_dir: Text = "outputs"
    cache_dir: Text | None = None
    picture: bool = True
    event_files: bool = False
    shard: int = 0
    shards: int = 1

    def __post_init__(self) -> None:
        require_number("seed", self.seed, 0, 2**32 - 1, whole=True)
        require_number("t_l", self.t_l, 1, whole=True)
        require_number("train_share", self.train_share, 0.01, 0.99)
        self.post_settings()

    def post_settings(self) -> PostSettings:
        """Returns what the config asks of the post-processing."""
        return PostSettings(
            **dataclasses.asdict(self.post), false_alarms_per_day=self.false_alarms_per_day, causal=bool(self.causal)
        )


def as_text(value: Text | None) -> str | None:
    """Returns a path or a name as a string, or None if it is unset."""
    return None if value is None else str(value)


def as_texts(value: Texts) -> list[str]:
    """Returns a key that takes one name or a list of them as a list."""
    if value is None:
        return []
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


def require_plain_names(key: str, value: Texts, subjects: Sequence[str]) -> None:
    """Refuses a number that YAML may have made of a subject's name, as it makes 11 of 1_1 and 4.1 of 4.10."""
    given = value if isinstance(value, list) else [value]
    for number in given:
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


def _choices(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _fits(value: Any, kind: Any) -> bool:
    if typing.get_origin(kind) is Literal:
        return value in typing.get_args(kind)
    if kind is bool:
        return value in (True, False, None)
    if isinstance(value, bool):
        return False
    return isinstance(value, int | float if kind is float else kind)


def _check_type(key: str, value: Any, annotation: Any) -> None:
    if any(_fits(value, kind) for kind in _choices(annotation)):
        return
    allowed = [word for kind in _choices(annotation) for word in typing.get_args(kind) or [_TYPE_NAMES[kind]]]
    raise InputError(f"{key}={value} cannot be used. Give one of: {listing(allowed)}.")


def _parse(schema: type[T], values: Any, prefix: str) -> T:
    annotations = typing.get_type_hints(schema)
    if not isinstance(values, Mapping):
        raise InputError(
            f"{prefix.rstrip('.')} is a group of keys. Set one, as in {prefix}{next(iter(annotations))}=..."
        )
    arguments: dict[str, Any] = {}
    for key, value in values.items():
        if key not in annotations:
            if prefix:
                raise unknown_key(f"{prefix}{key}", [prefix + name for name in annotations])
        elif dataclasses.is_dataclass(annotations[key]):
            arguments[key] = _parse(typing.cast(type, annotations[key]), value, f"{prefix}{key}.")
        else:
            _check_type(f"{prefix}{key}", value, annotations[key])
            arguments[key] = value
    return schema(**arguments)


def parse_config(values: Mapping[str, Any]) -> Config:
    """Returns the typed form of a resolved config, or raises an `InputError` for an unknown key or a wrong type."""
    return _parse(Config, values, "")
