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
    from seizure_lightning.evaluation.alarms import sentence
    from seizure_lightning.evaluation.metrics import PER_EVENT
    from seizure_lightning.evaluation.scoring import score_files, write_result
    from seizure_lightning.evaluation.tables import show_metrics

    result = score_files(
        arguments.reference, arguments.hypothesis, options.reading_options(arguments), arguments.unlisted
    )
    seen = result["seen_in_training"]
    status = ", SEEN IN TRAINING" if seen else ""
    evaluator = result["szcore_evaluator"]
    if any(evaluator["mean"].get(key) != result["mean"].get(key) for key in PER_EVENT):
        show_metrics(
            f"By SzCORE's rules, on each patient's timeline{status}", result["subjects"], result, list(PER_EVENT)
        )
        show_metrics(f"SzCORE's evaluator, file by file{status}", evaluator["subjects"], evaluator, list(PER_EVENT))
    else:
        show_metrics(f"SzCORE{status}", result["subjects"], result, list(PER_EVENT))
    print(sentence(result["alarms"]))
    print(
        "That counts each seizure alone. SzCORE's rules join those under 90 s apart, and take a detection nearby too."
    )
    if seen:
        print(f"The detector has seen {listing(seen, 12)} in training, so these figures are not held out.")
    if result["caution"]:
        print(result["caution"])
    if arguments.output:
        write_result(arguments.output, result)
    if missing := result["missing"]:
        warn(f"{len(missing)} events files are missing, which SzCORE's figures count as empty: {listing(missing, 5)}.")
    return 1 if missing else 0
