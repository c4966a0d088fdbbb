"""The settings for reading a cohort. They are keys under `data` in the config, and flags of the other commands."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from seizure_lightning.cohort.people import SOURCES
from seizure_lightning.errors import InputError, listing, require_choice, require_positive
from seizure_lightning.io.annotations.columns import ROLES
from seizure_lightning.io.annotations.label_tables import Clock
from seizure_lightning.io.annotations.marks import MarkReader
from seizure_lightning.io.annotations.words import Words
from seizure_lightning.io.channels.selection import GivenMap
from seizure_lightning.io.recordings.base import ReadOptions
from seizure_lightning.io.recordings.readers import read_options

LAYOUTS = ("auto", "bids", "chbmit", "siena", "tusz", "upenn", "folder")


@dataclass(frozen=True)
class Options:
    """How to read a cohort.

    Attributes:
        labels: The label table, or a folder of them, if it is not at the top of the cohort's folder. Or else the
            folder in which `review` keeps its labels, or one of event files such as `export` writes.
        columns: The table's own heading for any of `file`, `subject`, `date`, `onset`, `offset`, `duration` and `type`.
        times: Whether hh:mm:ss is a time of day ("clock") or counts from the file's start ("elapsed").
        date_order: What 01/02/2024 means: "dmy" or "mdy".
        default_duration: The seconds that a seizure without an end lasts. By default such a seizure is refused.
        unit: The unit of the files' numbers, such as "mV" or "0.1uV", in place of the one that they state.
        layout: One of `LAYOUTS`, where "auto" guesses wrongly.
        words: Further words for a `seizure`, its `start` and its `end`, and words to `ignore`.
        channel_map: New channel labels by old ones, or the path of a table with the columns old and new.
        encoding: The encoding of tables and annotations that are not Unicode, such as "cp932".
        data_format: "int16" or "int32", for a Neuroscan file whose header does not tell.
        detections_as_marks: Whether event files that `detect` wrote beside the recordings count as their marks.
        marks_by: Whose marks are taken where several sources have some: a reader's name, a sheet's or a file's.
        consensus: Or else what is a seizure there: what "any" source marks, what the "majority" do, or what "all" do.
        ignore_columns: The headings of a table's columns that say nothing about whether a row is a seizure.
        subject_from: What names a person in a plain folder: the first "folder", the "subfolder" in it, the file's
            "name" up to its first underscore, the "header", or the "file" itself if each is another person.
    """

    labels: str | Path | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    times: str = "auto"
    date_order: str = "auto"
    default_duration: float | None = None
    unit: str | None = None
    layout: str = "auto"
    words: Mapping[str, Sequence[str]] = field(default_factory=dict)
    channel_map: GivenMap = None
    encoding: str | None = None
    detections_as_marks: bool = False
    marks_by: str | None = None
    consensus: str | None = None
    ignore_columns: Sequence[str] = ()
    subject_from: str = "auto"
    data_format: str | None = None

    def __post_init__(self) -> None:
        require_choice("data.times", self.times, ["auto", "clock", "elapsed"])
        require_choice("data.date_order", self.date_order, ["auto", "dmy", "mdy"])
        require_choice("data.layout", self.layout, LAYOUTS)
        require_choice("data.subject_from", self.subject_from, SOURCES)
        for role in self.columns:
            require_choice("data.columns", role, ROLES)
        for kind in self.words:
            require_choice("data.words", kind, ["seizure", "start", "end", "ignore"])
        if self.default_duration is not None:
            require_positive("data.default_duration", self.default_duration)
        if self.labels and not Path(self.labels).expanduser().exists():
            raise InputError(f"The label table {self.labels} does not exist. Check data.labels.")

    def mark_reader(self) -> MarkReader:
        """Returns a new reader of marks with these settings."""
        clock = Clock(self.times, "dmy" if self.date_order == "auto" else self.date_order)
        words = Words(**self.words)
        return MarkReader(words, self.default_duration, self.marks_by, self.consensus, self.ignore_columns, clock)

    def for_files(self) -> ReadOptions:
        """Returns those of the settings that say how one recording is read."""
        return read_options(self.unit, self.channel_map, self.encoding, self.data_format)


def with_settings(options: Options, settings: Mapping[str, Any]) -> Options:
    """Returns the options with some of their fields replaced."""
    known = [one.name for one in dataclasses.fields(Options)]
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"read_cohort has no setting {unknown[0]}. Choose from: {listing(known)}.")
    return dataclasses.replace(options, **settings)
