"""The trained models that come with the package. A model's name serves wherever a checkpoint's path does."""

import os
from pathlib import Path

from seizure_lightning.io import hub

DEFAULT = "scalp"
NAMES = ("scalp", "live")


def locate(source: str | os.PathLike[str]) -> Path:
    """Returns the file or folder that a path, a shipped model's name or one on the Hub means. A file comes first."""
    if str(source).startswith(hub.PREFIX):
        return hub.download(str(source))
    path = Path(source).expanduser()
    if str(source) in NAMES and not path.is_file():
        return Path(__file__).with_name(f"{source}.ckpt")
    return path


def files_of(source: str | os.PathLike[str]) -> list[Path]:
    """Returns the files that make up the model which `locate` finds."""
    path = locate(source)
    return [path / hub.CONFIG, path / hub.WEIGHTS] if path.is_dir() else [path]
