"""The `seizure-lightning` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from seizure_lightning import __version__
from seizure_lightning.console import say, show_warnings
from seizure_lightning.errors import InputError

_HYDRA = {
    "train": "train and test a detector; takes overrides such as model=rllgmn fold=3",
    "prepare": "fill the feature cache; takes the overrides of train, and shard=I shards=N",
}


def _cohort_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a cohort")
    group.add_argument("--labels", metavar="FILE", help="the label table, if it is not at the top of the folder")
    group.add_argument(
        "--column", dest="columns", action="append", default=[], metavar="ROLE=HEADING", help="such as onset=Beginn"
    )
    group.add_argument("--times", choices=["auto", "clock", "elapsed"], default="auto", help="what hh:mm:ss means")
    group.add_argument("--date-order", choices=["auto", "dmy", "mdy"], default="auto", help="what 01/02/2024 means")
    group.add_argument("--default-duration", type=float, metavar="S", help="for seizures logged without an end")
    group.add_argument("--unit", help="for channels whose own unit is empty or garbled, such as mV")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="seizure-lightning", description="Seizure detection in EEG. Research software, not a medical device."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    for name, text in _HYDRA.items():
        command(name, text)

    detect = command("detect", "find seizures in a recording, or in a folder of them")
    detect.add_argument("model", type=Path, help="a model.ckpt")
    detect.add_argument("source", metavar="input", type=Path)
    detect.add_argument("-o", "--output", type=Path, required=True, help="a .tsv for a file, a folder for a folder")
    detect.add_argument("--report", action="store_true", help="also write a review page (HTML) for each recording")
    detect.add_argument("--edf", action="store_true", help="also write the events as EDF+ annotations")
    detect.add_argument("--threshold", type=float, help="instead of the model's")
    for name in ("smooth", "merge-gap", "min-duration", "collar"):
        detect.add_argument(f"--{name}", type=int, metavar="S", help="seconds, instead of the model's")
    detect.add_argument(
        "--piece", type=int, default=300, metavar="S", help="seconds scored at once; no score depends on it"
    )
    detect.add_argument("--device", default="auto", help="cpu, cuda or auto")
    detect.add_argument("--plugin", type=Path, metavar="FILE.py", help="the file of a model of your own")
    detect.add_argument("--unit", help="for channels whose own unit is empty or garbled, such as mV")

    score = command("score", "compare detected events with marked ones, by SzCORE's rules")
    score.add_argument("reference", type=Path, help="an events file, or a cohort's folder")
    score.add_argument("hypothesis", type=Path, help="what detect wrote for it")
    score.add_argument("-o", "--output", type=Path, metavar="FILE.json", help="also write the figures")
    score.add_argument(
        "--unlisted", choices=["skip", "background"], default="skip", help="recordings without annotation"
    )
    _cohort_options(score)

    analyze = command("analyze", "map non-Gaussianity (1/nu) in a recording, or study it in a cohort")
    analyze.add_argument(
        "source", metavar="input", help="a recording or a cohort's folder; synthetic03 and synthetic are built in"
    )
    analyze.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    analyze.add_argument(
        "--convention", choices=["student", "wishart"], default="student", help="wishart adds D - 1 to nu"
    )
    analyze.add_argument("--regions", action="store_true", help="also by scalp region")
    analyze.add_argument("--window", type=int, default=15, metavar="S")
    analyze.add_argument("--notch", type=float, metavar="HZ", help="remove mains noise")
    analyze.add_argument(
        "--selection", choices=["all", "paper"], default="all", help="paper: balanced, clean background before onsets"
    )
    analyze.add_argument("--device", default="auto", help="cpu, cuda or auto")
    analyze.add_argument("--cache-dir", type=Path)
    analyze.add_argument(
        "--unlisted", choices=["skip", "background"], default="skip", help="recordings without annotation"
    )
    _cohort_options(analyze)

    simulate = command("simulate", "measure the SMM fit's error on synthetic Student-t data")
    simulate.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    simulate.add_argument("--windows", type=int, nargs="+", default=[1, 2, 5, 10, 15, 20, 30, 50, 100], metavar="S")
    simulate.add_argument("--channels", type=int, nargs="+", default=[1, 2, 4, 8, 16, 19], metavar="D")
    simulate.add_argument("--seed", type=int, default=0)
    simulate.add_argument("--device", default="auto", help="cpu, cuda or auto")

    inspect = command("inspect", "describe a recording or a cohort, and list its problems")
    inspect.add_argument("path", type=Path)
    inspect.add_argument(
        "--quick", action="store_true", help="read headers only; do not look for flat or clipped stretches"
    )
    _cohort_options(inspect)

    summarize = command("summarize", "tables, figures and tests from the jobs of a sweep")
    summarize.add_argument("sweeps", metavar="SWEEP_DIR", type=Path, nargs="+")
    summarize.add_argument("-o", "--output", type=Path, help="a folder; by default SWEEP_DIR/summary")
    summarize.add_argument(
        "--external", action="append", default=[], metavar="NAME=DIR", help="another detector's event files, as a row"
    )
    summarize.add_argument("--compare", nargs=2, metavar="ROW", help="paired tests between two rows, by name or number")
    summarize.add_argument("--own-seconds", action="store_true", help="do not cut the rows down to what they share")

    dashboard = command("dashboard", "save a W&B dashboard for a sweep")
    dashboard.add_argument("sweep", metavar="SWEEP_DIR", type=Path)
    dashboard.add_argument("--entity", help="your W&B user or team, if the sweep did not name it")
    dashboard.add_argument(
        "--dry-run", action="store_true", help="build it and list its panels, without contacting W&B"
    )

    download = command("download", "fetch a public cohort from PhysioNet")
    download.add_argument("dataset", choices=["siena", "chbmit"])
    download.add_argument("folder", metavar="DIR", type=Path)
    download.add_argument("--subjects", nargs="+", metavar="NAME", help="such as PN00 or chb01; by default all")
    download.add_argument("--base-url", help="a mirror of the data set's folder; also SEIZURE_LIGHTNING_BASE_URL")
    return parser


def _dispatch(arguments: Sequence[str]) -> int | None:
    # DDP starts this program again with the overrides alone.
    if "SEIZURE_LIGHTNING_COMMAND" in os.environ and "LOCAL_RANK" in os.environ and arguments[0] not in _HYDRA:
        arguments = [os.environ["SEIZURE_LIGHTNING_COMMAND"], *arguments]
    if arguments and arguments[0] in _HYDRA:
        return import_module("seizure_lightning.workflows.launch").launch(arguments[0], arguments[1:])
    options = vars(_parser().parse_args(arguments))
    return import_module(f"seizure_lightning.workflows.{options.pop('command')}").run(**options)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 for input that cannot be used, or 130 after Ctrl-C."""
    show_warnings()
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments) or 0
    except InputError as error:
        say(f"error: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        cause = error.strerror or error
        say(f"error: {error.filename or 'A file'} cannot be used ({cause}). Check the path and the disk.")
    except KeyboardInterrupt:
        say("Stopped.")
        return 130
    return 1
