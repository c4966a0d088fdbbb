"""Finding the recordings in a folder, and naming whatever looks like one and is not read."""

import contextlib
import os
import re
import warnings
from collections.abc import Container, Sequence
from pathlib import Path

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io import bids
from seizure_lightning.io.files import first_line
from seizure_lightning.io.recordings.edf_header import read_header
from seizure_lightning.io.recordings.mne_raw import read_with_mne
from seizure_lightning.io.recordings.readers import EDF_SUFFIXES, FOLDER_SUFFIXES, ONLY_BY_NAME, SUFFIXES, header_of

_SIDE_FOLDERS = ("sourcedata", "derivatives")  # of BIDS, which hold other versions of the same recordings
#: The suffixes of EEG formats, and of archives, that are not read. A file with one is named however small it is.
_UNREAD = (
    ".e", ".trc", ".nwb", ".erd", ".ncs", ".sig", ".mef", ".tdat", ".ezdata", ".smr", ".h5", ".hdf5", ".npy", ".npz",
    ".parquet", ".edf.gz", ".bdf.gz", ".edfz", ".zip", ".7z", ".rar", ".tar", ".tar.gz", ".fdt", ".vmrk", ".data",
    *ONLY_BY_NAME,
)  # fmt: skip
#: Any other file is named if it is large enough for some seconds of EEG, unless its suffix is one of these.
_NO_EEG = (
    ".pdf", ".doc", ".docx", ".odt", ".rtf", ".md", ".html", ".ppt", ".pptx", ".xls", ".xlsx", ".json", ".xml", ".yaml",
    ".png", ".jpg", ".jpeg", ".svg", ".tif", ".tiff", ".mp4", ".avi", ".mov", ".mkv", ".wmv", ".mpg", ".nii", ".nii.gz",
    ".py", ".ipynb", ".ckpt", ".log", ".db", "_scores.csv", "_reasons.csv", "events.tsv",
)  # fmt: skip
_LEAST_EEG_BYTES = 16 << 10
_LEAST_EEG_TEXT_BYTES = 1 << 20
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
            elif name.lower().endswith(FOLDER_SUFFIXES):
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
        return path.name in [Path(name).name for name in read_with_mne("read_raw_fif", first).filenames]
    return False


def is_recording(path: Path) -> bool:
    """Returns whether `path` is the main file of a recording that can be read, and no companion of one."""
    name = path.name.lower()
    if name.endswith(".eeg"):
        return header_of(path) is None
    if name.endswith(".dat"):  # of Curry 7, or of BCI2000
        return path.with_suffix(".dap").exists() or first_line(path).startswith(("BCI2000V=", "HeaderLen="))
    if name.endswith(".data"):
        return path.with_suffix(".head").exists()
    if re.search(r"[_.-](annot|annotations|eve|ica|ave|cov|proj|trans)\.fif(\.gz)?$", name):  # MNE's other files
        return False
    if name.endswith(EDF_SUFFIXES) and "annot" in name:
        return not _holds_annotations_alone(path)
    return name.endswith(SUFFIXES) and not _continues_another(path)


def _looks_like_a_recording(path: Path, taken: Container[Path]) -> bool:
    """Returns whether a file that is not read may hold EEG. `taken` are those that are, less their suffix."""
    name = path.name.lower()
    is_companion = path.with_suffix("") in taken or path.with_suffix("").with_suffix("") in taken
    if is_companion or name.endswith(_NO_EEG) or _LATER_FIF_PART.fullmatch(path.name):
        return False
    least = _LEAST_EEG_TEXT_BYTES if name.endswith((".csv", ".tsv", ".txt")) else _LEAST_EEG_BYTES
    return name.endswith(_UNREAD) or (path.is_file() and path.stat().st_size >= least)


def recordings_among(files: Sequence[Path], root: Path) -> list[Path]:
    """Returns the files that are EEG recordings, and warns of those that only look like one."""
    recordings: list[Path] = []
    other_signals: list[Path] = []
    others = []
    for path in files:
        if is_recording(path) or (path == root and path.name.lower().endswith(ONLY_BY_NAME)):
            is_other = path != root and bids.is_other_signal(path)
            (other_signals if is_other else recordings).append(path)
        else:
            others.append(path)
    taken = {path.with_suffix("") for path in recordings + other_signals}
    unread = [path for path in others if _looks_like_a_recording(path, taken)]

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
