"""Fit a trained detector to one patient or one site, from marked seizures or from seizure-free EEG alone."""

import argparse
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("model", help="a model.ckpt, or the name of a shipped model such as scalp")
    parser.add_argument("data", type=Path, help="a recording, or a cohort's folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="NEW.ckpt")
    parser.add_argument(
        "--false-alarms-per-day",
        type=float,
        metavar="N",
        help="the threshold is raised if the EEG gives more; by default the model's own budget",
    )
    parser.add_argument("--seed", type=int, default=0)
    options.add_plugin(parser)
    options.add_device(parser)
    options.add_unlisted(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> None:
    """Writes the adapted detector."""
    from seizure_lightning.cohort.layouts import read_cohort
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.io.outputs import writing
    from seizure_lightning.models import shipped
    from seizure_lightning.source_code import run_plugin

    output = arguments.output.expanduser()
    if output.is_dir():
        raise InputError(f"The output {output} is a folder. Name a file, as in -o {output / 'adapted.ckpt'}.")
    if output.resolve() == shipped.locate(arguments.model).resolve():
        raise InputError(f"The output {output} is the model itself, which would be lost. Name another file.")
    run_plugin(arguments.plugin)
    detector = load_detector(arguments.model, arguments.device)
    cohort = read_cohort(arguments.data, options.reading_options(arguments))
    with writing(output.parent, f"adapt {output.name}") as outputs:
        file = outputs.path(output.name)
        settings = {key: getattr(arguments, key) for key in ("false_alarms_per_day", "unlisted", "seed")}
        detector.adapt(cohort, **settings).save(file)
    print(f"Saved in {output}")
