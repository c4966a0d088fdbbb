"""Finding the recordings in a folder, and naming whatever looks like one and is not read."""

import contextlib
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import bids
from seizure_lightning.io.recordings.edf_header import read_header
from seizure_lightning.io.recordings.mne_raw import read_raw
from seizure_lightning.io.recordings.readers import SUFFIXES

_SIDE_FOLDERS = ("sourcedata", "derivatives")  # of BIDS, which hold other versions of the same recordings
#: The suffixes of EEG formats, and of archives, that cannot be read.
_UNREAD = (
    ".e", ".trc", ".gdf", ".cnt", ".nwb", ".xdf", ".erd", ".ncs", ".ns2", ".ns3", ".ns5", ".sig", ".mff", ".mefd",
    ".mef", ".tdat", ".ahdr", ".cdt", ".nxe", ".ezdata", ".raw", ".smr", ".mat", ".h5", ".hdf5", ".npy", ".edf.gz",
    ".bdf.gz", ".edfz", ".zip", ".7z", ".rar", ".tar", ".tar.gz",
)  # fmt: skip
#: For the data file of a format that comes in parts, the suffix of the part that it is opened by.
_MAIN_PART = {".dat": ".lay", ".fdt": ".set", ".vmrk": ".vhdr", ".data": ".head"}
_LATER_FIF_PART = re.compile(r"(.*)-\d+(\.fif(?:\.gz)?)|(.*_split-)(\d+)(_.*\.fif(?:\.gz)?)")


def find_files(root: Path) -> list[Path]:
    """Returns all files below `root`, sorted, without hidden ones and without the side folders of BIDS."""

    def unreadable(error: OSError) -> None:
        warn(f"The folder {error.filename} cannot be read ({error.strerror}), so any recording in it is left out.")

    found = []
    visited = set()  # a link may lead back up
    for folder, subfolders, names in os.walk(root, onerror=unreadable, followlinks=True):
        visited.add(os.path.realpath(folder))
        entered = []
        for name in sorted(subfolders):
            path = Path(folder, name)
            if name in _SIDE_FOLDERS:
                _report_side_folder(path)
            elif name.lower().endswith((".mff", ".mefd")):  # formats that are folders
                found.append(path)
            elif not name.startswith(".") and name != "__MACOSX" and os.path.realpath(path) not in visited:
                entered.append(name)
        subfolders[:] = entered
        found += [Path(folder, name) for name in names if not name.startswith((".", "~$"))]
    return sorted(found)


def _report_side_folder(folder: Path) -> None:
    if any(name.lower().endswith(SUFFIXES) for _, _, names in os.walk(folder) for name in names):
        warn(f"The recordings in {folder} are left out, as BIDS keeps copies there. To use them, give that folder.")


def _holds_annotations_alone(path: Path) -> bool:
    with contextlib.suppress(InputError, OSError):
        return all(signal.holds_annotations for signal in read_header(path).signals)
    return False


def _continues_another(path: Path) -> bool:
    """Returns whether a file is a later part of a FIF that MNE has split. The first part names the others."""
    match = _LATER_FIF_PART.fullmatch(path.name)
    if match is None:
        return False
    first = path.with_name(match[1] + match[2] if match[2] else match[3] + "1".zfill(len(match[4])) + match[5])
    if first == path or not first.is_file():
        return False
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they come again when the first part is opened
        return path.name in [Path(name).name for name in read_raw("read_raw_fif", first).filenames]
    return False


def is_recording(path: Path) -> bool:
    """Returns whether `path` is the main file of a recording that can be read, and no companion of one."""
    name = path.name.lower()
    if name.endswith(".eeg"):
        return not path.with_suffix(".vhdr").exists()
    if name.endswith(".data"):
        return path.with_suffix(".head").exists()
    if name.endswith("_annotations.edf"):
        return not _holds_annotations_alone(path)
    return name.endswith(SUFFIXES) and not _continues_another(path)


def _looks_like_a_recording(path: Path) -> bool:
    main_suffix = _MAIN_PART.get(path.suffix.lower())
    if main_suffix is not None:
        return not any(path.with_suffix(suffix).exists() for suffix in (main_suffix, main_suffix.upper(), ".vhdr"))
    return path.name.lower().endswith(_UNREAD)


def recordings_among(files: Sequence[Path], root: Path) -> list[Path]:
    """Returns the files that are EEG recordings, and warns of those that only look like one."""
    recordings: list[Path] = []
    other_signals: list[Path] = []
    unread = []
    for path in files:
        if is_recording(path):
            is_other = path != root and bids.is_other_signal(path)
            (other_signals if is_other else recordings).append(path)
        elif _looks_like_a_recording(path):
            unread.append(path)

    def names(paths: list[Path]) -> str:
        return listing((path.relative_to(root).as_posix() if path != root else path.name for path in paths), 12)

    if other_signals:
        warn(f"Left out {len(other_signals)} files whose BIDS names say that they hold no EEG: {names(other_signals)}.")
    if unread:
        warn(
            f"{len(unread)} files in {root} look like recordings and are not read, since their format is unknown or "
            f"their header file is missing: {names(unread)}. If they hold EEG, export them as EDF+."
        )
    if not recordings:
        raise InputError(f"{root} holds no recording that can be read ({listing(SUFFIXES)}). Check the path.")
    return recordings


def stem(path: Path) -> str:
    """Returns the name that a recording shares with its companion files."""
    name = Path(path.name.removesuffix(".gz")).stem
    return re.sub(r"(_split-\d+)?_i?eeg$", "", name)
