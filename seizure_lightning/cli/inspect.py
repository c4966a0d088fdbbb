"""Describe a recording or a cohort, and list its problems."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("path", type=Path)
    parser.add_argument("--quick", action="store_true", help="do not look for faults in the signal")
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if a file cannot be used, and 0 otherwise."""
    from seizure_lightning.cohort.inspection import inspect_cohort

    return 1 if inspect_cohort(arguments.path, options.reading_options(arguments), arguments.quick) else 0
