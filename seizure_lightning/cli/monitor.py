"""Score EEG as it arrives, from a Lab Streaming Layer stream or from a file that is replayed."""

import argparse
import math
import re
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.console import say
from seizure_lightning.errors import InputError, require_number

#: What the command says when it is stopped. Unlike the others, it cannot go on from there.
AFTER_A_STOP = "Its files are whole."
_NOTICE = "This is research software, not a medical device. It misses seizures, and no one's care may depend on it."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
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


def run(arguments: argparse.Namespace) -> None:
    """Runs until the file or `--duration` ends, or until it is stopped."""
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
