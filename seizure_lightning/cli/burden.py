"""List each seizure with its clock time, and sum them up for each patient."""

import argparse

from seizure_lightning.cli import options

_SHOWN = [
    "subject",
    "hours",
    "hours_read",
    "hours_scored",
    "source",
    "seizures",
    "seizure_seconds",
    "status_epilepticus",
]
_OF_THE_DETECTOR = ["found", "missed", "false_alarms", "false_alarms_per_day"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    options.add_study(parser)
    options.add_found(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.evaluation.tables import show_frame
    from seizure_lightning.study.burden import burden

    result = burden(arguments.source, arguments.found, arguments.output, **options.study_settings(arguments))
    patients = result.patients
    show_frame("Seizures by patient", patients[_SHOWN].drop(columns=[] if arguments.found else ["hours_scored"]))
    if patients["found"].notna().any():
        show_frame("The detector against the marks", patients[["subject", *_OF_THE_DETECTOR]])
    if patients["status_epilepticus"].isna().any():
        print("n/a is unknown: too little was read or scored, or the files have no true clock.")
    if len(result.patterns) > 0:
        print(f"{len(result.patterns)} patterns and unsure marks are no seizures, and stand in patterns.csv.")
    print(f"Saved in {arguments.output}")
