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
    parser.add_argument(
        "--compare", nargs=2, metavar="ROW", help="McNemar's test of two rows in each patient, by name or number"
    )
    parser.add_argument("--own-seconds", action="store_true", help="do not cut the rows down to what they share")
    parser.add_argument("--metrics", nargs="+", default=["mcc", "auc_roc"], help="of the LaTeX table, figure and tests")
    parser.add_argument(
        "--name", dest="names", nargs=2, action="append", default=[], metavar=("ROW", "NAME"), help="renames a row"
    )
    parser.add_argument("--reference", metavar="ROW", help="what the others are tested against; by default the first")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.evaluation.sweeps.summary import summarize

    for_the_paper = {"metrics": arguments.metrics, "names": dict(arguments.names), "reference": arguments.reference}
    summarize(
        arguments.sweeps,
        arguments.output,
        arguments.external,
        arguments.compare,
        arguments.own_seconds,
        **for_the_paper,
    )
