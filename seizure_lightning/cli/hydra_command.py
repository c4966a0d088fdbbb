"""Running a function under Hydra's command line, which `train` and `prepare` share."""

import itertools
import os
import sys
from collections.abc import Callable, Sequence

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from seizure_lightning.cli.options import COMMAND_VARIABLE
from seizure_lightning.console import show_warnings, tolerate_any_character
from seizure_lightning.errors import InputError
from seizure_lightning.results import settings
from seizure_lightning.results.naming import default_output
from seizure_lightning.training.compose import CONF, HYDRA_ERRORS, Job, check_limits, explain, make_job, quoted

_MULTIRUN = ("-m", "--multirun")


def _for_hydra(arguments: Sequence[str]) -> list[str]:
    """Returns a command line with its paths in quotes, with an `output_dir`, and with its overrides in one piece."""
    sweeping = any(word in _MULTIRUN or word.startswith("experiment=") for word in arguments)
    overrides = [word for word in arguments if "=" in word and not word.startswith("-")]
    prepared = [quoted(word, sweeping) for word in arguments]
    if "output_dir" not in map(settings.key_of, overrides):
        place = arguments.index(overrides[0]) if overrides else len(prepared)
        prepared.insert(place, quoted(f"output_dir={default_output(overrides, sweeping)}"))
    return sorted(prepared, key=lambda word: word not in _MULTIRUN)


def _config_dir(arguments: Sequence[str]) -> str | None:
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("-") else [word])]
    return next((value for flag, value in itertools.pairwise(words) if flag in ("--config-dir", "-cd")), None)


def overrides_and_config_dir(arguments: Sequence[str]) -> tuple[list[str], str | None]:
    """Returns a sweep's overrides as Hydra takes them, with an `output_dir`, and the folder of `--config-dir`."""
    folder = _config_dir(arguments)
    prepared = _for_hydra(["--multirun", *arguments])
    return [word for word in prepared if not word.startswith("-") and word != folder], folder


def launch(command: str, task: Callable[[Job], float | None], arguments: Sequence[str]) -> None:
    """Calls `task` with the job of a command line, or with each job of its sweep."""
    check_limits(arguments, _config_dir(arguments))
    refusals: list[InputError] = []

    def run_task(config: DictConfig) -> float | None:
        tolerate_any_character()  # a launcher's worker is a fresh process
        show_warnings()
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # where a user's own model file lies
        try:
            return task(make_job(config, HydraConfig.get().overrides.task, _config_dir(arguments), command))
        except InputError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            refusals.append(error)  # past Hydra, which would add a message of its own
            return None

    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors then come to us, and not to Hydra's printer
    os.environ[COMMAND_VARIABLE] = command
    original_arguments = sys.argv
    sys.argv = [sys.argv[0], *_for_hydra(list(arguments))]
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(run_task)()
    except HYDRA_ERRORS as error:
        raise explain(error, arguments, _config_dir(arguments)) from None
    finally:
        sys.argv = original_arguments
        del os.environ[COMMAND_VARIABLE]
    if refusals:
        raise refusals[0]
