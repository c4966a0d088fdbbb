"""A recording's labels in the formats of other programs."""

import tempfile
from pathlib import Path

from seizure_lightning.errors import require_choice
from seizure_lightning.intervals import subtract
from seizure_lightning.io.annotations.detections import beside
from seizure_lightning.io.annotations.event_files import events_path, write_edf_texts, write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.reviews import Labels
from seizure_lightning.io.annotations.words import NOTE_PREFIX
from seizure_lightning.io.recordings.base import Annotation, Recording


def _write_tsv(path: Path, labels: Labels, recording: Recording) -> None:
    """Writes the seizures. Those that overlap are joined, and have the type of the first."""
    type_at = {mark.onset: mark.type for mark in labels.with_verdict("seizure")}
    seizures: list[Event] = labels.seizures()
    write_events(path, seizures, recording.start, recording.duration, [type_at[event.onset] for event in seizures])


def _write_edf(path: Path, labels: Labels, recording: Recording) -> None:
    """Writes every mark, every note, and the time that nobody has read."""
    annotations = []
    for mark in labels.marks.values():
        text = mark.type if mark.verdict == "seizure" else mark.verdict
        annotations.append(Annotation(mark.onset, mark.end - mark.onset, text))
        if mark.note:
            annotations.append(Annotation(mark.onset, 0, NOTE_PREFIX + mark.note))
    for start, stop in subtract(recording.runs(), labels.reviewed):
        annotations.append(Annotation(start, stop - start, "unreviewed"))
    annotations += [Annotation(start, stop - start, "unsure") for start, stop in labels.undecided()]
    write_edf_texts(path, sorted(annotations), recording.start)


def export(kind: str, labels: Labels, recording: Recording) -> tuple[str, bytes]:
    """Returns the name and the content of SzCORE's "tsv", or of an "edf" of annotations."""
    require_choice("export", kind, ["tsv", "edf"])
    events = events_path(Path(labels.recording))
    name = events.name if kind == "tsv" else beside(events, "_annotations.edf").name
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"export.{kind}")
        write = _write_tsv if kind == "tsv" else _write_edf
        write(path, labels, recording)
        return name, path.read_bytes()
