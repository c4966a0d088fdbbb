"""The trained models that come with the package. A model's name serves wherever a checkpoint's path does."""

import os
from pathlib import Path

DEFAULT = "scalp"
NAMES = ("scalp", "live")


def locate(source: str | os.PathLike[str]) -> Path:
    """Returns the checkpoint that a path or a shipped model's name means. A file of that name comes first."""
    path = Path(source).expanduser()
    if str(source) in NAMES and not path.is_file():
        return Path(__file__).with_name(f"{source}.ckpt")
    return path
