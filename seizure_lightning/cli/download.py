"""Fetch a public cohort from PhysioNet."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("dataset", choices=["siena", "chbmit"])
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--subjects", nargs="+", metavar="NAME", help="such as PN00 or chb01; by default all")
    parser.add_argument("--base-url", help="a mirror of the data set's folder; also SEIZURE_LIGHTNING_BASE_URL")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.cohort.download import download

    download(arguments.dataset, arguments.folder, arguments.subjects, arguments.base_url)
