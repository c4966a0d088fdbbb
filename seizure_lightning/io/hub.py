"""Fetching a model's folder from the Hugging Face Hub. Nothing is fetched unless a user has named it."""

import importlib.util
import re
from pathlib import Path

from seizure_lightning.errors import InputError, missing_extra

PREFIX = "hf://"
CONFIG = "config.json"
WEIGHTS = "model.safetensors"
OLDER_WEIGHTS = "pytorch_model.bin"
_NAME = re.compile(r"(?P<repository>\w[\w.-]*/\w[\w.-]*)(@(?P<revision>[\w./-]+))?")


def is_installed() -> bool:
    """Returns whether the extra `hub` is there."""
    return all(map(importlib.util.find_spec, ["huggingface_hub", "safetensors"]))


def download(name: str) -> Path:
    """Returns the folder in the Hub's cache with the config and the weights of OWNER/NAME or OWNER/NAME@COMMIT."""
    parts = _NAME.fullmatch(name.removeprefix(PREFIX))
    is_mistyped_folder = not name.startswith(PREFIX) and Path(name).parent.is_dir()
    if parts is None or is_mistyped_folder:
        raise InputError(f"{name} is no folder. Check the path or, for a model on the Hub, write {PREFIX}OWNER/NAME.")
    if not is_installed():
        raise missing_extra("hub", name)
    from huggingface_hub import errors, hf_hub_download

    def fetch(file: str, revision: str | None) -> Path:
        return Path(hf_hub_download(parts["repository"], file, revision=revision))

    try:
        folder = fetch(CONFIG, parts["revision"]).parent  # which is named by its commit
        try:
            fetch(WEIGHTS, folder.name)
        except errors.EntryNotFoundError:
            fetch(OLDER_WEIGHTS, folder.name)
    except Exception as error:  # the network, the server and the cache each fail in their own ways
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name} cannot be fetched from the Hub ({cause}). Check the name and the network.") from None
    return folder
