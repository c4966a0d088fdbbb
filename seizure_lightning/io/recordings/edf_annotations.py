"""The annotations of EDF+ and BDF+, which also give each data record's time."""

import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from seizure_lightning.io.files import decode, require_at_most
from seizure_lightning.io.recordings.base import MAX_MARKS, Annotation
from seizure_lightning.io.recordings.edf_header import Header, read_header

_TIMING = rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?"
#: A time-stamped annotation list (TAL): an onset, perhaps a duration, and texts that each end in the byte 20.
_TAL = re.compile(_TIMING + rb"\x14([^\0]*)")


def _annotation_records(path: Path, header: Header) -> Iterator[bytes]:
    """Yields the bytes of the annotation signals, record by record."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    if not signals:
        return
    with path.open("rb", buffering=0) as file:
        for record in range(header.records):
            parts = []
            for signal in signals:
                file.seek(header.size + record * header.record_bytes + signal.position * header.sample_bytes)
                parts.append(file.read(signal.samples * header.sample_bytes))
            yield b"\0".join(parts)


def first_record_onset(path: Path, header: Header) -> float:
    """Returns the seconds from the header's start time to the first sample."""
    match = _TAL.match(next(_annotation_records(path, header), b""))
    keeps_time = match is not None and match[3].startswith(b"\x14")
    return float(match[1]) if match and keeps_time else 0.0


def record_onsets(path: Path, header: Header) -> list[float]:
    """Returns the onset in seconds of each data record that states one."""
    matches = (_TAL.match(record) for record in _annotation_records(path, header))
    return [float(match[1]) for match in matches if match]


def read_annotations(path: Path, encoding: str | None = None) -> list[Annotation]:
    """Returns a file's annotations, timed from its first sample. `encoding` is that of texts that are not UTF-8."""
    header = read_header(path)
    origin = first_record_onset(path, header)
    annotations: list[Annotation] = []
    text_of = cache(partial(decode, encoding=encoding))
    for record in _annotation_records(path, header):
        if record.count(b"\x14") == 2 and b"\x14\x14" in record:  # most hold only their own time
            continue
        for onset, duration, texts in _TAL.findall(record):
            parts = texts.split(b"\x14")
            for text, following in zip(parts, [*parts[1:], b""]):
                # Nihon Kohden's export leaves out the zero byte between two lists, so a time stands among the texts.
                next_timing = re.fullmatch(_TIMING, text)
                if next_timing and following:
                    onset, duration = next_timing.groups()
                elif text:
                    annotations.append(Annotation(float(onset) - origin, float(duration or 0), text_of(text)))
        require_at_most(path, len(annotations), MAX_MARKS, "annotations")
    return annotations
