"""The commands that train detectors, and that look after what training leaves."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.cli.options import command
from seizure_lightning.errors import InputError, require_number

_ONLY_TO_LOOK = {"--help", "-h", "--hydra-help", "--cfg", "-c", "--info", "-i"}  # flags of Hydra's that run nothing
_USUAL_DAYS = 30


@command(None)
def run_train(arguments: Sequence[str]) -> None:
    """Train and test a detector. Takes overrides such as model=rllgmn fold=3."""
    from seizure_lightning.cli.hydra_command import launch, run_search, train_job

    is_search = any(word.startswith("hparams_search=") and word != "hparams_search=null" for word in arguments)
    if is_search and _ONLY_TO_LOOK.isdisjoint(arguments):
        run_search(arguments)
    else:
        launch("train", train_job, arguments)


@command(None)
def run_prepare(arguments: Sequence[str]) -> None:
    """Fill the feature cache. Takes the overrides of train, and shard=I shards=N."""
    from seizure_lightning.cli.hydra_command import launch, prepare_job

    launch("prepare", prepare_job, arguments)


def _save_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a model.ckpt, or a shipped model's name")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder, or a file that ends in .onnx")
    options.add_plugin(parser)


@command(_save_arguments)
def run_save(arguments: argparse.Namespace) -> None:
    """Write a detector as a folder with a model card, or its network as ONNX. Nothing is uploaded."""
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.source_code import run_plugin

    run_plugin(arguments.plugin)
    detector = load_detector(arguments.model, "cpu")
    if arguments.output.suffix == ".onnx":
        print(detector.to_onnx(arguments.output))
    else:
        detector.save_pretrained(arguments.output)
    print(f"Saved in {arguments.output}")


def _summarize_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweeps", metavar="SWEEP_DIR", type=Path, nargs="+")
    parser.add_argument("-o", "--output", type=Path, help="a folder; by default SWEEP_DIR/summary")
    parser.add_argument(
        "--external", action="append", default=[], metavar="NAME=DIR", help="another detector's event files, as a row"
    )
    parser.add_argument(
        "--compare", nargs=2, metavar="ROW", help="McNemar's test of two rows in each patient, by name or number"
    )
    parser.add_argument("--own-seconds", action="store_true", help="do not cut the rows down to what they share")
    parser.add_argument("--metrics", nargs="+", default=["mcc", "auc_roc"], help="of the LaTeX table, figure and tests")
    parser.add_argument(
        "--name", dest="names", nargs=2, action="append", default=[], metavar=("ROW", "NAME"), help="renames a row"
    )
    parser.add_argument("--reference", metavar="ROW", help="what the others are tested against; by default the first")
    parser.add_argument(
        "--by", action="append", default=[], metavar="COLUMN", help="results by a column about the patients, or by type"
    )


@command(_summarize_arguments)
def run_summarize(arguments: argparse.Namespace) -> None:
    """Make tables, figures and tests from the jobs of a sweep."""
    from seizure_lightning.evaluation.sweeps.summary import summarize

    for_the_paper = {"metrics": arguments.metrics, "names": dict(arguments.names), "reference": arguments.reference}
    summarize(
        arguments.sweeps,
        arguments.output,
        arguments.external,
        arguments.compare,
        arguments.own_seconds,
        by=arguments.by,
        **for_the_paper,
    )


def _dashboard_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweep", metavar="SWEEP_DIR", type=Path)
    parser.add_argument("--entity", help="your W&B user or team, if the sweep did not name it")
    parser.add_argument("--dry-run", action="store_true", help="build it and list its panels, without contacting W&B")


@command(_dashboard_arguments)
def run_dashboard(arguments: argparse.Namespace) -> None:
    """Save a W&B dashboard for a sweep."""
    from seizure_lightning.training.dashboard import save_dashboard

    save_dashboard(arguments.sweep, arguments.entity, arguments.dry_run)


def _cache_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cache-dir", type=Path, metavar="DIR", help="by default ~/.cache/seizure-lightning")
    parser.add_argument("--prune", action="store_true", help=f"remove what was last used over {_USUAL_DAYS} days ago")
    parser.add_argument("--older-than", type=float, metavar="DAYS", help="choose by this age instead")
    parser.add_argument("--max-size", type=float, metavar="GB", help="choose the oldest, until the rest fits into this")


@command(_cache_arguments)
def run_cache(arguments: argparse.Namespace) -> None:
    """Show the size of the cache, and prune it."""
    from rich.filesize import decimal

    from seizure_lightning.console import show_table, track
    from seizure_lightning.features import cache_upkeep
    from seizure_lightning.io.files import default_cache

    folder = (arguments.cache_dir or default_cache()).expanduser()
    if arguments.cache_dir and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the cache_dir of your runs.")
    require_number("--older-than", arguments.older_than or 0)
    require_number("--max-size", arguments.max_size or 0)

    def size_of(entries: list[cache_upkeep.Stored]) -> str:
        return decimal(sum(entry.size for entry in entries))

    stored = list(cache_upkeep.entries(folder))
    by_kind: dict[str, list[cache_upkeep.Stored]] = {}
    for entry in stored:
        by_kind.setdefault(entry.kind, []).append(entry)
    rows = [[kind, len(entries), size_of(entries)] for kind, entries in (by_kind | {"all": stored}).items()]
    show_table(f"The cache in {folder}", ["Kind", "Entries", "Size"], rows)

    days = arguments.older_than
    if days is None and arguments.max_size is None:
        days = _USUAL_DAYS
    most_bytes = None if arguments.max_size is None else arguments.max_size * cache_upkeep.GIGABYTE
    chosen = cache_upkeep.to_remove(stored, days, most_bytes)
    if not arguments.prune:
        print(f"--prune would remove {len(chosen)} entries, {size_of(chosen)}.")
        return
    for entry in track(chosen, "Removing"):
        cache_upkeep.remove(entry)
    print(f"Removed {len(chosen)} entries, {size_of(chosen)}.")


def _check_gpu_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("gpu-report.md"), help="a Markdown file")
    options.add_device(parser)


@command(_check_gpu_arguments, after_a_stop="The report holds what was finished.")
def run_check_gpu(arguments: argparse.Namespace) -> int:
    """Compare every op and one training of each kind on a GPU with the CPU, and write a report.

    Returns 1 if anything differs or fails.
    """
    from seizure_lightning.devices import pick_device
    from seizure_lightning.training.gpu_check import write_report

    is_right = write_report(pick_device(arguments.device), arguments.output)
    print(f"{'Nothing is wrong' if is_right else 'Some checks failed'}. The report is {arguments.output}")
    return 0 if is_right else 1
