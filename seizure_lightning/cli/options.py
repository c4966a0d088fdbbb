"""What the commands share: how one is declared, and the flags that several have."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from seizure_lightning.errors import InputError

#: Tells the processes that DDP starts which command they belong to.
COMMAND_VARIABLE = "SEIZURE_LIGHTNING_COMMAND"
_STEPS = ("smooth", "merge_gap", "min_duration", "collar")
_WORDS = {
    "seizure": "a further word that names a seizure",
    "start": "a further word that marks a start",
    "end": "a further word that marks an end",
    "ignore": "a text with this word marks no seizure",
}

GOES_ON = "The same command goes on from what is finished."


class Command(NamedTuple):
    """A subcommand. One without `add_arguments` takes Hydra's command line, as a list of words."""

    run: Callable[[Any], int | None]
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None] | None
    after_a_stop: str


COMMANDS: dict[str, Command] = {}


def command(add_arguments: Callable[[argparse.ArgumentParser], None] | None, after_a_stop: str = GOES_ON) -> Any:
    """Makes a function `run_NAME` the subcommand NAME. The first line of its docstring is the help."""

    def register(run: Callable[[Any], int | None]) -> Any:
        summary = (run.__doc__ or "").partition("\n")[0]
        name = run.__name__.removeprefix("run_").replace("_", "-")
        COMMANDS[name] = Command(run, summary, add_arguments, after_a_stop)
        return run

    return register


def add_device(parser: argparse.ArgumentParser) -> None:
    """Adds `--device`."""
    parser.add_argument("--device", default="auto", help="cpu, cuda or auto")


def add_plugin(parser: argparse.ArgumentParser) -> None:
    """Adds `--plugin`."""
    parser.add_argument("--plugin", type=Path, metavar="FILE.py", help="the file of a model of your own")


def add_unlisted(parser: argparse.ArgumentParser) -> None:
    """Adds `--unlisted`."""
    parser.add_argument(
        "--unlisted", choices=["skip", "background"], default="skip", help="recordings without annotation"
    )


def add_post(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that replace steps of a model's post-processing."""
    parser.add_argument("--threshold", type=float, help="instead of the model's")
    for step in _STEPS:
        parser.add_argument(
            f"--{step.replace('_', '-')}", type=int, metavar="S", help="seconds, instead of the model's"
        )


def post_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """Returns the steps that the flags of `add_post` replace."""
    return {key: getattr(arguments, key) for key in ("threshold", *_STEPS) if getattr(arguments, key) is not None}


def add_recording(parser: argparse.ArgumentParser) -> Any:
    """Adds the flags that say how one recording is read, and returns their group."""
    files = parser.add_argument_group("reading recordings")
    files.add_argument("--unit", help="of the samples, such as mV or 0.1uV, in place of the one that is stated")
    files.add_argument(
        "--channel-map",
        action="append",
        metavar="OLD=NEW",
        help="renames channels, or with OLD= leaves one out; also a table with the columns old and new",
    )
    files.add_argument("--encoding", help="of tables and annotations that are not Unicode, such as cp932")
    files.add_argument("--data-format", choices=["int16", "int32"], help="of a Neuroscan file that does not tell")
    return files


def add_reading(parser: argparse.ArgumentParser, labels_flag: str = "--labels") -> None:
    """Adds the flags that say how recordings and their marks are read. `labels_flag` is that of the label table."""
    files = add_recording(parser)
    files.add_argument(
        "--layout", default="auto", help="bids, chbmit, siena, tusz, upenn or folder, if the guess is wrong"
    )

    files.add_argument(
        "--subject-from",
        default="auto",
        help="what names a person in a plain folder: folder, subfolder, name, header, or file if each is another",
    )

    marks = parser.add_argument_group("reading marks")
    marks.add_argument(
        labels_flag,
        dest="labels",
        metavar="PATH",
        help="the label table, if it is not at the top of the folder, or the folder of review's labels",
    )
    marks.add_argument(
        "--column", dest="columns", action="append", default=[], metavar="ROLE=HEADING", help="such as onset=Beginn"
    )
    marks.add_argument("--times", choices=["auto", "clock", "elapsed"], default="auto", help="what hh:mm:ss means")
    marks.add_argument("--date-order", choices=["auto", "dmy", "mdy"], default="auto", help="what 01/02/2024 means")
    marks.add_argument(
        "--default-duration", type=float, metavar="S", help="for seizures that are marked without an end"
    )
    for kind, text in _WORDS.items():
        marks.add_argument(f"--{kind}-word", action="append", default=[], metavar="WORD", help=text)
    marks.add_argument("--detections-as-marks", action="store_true", help="take event files from detect for marks")
    marks.add_argument(
        "--marks-by", metavar="NAME", help="the reader, sheet or file to follow where several have marks"
    )
    marks.add_argument("--consensus", choices=["any", "majority", "all"], help="or else the rule that unites them")
    marks.add_argument(
        "--ignore-column",
        dest="ignore_columns",
        action="append",
        default=[],
        metavar="HEADING",
        help="it says nothing on whether a row counts",
    )


def reading_options(arguments: argparse.Namespace) -> Any:
    """Returns the `Options` that the flags of `add_reading` give."""
    from seizure_lightning.cohort.options import Options

    for word in arguments.columns:
        if "=" not in word:
            raise InputError(f"--column {word} needs a role and a heading, as in --column onset=Beginn.")
    given: dict[str, Any] = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(Options)}
    given["columns"] = dict(word.split("=", 1) for word in arguments.columns)
    given["words"] = {kind: getattr(arguments, f"{kind}_word") for kind in _WORDS}
    return Options(**given)


def add_study(parser: argparse.ArgumentParser) -> None:
    """Adds the input, the output and the flags for reading, which the commands of a study share."""
    parser.add_argument("source", metavar="input", type=Path, help="a recording, or a cohort's folder")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    add_unlisted(parser)
    add_reading(parser)


def add_found(parser: argparse.ArgumentParser) -> None:
    """Adds `--found`."""
    parser.add_argument("--found", type=Path, help="what detect wrote for it, or a run's folder")


def study_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Returns the keyword arguments that the flags of `add_study` give."""
    return dataclasses.asdict(reading_options(arguments)) | {"unlisted": arguments.unlisted}
