"""Find seizures in a recording, or in a folder of them."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("model", nargs="?", help="a model.ckpt, or a shipped model's name; by default scalp")
    parser.add_argument("source", metavar="input", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .tsv for a file, a folder for a folder")
    parser.add_argument("--report", action="store_true", help="also write a review page (HTML) for each recording")
    parser.add_argument("--notes", action="store_true", help="show the files' annotations there, which may name people")
    parser.add_argument("--edf", action="store_true", help="also write the events as EDF+ annotations")
    options.add_post(parser)
    options.add_plugin(parser)
    options.add_device(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if a recording in the folder failed, and 0 otherwise."""
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.inference.folders import DetectJob
    from seizure_lightning.models import shipped
    from seizure_lightning.source_code import run_plugin

    names_a_shipped_model = str(arguments.source) in shipped.NAMES and not arguments.source.exists()
    if arguments.model is None and (arguments.source.suffix == ".ckpt" or names_a_shipped_model):
        raise InputError(f"{arguments.source} is a model. Name a recording or a folder after it.")
    run_plugin(arguments.plugin)
    detector = load_detector(arguments.model or shipped.DEFAULT, arguments.device)
    post = options.post_changes(arguments)
    detector.post_with(**post)  # a wrong value is refused once, and not for each recording
    reading = options.reading_options(arguments)
    job = DetectJob(
        detector,
        arguments.source,
        arguments.output,
        reading,
        arguments.report,
        arguments.edf,
        post,
        arguments.notes,
    )
    return 1 if job.run() else 0
