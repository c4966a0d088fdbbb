"""Compare every op and one training of each kind on a GPU with the CPU, and write a report."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options

AFTER_A_STOP = "The report holds what was finished."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("-o", "--output", type=Path, default=Path("gpu-report.md"), help="a Markdown file")
    options.add_device(parser)


def run(arguments: argparse.Namespace) -> int:
    """Runs the command. Returns 1 if anything differs or fails."""
    from seizure_lightning.devices import pick_device
    from seizure_lightning.training.gpu_check import write_report

    is_right = write_report(pick_device(arguments.device), arguments.output)
    print(f"{'Nothing is wrong' if is_right else 'Some checks failed'}. The report is {arguments.output}")
    return 0 if is_right else 1
