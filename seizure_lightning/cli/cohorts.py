"""The commands that fetch, make and describe cohorts, and that turn their marks into a study's tables."""

import argparse
import dataclasses
import math
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.cli.options import command
from seizure_lightning.errors import InputError, require_count

_RATE = 256  # Hz
_SHORTEST = 120  # seconds
_SHOWN_OF_PATIENTS = [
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
_SHOWN_OF_PAIRS = [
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


def _inspect_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path)
    parser.add_argument("--quick", action="store_true", help="do not look for faults in the signal")
    options.add_reading(parser)


@command(_inspect_arguments)
def run_inspect(arguments: argparse.Namespace) -> int:
    """Describe a recording or a cohort, and list its problems.

    Returns 1 if a file cannot be used, and 0 otherwise.
    """
    from seizure_lightning.cohort.inspection import inspect_cohort

    return 1 if inspect_cohort(arguments.path, options.reading_options(arguments), arguments.quick) else 0


def _download_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", choices=["siena", "chbmit"])
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--subjects", nargs="+", metavar="NAME", help="such as PN00 or chb01; by default all")
    parser.add_argument("--base-url", help="a mirror of the data set's folder; also SEIZURE_LIGHTNING_BASE_URL")


@command(_download_arguments)
def run_download(arguments: argparse.Namespace) -> None:
    """Fetch a public cohort from PhysioNet."""
    from seizure_lightning.cohort.download import download

    download(arguments.dataset, arguments.folder, arguments.subjects, arguments.base_url)


def _synthesize_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--patients", type=int, default=5, metavar="N", help="by default 5")
    parser.add_argument("--seconds", type=int, default=240, metavar="S", help="of each recording; by default 240")
    parser.add_argument("--ward", action="store_true", help="a night in which a seizure crosses midnight and two files")
    parser.add_argument("--unmarked", action="store_true", help="other patients, and no marks, as for pretraining")


@command(_synthesize_arguments)
def run_synthesize(arguments: argparse.Namespace) -> None:
    """Write a small synthetic cohort, to try the other commands on."""
    from seizure_lightning.cohort.synthetic import synthetic_cohort, write_cohort

    require_count("--patients", arguments.patients)
    require_count("--seconds", arguments.seconds, low=_SHORTEST)
    cohort = synthetic_cohort(arguments.patients, _RATE, arguments.seconds, seed=int(arguments.unmarked))
    write_cohort(cohort, arguments.folder.expanduser(), arguments.ward, with_marks=not arguments.unmarked)
    seizure = "one unmarked seizure" if arguments.unmarked else "one marked seizure"
    print(f"{arguments.patients} synthetic patients, each with {seizure}, are in {arguments.folder}")


def _burden_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    options.add_found(parser)


@command(_burden_arguments)
def run_burden(arguments: argparse.Namespace) -> None:
    """List each seizure with its clock time, and sum them up for each patient."""
    from seizure_lightning.evaluation.tables import show_frame
    from seizure_lightning.study.burden import burden

    result = burden(arguments.source, arguments.found, arguments.output, **options.study_settings(arguments))
    patients = result.patients
    shown = patients[_SHOWN_OF_PATIENTS].drop(columns=[] if arguments.found else ["hours_scored"])
    show_frame("Seizures by patient", shown)
    if patients["found"].notna().any():
        show_frame("The detector against the marks", patients[["subject", *_OF_THE_DETECTOR]])
    if patients["status_epilepticus"].isna().any():
        print("n/a is unknown: too little was read or scored, or the files have no true clock.")
    if len(result.patterns) > 0:
        print(f"{len(result.patterns)} patterns and unsure marks are no seizures, and stand in patterns.csv.")
    print(f"Saved in {arguments.output}")


def _agree_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.set_defaults(unlisted=None)
    parser.add_argument(
        "readers",
        nargs="+",
        metavar="[NAME=]READER",
        help="review's labels, a label table, event files, what detect wrote, or the input for its own marks",
    )


@command(_agree_arguments)
def run_agree(arguments: argparse.Namespace) -> None:
    """Measure how far readers agree, and write their consensus."""
    from seizure_lightning.evaluation.tables import show_frame
    from seizure_lightning.study.agreement import agree

    result = agree(arguments.source, arguments.readers, arguments.output, **options.study_settings(arguments))
    show_frame(
        "Cohen's kappa by second, and events that match, with 95% intervals over patients",
        result.pairs[_SHOWN_OF_PAIRS],
    )
    show_frame("Fleiss' kappa", result.overall)
    if result.pairs["kappa"].isna().any():
        print("A kappa is undefined where both readers have marked nothing, or everything.")
    if arguments.consensus:
        print(f"To train on the consensus, set data.labels={arguments.output / 'consensus'}")
    print(f"Saved in {arguments.output}")


def _threshold_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    parser.add_argument("found", type=Path, help="what detect wrote for it, or a run's folder")
    parser.add_argument("--false-alarms-per-day", type=float, metavar="N", help="the budget to pick a threshold for")


@command(_threshold_arguments)
def run_threshold(arguments: argparse.Namespace) -> None:
    """Count seizures found against false alarms from saved scores, and pick a threshold."""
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


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_study(parser)
    options.add_found(parser)
    parser.add_argument("--clips", type=float, metavar="SECONDS", help="write BIDS, with so much EEG around each event")
    parser.add_argument("--key", type=Path, metavar="FILE.csv", help="says whose each clip is; by default OUT-key.csv")


@command(_export_arguments)
def run_export(arguments: argparse.Namespace) -> None:
    """Write marks for EDFbrowser and MNE, or clips around them that name nobody."""
    from seizure_lightning.study.exports import export

    settings = options.study_settings(arguments) | {"clips": arguments.clips, "key": arguments.key}
    rows = export(arguments.source, arguments.output, arguments.found, **settings)
    if arguments.clips is None:
        print(f"{len(rows)} marks are in {arguments.output}. The files bear their recordings' names and dates.")
    else:
        print(f"{len(rows)} clips of {rows['subject'].nunique()} patients are in {arguments.output}")


def _analyze_arguments(parser: argparse.ArgumentParser) -> None:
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


@command(_analyze_arguments)
def run_analyze(arguments: argparse.Namespace) -> None:
    """Map non-Gaussianity (1/nu) in a recording, or study it in a cohort."""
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


def _simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    parser.add_argument("--windows", type=int, nargs="+", default=[1, 2, 5, 10, 15, 20, 30, 50, 100], metavar="S")
    parser.add_argument("--channels", type=int, nargs="+", default=[1, 2, 4, 8, 16, 19], metavar="D")
    parser.add_argument("--seed", type=int, default=0)
    options.add_device(parser)


@command(_simulate_arguments)
def run_simulate(arguments: argparse.Namespace) -> None:
    """Measure the error of the SMM's fit on synthetic Student-t data."""
    from seizure_lightning.study.non_gaussianity.simulation import simulate

    simulate(arguments.output, arguments.windows, arguments.channels, arguments.seed, arguments.device)
