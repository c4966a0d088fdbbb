"""`read_recording`: one door for every kind of recording."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, listing
from seizure_lightning.io.edf import EdfRecording
from seizure_lightning.io.mne_raw import RawRecording, open_with_mne
from seizure_lightning.io.recording import ArrayRecording, Recording

_EDF = (".edf", ".bdf")
_MNE = (".vhdr", ".set", ".fif", ".fif.gz", ".eeg", ".data")


def read_recording(
    source: Any, *, channels: Sequence[str] | None = None, sfreq: float | None = None, unit: str | None = None
) -> Recording:
    """Opens a file, an `mne.io.Raw`, or an array (channels, samples) with its `channels` and `sfreq`.

    `unit` is an array's unit (µV by default). For EDF and BDF it stands in where the file's is empty or garbled.
    """
    if isinstance(source, Recording):
        return source
    if hasattr(source, "ch_names") and hasattr(source, "n_times"):
        return RawRecording(source)
    if not isinstance(source, str | os.PathLike):
        if channels is None or sfreq is None:
            raise InputError("An array needs its channel names and rate: read_recording(x, channels=[...], sfreq=256).")
        return ArrayRecording(np.asarray(source), channels, sfreq, unit or "uV")
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    name = path.name.lower()
    if name.endswith(_MNE):
        header = path.with_suffix(".vhdr")
        return open_with_mne(header if name.endswith(".eeg") and header.exists() else path)
    if not name.endswith((*_EDF, ".rec")):
        raise InputError(f"{path} is not a kind of recording that can be read. Use one of: {listing(_EDF + _MNE)}.")
    try:
        return EdfRecording(path, unit)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None


def find_files(root: Path) -> list[Path]:
    """All files below `root`, sorted, without hidden ones and without BIDS's side folders."""
    found, seen = [], set()
    for folder, folders, names in os.walk(root, followlinks=True):
        seen.add(os.path.realpath(folder))
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and name not in ("sourcedata", "derivatives", "__MACOSX")
            and os.path.realpath(os.path.join(folder, name)) not in seen
        )
        found += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
    return sorted(found)


def is_recording(path: Path) -> bool:
    """Whether `path` is a recording's main file, not a companion of one."""
    name = path.name.lower()
    if name.endswith(".eeg"):
        return not path.with_suffix(".vhdr").exists()
    if name.endswith(".data"):
        return path.with_suffix(".head").exists()
    return name.endswith(_EDF + _MNE) and not name.endswith("_annotations.edf")


def stem(path: Path) -> str:
    """The name that a recording shares with its companion files."""
    return Path(path.name.removesuffix(".gz")).stem.removesuffix("_eeg")
