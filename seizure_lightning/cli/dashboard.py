"""Save a W&B dashboard for a sweep."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("sweep", metavar="SWEEP_DIR", type=Path)
    parser.add_argument("--entity", help="your W&B user or team, if the sweep did not name it")
    parser.add_argument("--dry-run", action="store_true", help="build it and list its panels, without contacting W&B")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.training.dashboard import save_dashboard

    save_dashboard(arguments.sweep, arguments.entity, arguments.dry_run)
