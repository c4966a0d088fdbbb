"""Measure the error of the SMM's fit on synthetic Student-t data."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    parser.add_argument("--windows", type=int, nargs="+", default=[1, 2, 5, 10, 15, 20, 30, 50, 100], metavar="S")
    parser.add_argument("--channels", type=int, nargs="+", default=[1, 2, 4, 8, 16, 19], metavar="D")
    parser.add_argument("--seed", type=int, default=0)
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.study.non_gaussianity.simulation import simulate

    simulate(arguments.output, arguments.windows, arguments.channels, arguments.seed, arguments.device)
