"""Write a small synthetic cohort, to try the other commands on."""

import argparse
from pathlib import Path

from seizure_lightning.errors import require_count

_RATE = 256  # Hz
_SHORTEST = 120  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--patients", type=int, default=5, metavar="N", help="by default 5")
    parser.add_argument("--seconds", type=int, default=240, metavar="S", help="of each recording; by default 240")
    parser.add_argument("--ward", action="store_true", help="a night in which a seizure crosses midnight and two files")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.cohort.synthetic import synthetic_cohort, write_cohort

    require_count("--patients", arguments.patients)
    require_count("--seconds", arguments.seconds, low=_SHORTEST)
    write_cohort(
        synthetic_cohort(arguments.patients, _RATE, arguments.seconds), arguments.folder.expanduser(), arguments.ward
    )
    print(f"{arguments.patients} synthetic patients, each with one marked seizure, are in {arguments.folder}")
