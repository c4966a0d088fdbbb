"""`read_cohort`: recognising a folder's layout, and reading it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from seizure_lightning.cohort import bids, chbmit, folder, reviewed, siena, tusz, upenn
from seizure_lightning.cohort.builder import CohortBuilder
from seizure_lightning.cohort.cohort import Cohort
from seizure_lightning.cohort.identity import TwinFinder, twins
from seizure_lightning.cohort.label_matching import find_tables, holds_event_files, tables_in
from seizure_lightning.cohort.options import Options, with_settings
from seizure_lightning.cohort.selection import combine
from seizure_lightning.cohort.synthetic import is_synthetic
from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.annotations.label_tables import read_label_table
from seizure_lightning.io.annotations.reviews import holds_reviews
from seizure_lightning.io.recordings.finding import find_files, recordings_among
from seizure_lightning.io.recordings.readers import is_folder
from seizure_lightning.io.tables import NoHeaderError

#: The layouts that bring their own marks. Each module has a `NAME`, `recognises` and `read`.
_LAYOUTS: dict[str, Any] = {"upenn": upenn, "chbmit": chbmit, "siena": siena, "bids": bids, "tusz": tusz}
Folder = str | os.PathLike[str]


def read_cohort(
    root: Folder | Sequence[Folder] | Mapping[str, Any],
    options: Options | None = None,
    *,
    same_names: str = "error",
    **settings: Any,
) -> Cohort:
    """Opens every recording below a folder, with its subject and its seizures. Only a few seconds of each are read.

    Args:
        root: A folder, one recording, or a list of them. Or each subject's `mne.io.Raw`s, with their annotations,
            as in `{"A": [raw, raw], "B": [raw]}`.
        options: How to read them.
        same_names: Whether subjects who are named alike in two folders are the "same" people or "different" ones.
        **settings: Any field of `Options`, such as `labels="seizures.xlsx"` or `layout="bids"`.

    Returns:
        A cohort with `subjects` and `entries`. Files that cannot be used are listed in its `problems`.
    """
    options = with_settings(options or Options(), settings)
    if isinstance(root, Mapping):
        return _read_raws(root, options)
    roots: Any = [root] if isinstance(root, str | os.PathLike) or hasattr(root, "ch_names") else root
    if any(hasattr(one, "ch_names") for one in roots):
        raise InputError('Say whose each Raw is, as in read_cohort({"A": [raw, raw], "B": [raw]}).')
    if not roots:
        raise InputError("The list of folders is empty. Give at least one.")
    return combine(read_each(roots, options), same_names)[0]


def _read_raws(by_subject: Mapping[str, Any], options: Options) -> Cohort:
    if options.labels:
        raise InputError("labels are matched to files, which Raws lack. Give each its marks by raw.set_annotations.")
    builder = CohortBuilder(Path(), "MNE", options)
    builder.cohort.name = "the cohort of Raws"
    for subject, raws in by_subject.items():
        for number, raw in enumerate(raws if isinstance(raws, list | tuple) else [raws], 1):
            if not hasattr(raw, "n_times"):
                raise InputError(f"{subject} has a {type(raw).__name__}, which is no Raw. Use mne.io.read_raw.")
            builder.add_raw(str(subject), f"{subject}/raw-{number}", raw)
    return builder.finish(twins)


def read_each(roots: Sequence[Folder], options: Options, find_twins: TwinFinder = twins) -> list[Cohort]:
    """Returns a cohort for each root. With labels from `review`, one that nobody has reviewed keeps its own marks."""
    paths = [Path(root).expanduser() for root in roots]
    labels = Path(options.labels).expanduser() if options.labels else None
    if labels is None or not holds_reviews(labels):
        return [_read_folder(path, options, find_twins) for path in paths]

    has_tables = labels.is_dir() and bool(tables_in(labels))  # as the static page saves them
    own = options if has_tables else dataclasses.replace(options, labels=None)
    return reviewed.with_reviews([_read_folder(path, own, find_twins) for path in paths], labels, keep_marks=has_tables)


def _read_folder(root: Path, options: Options, find_twins: TwinFinder) -> Cohort:
    if not root.exists():
        raise InputError(
            f"The folder {root} does not exist. Check the path (data.root), or leave it unset for synthetic data."
        )
    files = find_files(root) if is_folder(root) else [root]

    def new_builder(layout: Any) -> CohortBuilder:
        return CohortBuilder(root, "synthetic" if is_synthetic(root) else layout.NAME, options)

    def read_as(layout: Any, recordings: Sequence[Path]) -> Cohort:
        builder = new_builder(layout)
        layout.read(builder, files, recordings)
        return builder.finish(find_twins)

    if options.layout in ("auto", "upenn") and upenn.recognises(files, []):
        _warn_of_unused_labels(upenn, options)
        return read_as(upenn, [])
    recordings = recordings_among(files, root)
    if options.layout in _LAYOUTS:
        layout = _LAYOUTS[options.layout]
        if layout is not bids and not layout.recognises(files, recordings):
            raise InputError(f"{root} has none of the files of the layout {layout.NAME}. Correct data.layout.")
        _warn_of_unused_labels(layout, options)
        return read_as(layout, recordings)

    # A label table that the user names comes first, then PhysioNet's lists, then a table that lies in the folder.
    guessing = options.layout == "auto" and not options.labels
    for layout in (chbmit, siena):
        if guessing and layout.recognises(files, recordings):
            return read_as(layout, recordings)
    if options.labels and len(recordings) == 1 and _is_an_event_file(options):
        builder = CohortBuilder(root, folder.NAME, dataclasses.replace(options, labels=None))
        builder.event_file = Path(options.labels).expanduser()
        folder.read(builder, recordings, [])
        return builder.finish(find_twins)
    labels = Path(options.labels or root).expanduser()
    if options.labels and holds_event_files(
        labels, [path.relative_to(root if is_folder(root) else root.parent) for path in recordings]
    ):
        layout = bids if bids.recognises(files, recordings) else folder
        builder = new_builder(layout)
        builder.event_folder = labels
        if layout is bids:
            bids.read(builder, files, recordings)
        else:
            folder.read(builder, recordings, [])
        return builder.finish(find_twins)
    tables = find_tables(root, files, options)
    for layout in (bids, tusz):
        if guessing and tables is None and layout.recognises(files, recordings):
            return read_as(layout, recordings)
    builder = new_builder(folder)
    folder.read(builder, recordings, tables or [])
    return builder.finish(find_twins)


def _is_an_event_file(options: Options) -> bool:
    """Returns whether `options.labels` is a file that names no recording and no patient, and so goes with one."""
    path = Path(str(options.labels)).expanduser()
    if path.is_dir() or options.columns:
        return False
    try:
        read_label_table(path, {}, options.encoding)
    except NoHeaderError:
        return True
    return False


def _warn_of_unused_labels(layout: Any, options: Options) -> None:
    if options.labels:
        warn(f"{options.labels} is ignored, since the layout {layout.NAME} has its own marks. Use data.layout=folder.")
