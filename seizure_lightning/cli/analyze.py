"""Map non-Gaussianity (1/nu) in a recording, or study it in a cohort."""

import argparse
import dataclasses
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument(
        "source", metavar="input", help="a recording or a cohort's folder; synthetic03 and synthetic are built in"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    parser.add_argument(
        "--convention", choices=["student", "wishart"], default="student", help="wishart adds D - 1 to nu"
    )
    parser.add_argument("--regions", action="store_true", help="also by scalp region")
    parser.add_argument("--window", type=int, default=15, metavar="S")
    parser.add_argument("--notch", type=float, metavar="HZ", help="remove mains noise")
    parser.add_argument(
        "--selection", choices=["all", "paper"], default="all", help="paper: balanced, clean background before onsets"
    )
    parser.add_argument("--cache-dir", type=Path)
    options.add_device(parser)
    options.add_unlisted(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    from seizure_lightning.cohort.layouts import read_cohort
    from seizure_lightning.cohort.selection import apply_unlisted
    from seizure_lightning.cohort.synthetic import synthetic_cohort
    from seizure_lightning.io.recordings.readers import is_folder
    from seizure_lightning.study.non_gaussianity.comparison import write_study
    from seizure_lightning.study.non_gaussianity.fits import Fits, write_map

    source = Path(arguments.source)
    synthetic = synthetic_cohort()
    built_in = [entry for entry in synthetic.entries if arguments.source in ("synthetic", entry.subject)]
    if built_in and not source.exists():
        cohort = dataclasses.replace(synthetic, entries=built_in)
    else:
        cohort = read_cohort(source, options.reading_options(arguments))
    is_study = is_folder(source) or len(cohort.entries) > 1
    if is_study and arguments.regions:
        raise InputError("--regions maps one recording. Give a file, or drop it.")
    if is_study:
        cohort = apply_unlisted(cohort, arguments.unlisted, needs_labels=True)

    fits = Fits(cohort, arguments.window, arguments.notch, arguments.convention, arguments.device, arguments.cache_dir)
    if is_study:
        write_study(fits, arguments.output, arguments.selection)
    else:
        write_map(fits, arguments.output, arguments.regions)
    print(f"Saved in {arguments.output}")
