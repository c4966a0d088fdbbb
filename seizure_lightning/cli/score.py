"""Compare detected events with marked ones, by SzCORE's rules."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.errors import listing, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("reference", type=Path, help="an events file, or a cohort's folder")
    parser.add_argument("hypothesis", type=Path, help="what detect wrote for it")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.json", help="also write the figures")
    options.add_unlisted(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if a file of detected events is missing, and 0 otherwise."""
    from seizure_lightning.evaluation.metrics import PER_EVENT
    from seizure_lightning.report.tables import show_metrics
    from seizure_lightning.results.scoring import score_files, write_result

    result = score_files(
        arguments.reference, arguments.hypothesis, options.reading_options(arguments), arguments.unlisted
    )
    seen = result["seen_in_training"]
    show_metrics("SzCORE, SEEN IN TRAINING" if seen else "SzCORE", result["subjects"], result, list(PER_EVENT))
    if seizures := sum(subject["seizures"] for subject in result["subjects"]):
        found = sum(subject["found"] for subject in result["subjects"])
        print(
            f"{found} of {seizures} seizures have a detection within their own mark. SzCORE's rules join seizures "
            "under 90 s apart, and take a detection nearby too."
        )
    if seen:
        print(f"The detector has seen {listing(seen, 12)} in training, so these figures are not held out.")
    if result["caution"]:
        print(result["caution"])
    if arguments.output:
        write_result(arguments.output, result)
    if missing := result["missing"]:
        warn(f"{len(missing)} events files are missing, and their seizures count as missed: {listing(missing, 5)}.")
    return 1 if missing else 0
