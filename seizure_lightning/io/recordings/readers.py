"""`read_recording`: one door for every kind of recording."""

import codecs
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, listing, require_choice
from seizure_lightning.io import bids
from seizure_lightning.io.channels.selection import GivenMap, read_channel_map
from seizure_lightning.io.files import first_line
from seizure_lightning.io.recordings import xdf
from seizure_lightning.io.recordings.array import ArrayRecording
from seizure_lightning.io.recordings.base import ReadOptions, Recording, unit_factor
from seizure_lightning.io.recordings.brainvision import BrainVisionRecording
from seizure_lightning.io.recordings.edf import EdfRecording
from seizure_lightning.io.recordings.mne_raw import FieldTripRecording, RawRecording, read_with_mne
from seizure_lightning.io.recordings.nicolet import NicoletRecording
from seizure_lightning.io.recordings.nihon_kohden import LOG_ENCODING, NihonKohdenRecording
from seizure_lightning.io.recordings.persyst import PersystRecording

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
#: The formats in which a recording is a folder.
FOLDER_SUFFIXES = (".mff", ".mefd")
_BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
_THROUGH_MNE = (".set", ".fif", ".fif.gz", ".gdf", ".cnt", ".cdt", ".nedf", ".nxe", *FOLDER_SUFFIXES)
SUFFIXES = (*EDF_SUFFIXES, ".vhdr", ".ahdr", ".eeg", ".data", ".lay", *_THROUGH_MNE, *_BLACKROCK, *xdf.SUFFIXES)
#: These suffixes say too little for a search of a folder, or are those of MEG. Such a file is read if it is named.
ONLY_BY_NAME = (".dat", ".raw", ".mat", ".con", ".sqd")
_HEADERS = {".eeg": (".vhdr", ".ahdr"), ".dat": (".lay", ".vhdr")}


def is_folder(path: Path) -> bool:
    """Returns whether a path is a folder of recordings, as opposed to a file or to one recording that is a folder."""
    return path.is_dir() and not path.name.lower().endswith(FOLDER_SUFFIXES)


def header_of(path: Path) -> Path | None:
    """Returns the file by which a file of bare samples is opened, if one lies beside it."""
    headers = (path.with_suffix(suffix) for suffix in _HEADERS.get(path.suffix.lower(), ()))
    return next(filter(Path.exists, headers), None)


def read_options(
    unit: str | None = None, channel_map: GivenMap = None, encoding: str | None = None, data_format: str | None = None
) -> ReadOptions:
    """Returns the options for reading files from the forms in which a user gives them, having checked them."""
    if unit is not None:
        unit_factor(unit)
    if encoding is not None:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise InputError(f"The encoding {encoding} is not known. Name one such as cp932, gbk or cp1251.") from None
    require_choice("data_format", data_format, [None, "int16", "int32"])
    return ReadOptions(unit, read_channel_map(channel_map), encoding, data_format)


def read_recording(
    source: Any,
    *,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    channel_map: GivenMap = None,
    encoding: str | None = None,
    data_format: str | None = None,
) -> Recording:
    """Opens EEG without reading its samples.

    Args:
        source: A file's path, an `mne.io.Raw`, or an array shaped (channels, samples).
        channels: An array's channel names.
        sfreq: An array's rate in Hz.
        unit: The unit of the numbers, such as "mV" or "0.1uV", in place of the one that the file states. An array's
            is µV by default.
        channel_map: New labels by old ones, or the path of a table with the columns old and new. A channel that it
            gives a name is kept whatever the file says of it, and one that it gives None is left out.
        encoding: The encoding of annotations that are not Unicode, such as "cp932".
        data_format: "int16" or "int32", for a Neuroscan file whose header does not tell.

    Examples:
        >>> import numpy as np
        >>> recording = read_recording(np.zeros((2, 2560)), channels=["EEG Fp1-REF", "EEG Cz-REF"], sfreq=256)
        >>> recording.channels, recording.duration
        (['Fp1', 'Cz'], 10.0)
    """
    if isinstance(source, Recording):
        return source
    options = read_options(unit, channel_map, encoding, data_format)
    if hasattr(source, "ch_names") and hasattr(source, "n_times"):
        return RawRecording(source, options)
    if isinstance(source, str | os.PathLike):
        return open_file(Path(source).expanduser(), options)
    if channels is None or sfreq is None:
        raise InputError("An array needs its channel names and rate: read_recording(x, channels=[...], sfreq=256).")
    return ArrayRecording(np.asarray(source), channels, sfreq, options)


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Opens a recording's file with the reader that its suffix calls for."""
    if not path.exists() or is_folder(path):
        raise InputError(f"{path} is not a file. Check the path.")
    recording = _open(header_of(path) or path, options)
    recording.start = bids.acquisition_time(header_of(path) or path, recording.start)
    return recording


def _open(path: Path, options: ReadOptions) -> Recording:
    name = path.name.lower()
    try:
        if name.endswith(EDF_SUFFIXES):
            return EdfRecording(path, options)
        if name.endswith(".lay"):
            return PersystRecording(path, options)
        if name.endswith(xdf.SUFFIXES):
            return xdf.XdfRecording(path, options)
        if name.endswith((".vhdr", ".ahdr")):
            return BrainVisionRecording(read_with_mne("read_raw_brainvision", path), options, path)
        if name.endswith(".eeg"):
            return NihonKohdenRecording(read_with_mne("read_raw_nihon", path, encoding=LOG_ENCODING), options, path)
        if name.endswith(".data"):
            return NicoletRecording(path, options)
        if name.endswith(_BLACKROCK):
            return RawRecording(read_with_mne("read_raw_nsx", path), options, path)
        if name.endswith(".raw"):
            return RawRecording(read_with_mne("read_raw_egi", path), options, path)
        if name.endswith(".mat"):
            return FieldTripRecording(read_with_mne("read_raw_fieldtrip", path, info=None), options, path)
        if name.endswith(".cnt") and first_line(path).startswith("Version"):  # Neuroscan's, and not ANT's
            raw = read_with_mne("read_raw_cnt", path, data_format=options.data_format or "auto")
            return RawRecording(raw, options, path)
        if name.endswith((*_THROUGH_MNE, *ONLY_BY_NAME)):
            return RawRecording(read_with_mne("read_raw", path), options, path)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
    raise InputError(f"{path} is not a kind of recording that can be read. Use one of: {listing(SUFFIXES)}.")
