"""The names of the folders that runs and sweeps get from their overrides."""

import hashlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path

#: Keys that say where or how a job runs, and not what it computes.
_UNNAMED = ("output_dir", "cache_dir", "hydra", "launcher")
_LONG = 120  # characters
_SHORT = 40  # Windows allows 260 in a whole path


def folder_name(overrides: Sequence[str], length: int | None = None) -> str:
    """Returns a folder's name for some overrides. A short hash stands in for whatever the name cannot hold."""
    length = length or (_SHORT if sys.platform == "win32" else _LONG)
    words = sorted(word.lstrip("+") for word in overrides if not word.lstrip("+~").startswith(_UNNAMED))
    full = ",".join(words) or "default"
    without_folders = [re.sub(r"=.*[/\\](?=[^/\\]*\w)", "=", word.replace("'", "")) for word in words]
    name = re.sub(r"[^\w=,.+-]+", "_", ",".join(without_folders))[:length] or full
    if name == full:
        return name
    return f"{name}-{hashlib.sha256(full.encode(errors='surrogateescape')).hexdigest()[:6]}"


def job_folder(sweep: Path | str, overrides: Sequence[str]) -> Path:
    """Returns the folder of one job within a sweep, under whichever name it already has."""
    names = [folder_name(overrides), folder_name(overrides, _LONG), folder_name(overrides, _SHORT)]
    return next((Path(sweep, name) for name in names if Path(sweep, name).is_dir()), Path(sweep, names[0]))


def default_output(overrides: Sequence[str], sweeping: bool) -> Path:
    """Returns the folder of a command that names none. It is always the same, so that a killed command can go on.

    A sweep's name is short, since each of its jobs has a long one below it.
    """
    usual = Path("outputs", folder_name(overrides, _LONG))
    if usual.is_dir():
        return usual
    return Path("outputs", folder_name(overrides, _SHORT if sweeping else None))
