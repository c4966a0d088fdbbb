"""A search of hyperparameters by Hydra's Optuna sweeper, in which only the chosen config meets the test subjects.

A trial is an ordinary run on a smaller fold: the test subjects are dropped, and some training subjects are held out in
their place. With `fold=all`, each fold has its own search, since one fold's training subjects are another's test.
"""

import contextlib
import dataclasses
import importlib.util
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, listing, missing_extra, require_count, warn
from seizure_lightning.evaluation import run_folder, run_settings
from seizure_lightning.io.files import digest
from seizure_lightning.io.outputs import HIDDEN_FOLDER
from seizure_lightning.training.build_data import build_data
from seizure_lightning.training.compose import compose, quoted, resolve
from seizure_lightning.training.results import fingerprint_of
from seizure_lightning.training.train import train

#: These decide who is tested, or on what, so a search that chose among them would choose its own test.
_NOT_TO_SEARCH = (
    "fold", "subject", "seed", "protocol", "n_folds", "split_file", "search",
    "data.root", "data.test_root", "data.subjects", "data.exclude", "data.labels", "data.synthetic",
    "data.marks_by", "data.consensus", "data.subject_from",
)  # fmt: skip
_WAS_STOPPED = "stopped"  # an attribute of a trial that a killed search left behind


def require_extra() -> None:
    """Raises an `InputError` unless the sweeper is installed."""
    if not importlib.util.find_spec("optuna") or not importlib.util.find_spec("hydra_plugins.hydra_optuna_sweeper"):
        raise missing_extra("search", "hparams_search")


def is_optuna(hydra: DictConfig) -> bool:
    """Returns whether Hydra's own config names the Optuna sweeper."""
    return "optuna" in hydra.sweeper._target_


def _is_sweep(override: str) -> bool:
    return bool(OverridesParser.create().parse_override(override).is_sweep_override())


@contextlib.contextmanager
def _working_in(place: Path) -> Iterator[None]:
    """Keeps a second command out of a search's folder, and Optuna's notes on its own interface out of the terminal."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    (place / HIDDEN_FOLDER).mkdir(parents=True, exist_ok=True)
    lock = FileLock(place / HIDDEN_FOLDER / "search.lock")
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another search is running in {place}. Wait for it, or choose another output_dir.") from None
    with held, warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        yield


def _open_study(place: Path, name: str, direction: str) -> Any:
    """Returns the study in a search's folder, with the trials that a stop has cut short waiting to run again."""
    import optuna
    from optuna.trial import TrialState

    storage = optuna.storages.RDBStorage(_storage(place))
    if any(summary.study_name != name for summary in storage.get_all_study_summaries()):
        raise InputError(f"{place} holds a search with other settings, data or code. Choose another output_dir.")
    study = optuna.create_study(storage, study_name=name, direction=direction, load_if_exists=True)
    for trial in study.get_trials(states=(TrialState.RUNNING,)):
        storage.set_trial_user_attr(trial._trial_id, _WAS_STOPPED, True)
        study.tell(trial.number, state=TrialState.FAIL)
        study.enqueue_trial(trial.params)
    return study


def _storage(place: Path) -> str:
    return f"sqlite:///{(place / run_folder.STUDY).absolute().as_posix()}"


def _ended(study: Any) -> list[Any]:
    return [trial for trial in study.trials if trial.state.is_finished() and _WAS_STOPPED not in trial.user_attrs]


class Search:
    """The searches that one command line asks for. Whatever is wrong with it is found before the first trial.

    Args:
        overrides: The command's, in Hydra's grammar and with an `output_dir`.
        config_dir: A folder with further choices for the groups.
    """

    def __init__(self, overrides: Sequence[str], config_dir: str | None) -> None:
        self._config_dir = config_dir
        self._swept = [word for word in overrides if _is_sweep(word)]
        self._fixed = [word for word in overrides if word not in self._swept]
        config = compose(self._fixed, config_dir)
        self._sweeper = config.hydra.sweeper
        self._direction = getattr(self._sweeper.direction, "name", self._sweeper.direction)
        space = [f"{key}={values}" for key, values in (self._sweeper.get("params") or {}).items()] + self._swept
        by_key = {run_settings.key_of(word): word for word in space}
        self._space = {key: word for key, word in by_key.items() if key not in map(run_settings.key_of, self._fixed)}
        if forbidden := [key for key in self._space if run_settings.is_under(key, _NOT_TO_SEARCH)]:
            raise InputError(f"A search cannot choose {listing(forbidden)}. Give one value, or fold=all.")
        if not self._space:
            raise InputError("The search has nothing to choose. Add a range, as in 'model.lr=interval(0.001,0.01)'.")
        require_count("hydra.sweeper.n_trials", self._sweeper.n_trials)
        self._config = dataclasses.replace(resolve(config, self._fixed, config_dir), is_trial=True)
        self._folder = Path(self._config.output_dir).expanduser()

    def run(self, sweep: Callable[[list[str]], None]) -> None:
        """Runs each fold's trials by calling `sweep` with their overrides, and then tests its chosen config."""
        data = build_data(self._config, device="cpu")
        is_nested = len(data.folds) > 1
        name = "search-" + digest([fingerprint_of(self._config, data), self._space])[:16]
        for fold in data.folds:
            place = self._folder / run_folder.fold_folder(fold.number) if is_nested else self._folder
            fixed = self._fixed
            if is_nested:
                fixed = [word for word in fixed if run_settings.key_of(word) != "fold"] + [f"fold={fold.number}"]
            with _working_in(place):
                self._test(place, fixed, self._best(place, name, fixed, sweep))

    def _best(self, place: Path, name: str, fixed: list[str], sweep: Callable[[list[str]], None]) -> Any:
        """Runs the trials that are still to do, and returns the best of all."""
        study = _open_study(place, name, self._direction)
        done = len(_ended(study))
        if done > 0:
            say(f"{place} has {done} trials already.")
        if done < self._sweeper.n_trials:
            if (place / run_folder.CHOSEN / run_folder.METRICS).exists():
                warn("An earlier choice of this search has been tested, so further trials make its test less honest.")
            ours = [
                quoted(f"hydra.sweep.dir={place / run_folder.TRIALS}"),
                quoted(f"hydra.sweeper.storage={_storage(place)}"),
                f"hydra.sweeper.study_name={name}",
                f"hydra.sweeper.n_trials={self._sweeper.n_trials - done}",
            ]
            if "seed" in self._sweeper.sampler:  # with its first seed, the sampler would suggest the same trials again
                seed = self._sweeper.sampler.seed or self._config.seed
                ours.append(f"hydra.sweeper.sampler.seed={seed + len(study.trials)}")
            try:
                sweep([*fixed, *self._swept, *ours])
            except ValueError as error:  # which the sweeper raises if no trial has a value
                if "No trials are completed" not in str(error) and "Record does not exist" not in str(error):
                    raise
        study = _open_study(place, name, self._direction)
        if all(trial.values is None for trial in _ended(study)):
            raise InputError(f"Every trial in {place} failed. Correct what they say, and choose another output_dir.")
        return study.best_trial

    def _test(self, place: Path, fixed: list[str], best: Any) -> None:
        chosen = [f"{key}={value}" for key, value in best.params.items()]
        say(f"Chosen, with {best.value:.3f} on the validation subjects: {' '.join(chosen)}")
        config = resolve(compose([*fixed, *chosen], self._config_dir), [*fixed, *chosen], self._config_dir)
        # Folds that have chosen differently still belong in one row of `summarize`.
        searched = [*self._space, *(["model.t_l"] if "t_l" in self._space else [])]
        train(dataclasses.replace(config, ignored=[*config.ignored, *searched]), place / run_folder.CHOSEN, place)


def objective_of(metrics: Mapping[str, Any]) -> float:
    """Returns the objective, given a trial's `metrics.json`."""
    objective = metrics["trial_objective"]
    if metrics["mean"].get(objective) is None:
        raise InputError(f"{objective} is undefined on the validation subjects. Choose another search.objective.")
    return metrics["mean"][objective]
