"""Show the size of the cache, and prune it."""

import argparse
from pathlib import Path

from seizure_lightning.errors import InputError, require_number

_USUAL_DAYS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's arguments."""
    parser.add_argument("--cache-dir", type=Path, metavar="DIR", help="by default ~/.cache/seizure-lightning")
    parser.add_argument("--prune", action="store_true", help=f"remove what was last used over {_USUAL_DAYS} days ago")
    parser.add_argument("--older-than", type=float, metavar="DAYS", help="choose by this age instead")
    parser.add_argument("--max-size", type=float, metavar="GB", help="choose the oldest, until the rest fits into this")


def run(arguments: argparse.Namespace) -> None:
    """Prints what the cache holds. Nothing is removed without --prune."""
    from rich.filesize import decimal

    from seizure_lightning.console import show_table, track
    from seizure_lightning.features import cache
    from seizure_lightning.io.files import default_cache

    folder = (arguments.cache_dir or default_cache()).expanduser()
    if arguments.cache_dir and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the cache_dir of your runs.")
    require_number("--older-than", arguments.older_than or 0)
    require_number("--max-size", arguments.max_size or 0)

    def size_of(entries: list[cache.Stored]) -> str:
        return decimal(sum(entry.size for entry in entries))

    stored = list(cache.entries(folder))
    by_kind: dict[str, list[cache.Stored]] = {}
    for entry in stored:
        by_kind.setdefault(entry.kind, []).append(entry)
    rows = [[kind, len(entries), size_of(entries)] for kind, entries in (by_kind | {"all": stored}).items()]
    show_table(f"The cache in {folder}", ["Kind", "Entries", "Size"], rows)

    days = arguments.older_than
    if days is None and arguments.max_size is None:
        days = _USUAL_DAYS
    most_bytes = None if arguments.max_size is None else arguments.max_size * cache.GIGABYTE
    chosen = cache.to_remove(stored, days, most_bytes)
    if not arguments.prune:
        print(f"--prune would remove {len(chosen)} entries, {size_of(chosen)}.")
        return
    for entry in track(chosen, "Removing"):
        cache.remove(entry)
    print(f"Removed {len(chosen)} entries, {size_of(chosen)}.")
