"""Read recordings in the browser, and correct their marks."""

import argparse
import getpass
from pathlib import Path

from seizure_lightning.cli import options
from seizure_lightning.errors import InputError

AFTER_A_STOP = "Every edit is saved."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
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


def run(arguments: argparse.Namespace) -> None:
    """Serves the app until it is stopped."""
    from seizure_lightning.io.files import sha256_of
    from seizure_lightning.models import shipped
    from seizure_lightning.review.item import Settings
    from seizure_lightning.review.server import listen, serve
    from seizure_lightning.review.workspace import Workspace
    from seizure_lightning.source_code import run_plugin

    checkpoint = shipped.locate(arguments.model)
    if not checkpoint.is_file():
        raise InputError(f"The model {arguments.model} is neither a file nor a shipped one. Correct --model.")
    plugin = arguments.plugin and arguments.plugin.expanduser().absolute()
    run_plugin(plugin)  # the jobs run it again, but a fault in it should show now
    settings = Settings(
        source=arguments.source.expanduser(),
        labels=arguments.folder.expanduser(),
        reader=arguments.reader or _login(),
        model=arguments.model,
        model_digest=sha256_of(checkpoint) + (sha256_of(plugin) if plugin else ""),
        plugin=plugin,
        found=arguments.found and arguments.found.expanduser(),
        options=options.reading_options(arguments),
        cache=arguments.cache_dir,
        other=arguments.other,
        is_blind=arguments.blind,
    )
    with listen(arguments.port) as listener:
        serve(Workspace(settings), listener, open_browser=not arguments.no_browser)
