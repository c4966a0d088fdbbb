"""Count seizures found against false alarms from saved scores, and pick a threshold."""

import argparse
import math
from pathlib import Path

from seizure_lightning.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    options.add_study(parser)
    parser.add_argument("found", type=Path, help="what detect wrote for it, or a run's folder")
    parser.add_argument("--false-alarms-per-day", type=float, metavar="N", help="the budget to pick a threshold for")


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.evaluation.alarms import sentence
    from seizure_lightning.study.thresholds import threshold

    budget = arguments.false_alarms_per_day
    settings = options.study_settings(arguments)
    result = threshold(arguments.source, arguments.found, arguments.output, false_alarms_per_day=budget, **settings)
    for row in result.choice.to_dict("records"):
        figures = sentence(row | {"interval": (row["per_day_low"], row["per_day_high"])})
        level = "unknown" if math.isnan(row["threshold"]) else f"{row['threshold']:.9g}"
        print(f"Threshold {level}, {row['choice']}: {figures}")
    if budget is not None:
        print("Pass it to detect as --threshold. It was picked on these marks, so expect worse figures on other EEG.")
    print(f"Saved in {arguments.output}")
