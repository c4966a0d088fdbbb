"""Make tables, figures and tests from the jobs of a sweep."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("sweeps", metavar="SWEEP_DIR", type=Path, nargs="+")
    parser.add_argument("-o", "--output", type=Path, help="a folder; by default SWEEP_DIR/summary")
    parser.add_argument(
        "--external", action="append", default=[], metavar="NAME=DIR", help="another detector's event files, as a row"
    )
    parser.add_argument("--compare", nargs=2, metavar="ROW", help="paired tests between two rows, by name or number")
    parser.add_argument("--own-seconds", action="store_true", help="do not cut the rows down to what they share")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.results.summary import summarize

    summarize(arguments.sweeps, arguments.output, arguments.external, arguments.compare, arguments.own_seconds)
