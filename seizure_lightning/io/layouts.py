"""Recognising a cohort's layout from its folder."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from seizure_lightning.console import track
from seizure_lightning.errors import InputError
from seizure_lightning.io import labels, physionet
from seizure_lightning.io.clips import CLIP_NAME, read_clips
from seizure_lightning.io.cohort import Cohort, Options, report_absent
from seizure_lightning.io.events import Event
from seizure_lightning.io.plain import find_table, own_marks, read_plain
from seizure_lightning.io.readers import find_files, is_recording
from seizure_lightning.io.recording import Recording

_BIDS_SUBJECT = re.compile(r"sub-([^_.]+)")


def read_cohort(root: str | Path, options: Options | None = None) -> Cohort:
    """Opens every recording below `root`, or the one that it names. Files that fail are listed in `problems`."""
    root, options = Path(root).expanduser(), options or Options()
    labels.check_options(options)
    if not root.exists():
        raise InputError(
            f"The folder {root} does not exist. Check the path (data.root), or leave it unset for synthetic data."
        )
    files = find_files(root) if root.is_dir() else [root]
    paths = [path for path in files if is_recording(path)]
    if any(CLIP_NAME.fullmatch(path.name) for path in files):
        read_clips(cohort := Cohort(str(root), "UPenn and Mayo clips"), files)
        return cohort
    if not paths:
        raise InputError(f"{root} holds no recording (EDF, BDF, or a format of MNE's). Check the path.")
    summaries = [path for path in files if re.fullmatch(r"chb\d+-summary\.txt", path.name, re.IGNORECASE)]
    lists = [path for path in files if re.fullmatch(r"seizures-list-.+\.txt", path.name, re.IGNORECASE)]
    if summaries and not options.labels:
        return _chbmit(root, paths, summaries, options)
    if lists and not options.labels:
        return _siena(root, paths, lists, options)
    rows = find_table(root, files, options)
    if rows is None and all(_BIDS_SUBJECT.match(path.name) for path in paths):
        return _with_sidecars(Cohort(str(root), "BIDS"), paths, _BIDS_SUBJECT, options)
    if rows is None and any(path.suffix in (".csv_bi", ".tse", ".tse_bi") for path in files):
        return _with_sidecars(Cohort(str(root), "TUSZ"), paths, re.compile(r"(.[^_.]*)"), options)
    read_plain(
        cohort := Cohort(str(root), "plain folder"), root if root.is_dir() else root.parent, paths, rows, options
    )
    return cohort


def _with_sidecars(cohort: Cohort, paths: Sequence[Path], subject: re.Pattern[str], options: Options) -> Cohort:
    for path in track(paths, "Opening"):
        cohort.add(subject.findall(path.name)[0], path, partial(own_marks, path), options.unit)
    return cohort


def _chbmit(root: Path, paths: Sequence[Path], summaries: Sequence[Path], options: Options) -> Cohort:
    cohort, listed, present = Cohort(str(root), "CHB-MIT"), {}, {path.name.lower() for path in paths}
    for summary in summaries:
        files = physionet.read_chbmit_summary(summary)
        report_absent(summary, {name: len(events) for name, events in files.items() if name not in present})
        listed.update(files)
    has_chb24 = any(name.startswith("chb24") for name in listed)

    def marks(name: str, recording: Recording | None) -> list[Event] | None:
        return listed.get(name, [] if has_chb24 and name.startswith("chb24") else None)  # chb24 lists only its seizures

    for path in track(paths, "Opening"):
        cohort.add(path.stem.split("_")[0].lower(), path, partial(marks, path.name.lower()), options.unit)
    return cohort


def _siena(root: Path, paths: Sequence[Path], lists: Sequence[Path], options: Options) -> Cohort:
    cohort, listed, present = Cohort(str(root), "Siena"), {}, {physionet.siena_name(path.name) for path in paths}
    for path in lists:
        files = physionet.read_siena_list(path)
        report_absent(path, {name: len(seizures) for name, seizures in files.items() if name not in present})
        listed.update(files)

    def marks(name: str, recording: Recording | None) -> list[Event] | None:
        if name not in listed:
            return None
        return [
            seizure.resolve(recording.start, recording.name) if recording else Event(0, 0) for seizure in listed[name]
        ]

    for path in track(paths, "Opening"):
        name = physionet.siena_name(path.name)
        cohort.add(re.split(r"[-.]", name)[0].upper(), path, partial(marks, name), options.unit)
    return cohort
