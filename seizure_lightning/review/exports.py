"""A recording's labels in the formats of other programs."""

import tempfile
from pathlib import Path

from seizure_lightning.errors import require_choice
from seizure_lightning.io.annotations.detect_files import beside
from seizure_lightning.io.annotations.event_files import events_path, write_edf_texts, write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.marks import as_annotations, name_of
from seizure_lightning.io.annotations.reviews import TYPES, Labels
from seizure_lightning.io.annotations.words import NOTE_PREFIX
from seizure_lightning.io.recordings.base import Annotation, Recording


def _write_tsv(path: Path, labels: Labels, recording: Recording) -> None:
    write_events(path, labels.seizures(), recording.start, recording.duration)


def _text_of(mark: Event) -> str:
    return mark.type if mark.type in TYPES else name_of(mark)


def _write_edf(path: Path, labels: Labels, recording: Recording) -> None:
    """Writes every mark, every note, and the time that nobody has read."""
    notes = [Annotation(mark.onset, 0, NOTE_PREFIX + mark.note) for mark in labels.marks.values() if mark.note]
    write_edf_texts(path, [*as_annotations(labels.events(), _text_of), *notes], recording.start)


def export(kind: str, labels: Labels, recording: Recording, title: str) -> tuple[str, bytes]:
    """Returns the name and the content of SzCORE's "tsv", or of an "edf" of annotations, for a recording's `title`."""
    require_choice("export", kind, ["tsv", "edf"])
    events = events_path(Path(title))
    name = events.name if kind == "tsv" else beside(events, "_annotations.edf").name
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"export.{kind}")
        write = _write_tsv if kind == "tsv" else _write_edf
        write(path, labels, recording)
        return name, path.read_bytes()
