"""Measure how far readers agree, and write their consensus."""

import argparse

from seizure_lightning.cli import options

_SHOWN = [
    "first",
    "second",
    "hours",
    "kappa",
    "kappa_low",
    "kappa_high",
    "event_agreement",
    "event_agreement_low",
    "event_agreement_high",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    options.add_study(parser)
    parser.set_defaults(unlisted=None)
    parser.add_argument(
        "readers",
        nargs="+",
        metavar="[NAME=]READER",
        help="review's labels, a label table, event files, what detect wrote, or the input for its own marks",
    )


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.evaluation.tables import show_frame
    from seizure_lightning.study.agreement import agree

    result = agree(arguments.source, arguments.readers, arguments.output, **options.study_settings(arguments))
    show_frame("Cohen's kappa by second, and events that match, with 95% intervals over patients", result.pairs[_SHOWN])
    show_frame("Fleiss' kappa", result.overall)
    if result.pairs["kappa"].isna().any():
        print("A kappa is undefined where both readers have marked nothing, or everything.")
    if arguments.consensus:
        print(f"To train on the consensus, set data.labels={arguments.output / 'consensus'}")
    print(f"Saved in {arguments.output}")
