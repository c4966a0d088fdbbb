"""The commands that run a detector on recordings, and that score and correct what it found."""

import argparse
import getpass
import math
import re
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.cli.options import command
from seizure_lightning.console import say
from seizure_lightning.errors import InputError, listing, require_number, warn

_NOTICE = "This is research software, not a medical device. It misses seizures, and no one's care may depend on it."


def _setting(text: str) -> tuple[str, int | str]:
    key, _, value = text.partition("=")
    if not key or not value:
        raise argparse.ArgumentTypeError(f"{text} is no KEY=VALUE, such as partition=gpu")
    return key, int(value) if value.isdecimal() else value


def _detect_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", help="a model.ckpt, or a shipped model's name; by default scalp")
    parser.add_argument("source", metavar="input", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .tsv for a file, a folder for a folder")
    parser.add_argument("--report", action="store_true", help="also write a review page (HTML) for each recording")
    parser.add_argument("--notes", action="store_true", help="show the files' annotations there, which may name people")
    parser.add_argument("--edf", action="store_true", help="also write the events as EDF+ annotations")
    parser.add_argument("--launcher", choices=["slurm", "local"], help="spread a folder over the jobs of a cluster")
    parser.add_argument("--jobs", type=int, default=8, metavar="N", help="of the launcher; by default 8")
    parser.add_argument(
        "--slurm", type=_setting, action="append", default=[], metavar="KEY=VALUE", help="as in partition=gpu"
    )
    options.add_post(parser)
    options.add_plugin(parser)
    options.add_device(parser)
    options.add_reading(parser)


@command(_detect_arguments)
def run_detect(arguments: argparse.Namespace) -> int:
    """Find seizures in a recording, or in a folder of them.

    Returns 1 if a recording in the folder failed, and 0 otherwise.
    """
    from seizure_lightning.inference.cluster import Cluster
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.inference.folders import DetectJob
    from seizure_lightning.models import shipped
    from seizure_lightning.source_code import run_plugin

    names_a_shipped_model = str(arguments.source) in shipped.NAMES and not arguments.source.exists()
    if arguments.model is None and (arguments.source.suffix == ".ckpt" or names_a_shipped_model):
        raise InputError(f"{arguments.source} is a model. Name a recording or a folder after it.")
    cluster = None
    if arguments.launcher:
        cluster = Cluster(arguments.launcher, arguments.jobs, dict(arguments.slurm), arguments.device)
    elif arguments.slurm:
        raise InputError("--slurm sets up the jobs of a cluster. Add --launcher slurm.")
    run_plugin(arguments.plugin)
    detector = load_detector(arguments.model or shipped.DEFAULT, "cpu" if cluster else arguments.device)
    detector.require_detector()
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
        cluster,
    )
    return 1 if job.run() else 0


def _review_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="input", type=Path, help="a recording, or a cohort's folder")
    options.add_found(parser)
    parser.add_argument(
        "--other", metavar="[NAME=]READER", help="also show a second reader's marks, as agree takes them"
    )
    parser.add_argument(
        "--blind", action="store_true", help="hide the names, the detector, and the recordings' own marks and notes"
    )
    parser.add_argument(
        "--labels", dest="folder", type=Path, required=True, metavar="DIR", help="the folder that keeps your edits"
    )
    parser.add_argument("--port", type=int, default=0, metavar="N", help="by default any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--reader", metavar="NAME", help="goes with each edit; by default your login")
    parser.add_argument("--model", default="scalp", help="what the page can run where --found has nothing")
    options.add_plugin(parser)
    parser.add_argument("--cache-dir", type=Path, metavar="DIR", help="where trends are kept")
    options.add_reading(parser, labels_flag="--marks")


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise InputError("Your login has no name to put beside your edits. Give one with --reader NAME.") from None


@command(_review_arguments, after_a_stop="Every edit is saved.")
def run_review(arguments: argparse.Namespace) -> None:
    """Read recordings in the browser, and correct their marks."""
    from seizure_lightning.io.files import sha256_of
    from seizure_lightning.models import shipped
    from seizure_lightning.review.item import Settings
    from seizure_lightning.review.server import listen, serve
    from seizure_lightning.review.workspace import Workspace
    from seizure_lightning.source_code import run_plugin

    files = shipped.files_of(arguments.model)
    if not all(file.is_file() for file in files):
        raise InputError(f"The model {arguments.model} is neither a file nor a shipped one. Correct --model.")
    plugin = arguments.plugin and arguments.plugin.expanduser().absolute()
    run_plugin(plugin)  # the jobs run it again, but a fault in it should show now
    settings = Settings(
        source=arguments.source.expanduser(),
        labels=arguments.folder.expanduser(),
        reader=arguments.reader or _login(),
        model=arguments.model,
        model_digest="".join(map(sha256_of, [*files, plugin] if plugin else files)),
        plugin=plugin,
        found=arguments.found and arguments.found.expanduser(),
        options=options.reading_options(arguments),
        cache=arguments.cache_dir,
        other=arguments.other,
        is_blind=arguments.blind,
    )
    with listen(arguments.port) as listener:
        serve(Workspace(settings), listener, open_browser=not arguments.no_browser)


def _monitor_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", default="live", help="a causal model.ckpt; by default the shipped live")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--lsl", metavar="NAME", help="the name of a stream of EEG")
    source.add_argument("--replay", type=Path, metavar="FILE", help="a recording")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a new .tsv, or a folder for it")
    parser.add_argument("--speed", type=float, default=1.0, help="of a replay; 0 is as fast as possible")
    parser.add_argument("--wait", type=float, default=30.0, metavar="S", help="for the stream to appear")
    parser.add_argument("--sfreq", type=float, metavar="HZ", help="the stream's true rate, if it declares another")
    parser.add_argument("--duration", type=float, default=math.inf, metavar="S", help="stop after so much EEG")
    parser.add_argument(
        "--markers", nargs="?", const="seizure-alarms", metavar="NAME", help="publish alarms as an LSL marker stream"
    )
    options.add_post(parser)
    options.add_plugin(parser)
    options.add_device(parser)
    options.add_recording(parser)


def _event_file(output: Path, name: str) -> Path:
    if output.suffix.lower() == ".tsv":
        return output
    if (output.suffix and not output.is_dir()) or output.is_file():
        raise InputError(f"The output {output} must be a .tsv file or a folder.")
    return output / (re.sub(r"[^\w.-]", "_", name) + "_events.tsv")


@command(_monitor_arguments, after_a_stop="Its files are whole.")
def run_monitor(arguments: argparse.Namespace) -> None:
    """Score EEG as it arrives, from a Lab Streaming Layer stream or from a file that is replayed."""
    from seizure_lightning.source_code import run_plugin

    say(_NOTICE)
    from seizure_lightning.inference.detector import load_detector
    from seizure_lightning.inference.monitoring import loop
    from seizure_lightning.inference.monitoring.lsl import LslSource, Markers
    from seizure_lightning.inference.monitoring.source import Replay
    from seizure_lightning.io.annotations.event_files import events_path
    from seizure_lightning.io.recordings.readers import open_file, read_options

    require_number("--wait", arguments.wait)
    require_number("--duration", arguments.duration, 1)
    if arguments.sfreq is not None:
        require_number("--sfreq", arguments.sfreq, 1)
        if arguments.replay:
            raise InputError("--sfreq is for a stream, and a file has its own rate. Drop it.")
    name = events_path(arguments.replay).name.removesuffix("_events.tsv") if arguments.replay else arguments.lsl
    output, _ = loop.files_of(_event_file(arguments.output.expanduser(), name))
    run_plugin(arguments.plugin)
    detector = load_detector(arguments.model, arguments.device)
    detector.require_causal()
    post = detector.post_with(**options.post_changes(arguments))
    markers = Markers(arguments.markers) if arguments.markers else None

    reading = read_options(arguments.unit, arguments.channel_map, arguments.encoding, arguments.data_format)
    source: Replay | LslSource
    if arguments.replay:
        source = Replay(open_file(arguments.replay.expanduser(), reading), name, arguments.speed)
    else:
        source = LslSource(name, reading, arguments.wait, arguments.sfreq)
    stream = detector.stream_like(source.layout, source.row_of, source.rows, post)
    layout = source.layout
    say(f"Monitoring {name} with {detector.title}: {len(layout.channels)} channels at {layout.sfreq:g} Hz.")
    loop.monitor(source, stream, output, loop.Display(post.threshold), markers, arguments.duration)


def _adapt_arguments(parser: argparse.ArgumentParser) -> None:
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


@command(_adapt_arguments)
def run_adapt(arguments: argparse.Namespace) -> None:
    """Fit a trained detector to one patient or one site, from marked seizures or from seizure-free EEG alone."""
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


def _score_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", type=Path, help="an events file, or a cohort's folder")
    parser.add_argument("hypothesis", type=Path, help="what detect wrote for it")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.json", help="also write the figures")
    options.add_unlisted(parser)
    options.add_reading(parser)


@command(_score_arguments)
def run_score(arguments: argparse.Namespace) -> int:
    """Compare detected events with marked ones, by SzCORE's rules.

    Returns 1 if a file of detected events is missing, and 0 otherwise.
    """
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
