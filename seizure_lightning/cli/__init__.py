"""The `seizure-lightning` command. Each subcommand is a function in `recordings`, `cohorts` or `training`.

Such a function imports what it needs only when it runs, so that `--help` is instant.
"""

import argparse
import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from seizure_lightning import __version__

from seizure_lightning.cli import recordings, training, cohorts  # isort: skip (this is the order of --help)
from seizure_lightning.cli.options import COMMAND_VARIABLE, COMMANDS, GOES_ON
from seizure_lightning.console import say, show_warnings, tolerate_any_character
from seizure_lightning.errors import InputError, Terminated

_FAILED = 1
_INTERRUPTED = 130
_TERMINATED = 143


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    description = "Seizure detection in EEG. Research software, not a medical device."
    parser = argparse.ArgumentParser(prog="seizure-lightning", description=description)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        own = commands.add_parser(name, help=command.summary, description=command.summary)
        if command.add_arguments is not None:
            command.add_arguments(own)
    if arguments and arguments[0] == "detect":  # its model is optional, and flags may stand between it and the input
        return commands.choices["detect"].parse_intermixed_args(arguments[1:], argparse.Namespace(command="detect"))
    return parser.parse_args(arguments)


def _dispatch(arguments: Sequence[str]) -> int | None:
    of_hydra = [name for name, command in COMMANDS.items() if command.add_arguments is None]
    is_started_by_ddp = COMMAND_VARIABLE in os.environ and "LOCAL_RANK" in os.environ
    if is_started_by_ddp and arguments[0] not in of_hydra:  # which passes on the overrides alone
        arguments = [os.environ[COMMAND_VARIABLE], *arguments]
    if arguments and arguments[0] in of_hydra:
        return COMMANDS[arguments[0]].run(arguments[1:])
    parsed = _parse(arguments)
    return COMMANDS[parsed.command].run(parsed)


@contextlib.contextmanager
def _sigterm_as_exception() -> Iterator[None]:
    """Turns SIGTERM into `Terminated`, so that files are closed, unless somebody else handles it already."""

    def terminate(*_: object) -> None:
        raise Terminated

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command. Returns 0, or 1 for input that cannot be used, 130 after Ctrl-C, and 143 after SIGTERM."""
    atexit.register(gc.freeze)  # or Python spends 2 s of each exit on looking for garbage in what torch has imported
    gc.set_threshold(20_000)  # and a fifth of the imports' time too
    tolerate_any_character()
    show_warnings()
    arguments = sys.argv[1:] if arguments is None else arguments
    after_a_stop = COMMANDS[arguments[0]].after_a_stop if arguments and arguments[0] in COMMANDS else GOES_ON
    try:
        with _sigterm_as_exception():
            return _dispatch(arguments) or 0
    except InputError as error:
        say(f"error: {error}")
    except BrokenPipeError:  # as when the output goes to `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(
            f"error: {error.filename or 'A file'} cannot be used ({error.strerror or error}). "
            "Check the path and the disk."
        )
    except KeyboardInterrupt:
        say(f"Stopped by Ctrl-C. {after_a_stop}")
        return _INTERRUPTED
    except Terminated:
        say(f"Stopped by SIGTERM. {after_a_stop}")
        return _TERMINATED
    return _FAILED
