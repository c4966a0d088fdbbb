"""The review page of one recording, and a folder's index of such pages. Each is one file that needs no network."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from seizure_lightning.console import track
from seizure_lightning.inference.report.excerpts import montages_of, plan_excerpts, quantise, read_excerpt
from seizure_lightning.intervals import intervals_of
from seizure_lightning.io.annotations.detect_files import Reasons
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.files import readable, write_text
from seizure_lightning.io.recordings.base import Recording

_MARGIN = 10  # seconds of EEG before and after an event
_MOST_CHANNELS = 32
_MOST_NOTES = 5000
_LONGEST_NOTE = 80  # characters
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"


class Review(NamedTuple):
    """What a page shows beside the EEG.

    Attributes:
        name: The recording's path below its cohort, as a label table names it.
        subject: Whose it is.
        model: What the page calls the detector.
        scores: The detector's scores, shaped (seconds,).
        threshold: Its threshold.
        events: Its detections.
        marks: The seizures that are marked already.
        reasons: The reasons for its scores, if it gives any.
        with_notes: Whether to show the recording's annotations, which may name people.
    """

    name: str
    subject: str
    model: str
    scores: np.ndarray
    threshold: float
    events: Sequence[Event]
    marks: Sequence[Event]
    reasons: Reasons | None = None
    with_notes: bool = False


def asset(name: str) -> str:
    """Returns the text of one of the page's files. The app of `review` shares some of them."""
    return (files("seizure_lightning.inference.report") / "page" / name).read_text(encoding="utf-8")


def _document(title: str, body: str) -> str:
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{html.escape(readable(title))}</title>\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">\n'
        f'<meta name="viewport" content="width=device-width"><style>{asset("review.css")}</style>\n{body}</html>\n'
    )


def scored_stretches(scores: np.ndarray) -> list[tuple[int, list[float]]]:
    """Returns the scored stretches of scores (seconds,), each after its first second, so that a gap takes no room."""
    stretches = intervals_of(np.isfinite(scores))
    return [(start, [float(f"{score:.4g}") for score in scores[start:stop]]) for start, stop in stretches]


def notes_of(recording: Recording) -> list[tuple[float, str]]:
    """Returns the onsets and the texts of a recording's annotations, cut to what a page can show."""
    return [(note.onset, note.text[:_LONGEST_NOTE]) for note in recording.annotations()[:_MOST_NOTES]]


def _item(event: Event, marked: bool) -> dict[str, Any]:
    return {
        "onset": event.onset,
        "end": event.end,
        "confidence": event.confidence,
        "channels": event.channels,
        "marked": marked,
    }


def _add_excerpts(items: list[dict[str, Any]], recording: Recording, channels: list[str]) -> tuple[int, list[str]]:
    """Tells each item where its EEG lies. Returns the excerpts' rate in Hz, and the elements that hold them."""
    ecg = recording.ecg()
    spans = [
        (max(0, int(item["onset"]) - _MARGIN), min(recording.seconds, int(item["end"]) + _MARGIN)) for item in items
    ]
    traces = len(channels) + (1 if ecg else 0)
    plan = plan_excerpts(np.array([stop - start for start, stop in spans], int), traces, recording.sfreq)
    elements = []
    for index, (start, stop) in enumerate(track(spans[: plan.kept], "Excerpts")):
        stop = min(stop, start + plan.longest)
        if stop <= start:
            continue
        signals = [read_excerpt(recording, channels, start, stop, plan.rate)]
        if ecg:
            signals.append(read_excerpt(ecg, ecg.channels, start, stop, plan.rate))
        digits, steps = quantise(np.vstack(signals))
        items[index] |= {"start": start, "stop": stop, "steps": steps}
        elements.append(f'<script type="text/plain" id="eeg{index}">{base64.b64encode(digits).decode()}</script>\n')
    return plan.rate, elements


def write_page(path: Path, recording: Recording, review: Review) -> None:
    """Writes a recording's page, with the EEG around each detection and each mark."""
    on_scalp = [name for name, channel in zip(recording.channels, recording.wiring) if channel.electrode in SCALP]
    channels = (on_scalp or recording.channels)[:_MOST_CHANNELS]
    most_confident_first = sorted(review.events, key=lambda event: -(event.confidence or 0))
    items = [_item(event, False) for event in most_confident_first] + [_item(event, True) for event in review.marks]
    rate, excerpts = _add_excerpts(items, recording, channels)
    data = {
        "name": readable(review.name),
        "subject": review.subject,
        "model": review.model,
        "threshold": review.threshold,
        "start": recording.start and recording.start.isoformat(timespec="milliseconds"),
        "segments": recording.segments,
        "seconds": len(review.scores),
        "scored": scored_stretches(review.scores),
        "reasons": review.reasons and review.reasons.for_page(),
        "items": items,
        "rate": rate,
        "montages": montages_of(recording, channels),
        "ecg": len(channels) if recording.ecg() else None,
        "notes": notes_of(recording) if review.with_notes else [],
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")  # so that no name can close the script
    content = f'<script type="application/json" id="data">{text}</script>\n{"".join(excerpts)}'
    code = "".join(map(asset, ("signal.js", "draw.js", "reasons.js", "review.js")))
    write_text(path, _document(review.name, f"{asset('review.html')}{content}<script>{code}</script>"))


def write_index(path: Path, pages: Sequence[tuple[Path, Mapping[str, Any]]], failures: Sequence[str]) -> None:
    """Writes the index of a folder's pages.

    Args:
        path: The file.
        pages: Each page's path relative to the index, and its cells by heading. "Patient" and "Recording" come first.
        failures: Why some recordings have no page.
    """
    rows = []
    for page, cells in sorted(pages, key=lambda entry: (entry[1]["Patient"], entry[1]["Recording"])):
        patient, name, *others = (html.escape(readable(str(cell))) for cell in cells.values())
        link = f'<a href="./{quote(page.as_posix(), errors="surrogateescape")}">{name}</a>'
        rows.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in (patient, link, *others)) + "</tr>\n")
    header = "".join(f"<th>{heading}</th>" for heading in (pages[0][1] if pages else ()))
    warnings = "".join(f'<p class="warning">Not scored: {html.escape(message)}</p>' for message in failures)
    table = f"<table><tr>{header}</tr>\n{''.join(rows)}</table>"
    footer = "<p>Research software, not a medical device.</p>"
    write_text(
        path,
        _document(
            "Recordings by patient", f'<div class="index"><h1>Recordings by patient</h1>{warnings}{table}{footer}</div>'
        ),
    )
