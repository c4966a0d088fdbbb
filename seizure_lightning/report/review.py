"""The review page of one recording, and a folder's index of them. Each is one file that needs no network."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from fractions import Fraction
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from scipy.signal import resample_poly

from seizure_lightning.console import track
from seizure_lightning.io import montage
from seizure_lightning.io.channels import SCALP, parse
from seizure_lightning.io.events import Event
from seizure_lightning.io.files import write_text
from seizure_lightning.io.recording import Recording

_SAMPLES = 15_000_000  # of EEG in a page, which is 40 MB as text
_BEFORE, _AFTER, _SHORTEST, _LONGEST = 10, 10, 20, 300  # seconds
_MOST_CHANNELS, _MOST_NOTES, _MISSING = 32, 5000, -32768


class Review(NamedTuple):
    name: str  #: the recording's path below its cohort, as the label table names it
    subject: str
    model: str
    scores: np.ndarray
    threshold: float
    events: Sequence[Event]
    marks: Sequence[Event]


def _asset(name: str) -> str:
    return (files("seizure_lightning.report") / "page" / name).read_text(encoding="utf-8")


def _document(title: str, body: str) -> str:
    policy = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">\n'
        f'<meta name="viewport" content="width=device-width"><style>{_asset("review.css")}</style>\n{body}</html>\n'
    )


def _montages(recording: Recording, shown: list[str]) -> dict[str, list[Any]]:
    """For each montage, each trace's name and its weights on the `shown` channels."""
    found = {}
    for kind, title in [("bipolar", "Bipolar"), ("average", "Common average")]:
        if len(names := montage.available(recording, kind)) > 3:
            derived = montage.derive(recording, names, kind)
            if set(derived.sources) <= set(shown):
                columns = [shown.index(source) for source in derived.sources]
                found[title] = [
                    [name, [[i, w] for i, w in zip(columns, row) if w]]
                    for name, row in zip(names, derived.matrix.tolist())
                ]
    return found | {"As recorded": [[name, [[i, 1]]] for i, name in enumerate(shown)]}


def _excerpt(recording: Recording, channels: list[str], start: int, stop: int, rate: int) -> np.ndarray:
    x, count = recording.read(start, stop, channels), (stop - start) * rate
    missing = ~np.isfinite(x)
    x = (masked := np.ma.masked_array(x, missing)) - np.ma.median(masked, axis=1, keepdims=True)
    up, down = Fraction(rate / recording.sfreq).limit_denominator(200).as_integer_ratio()
    x = resample_poly(x.filled(0), up, down, axis=1, padtype="line")
    index = np.arange(count) / count
    return np.where(
        missing[:, (index * missing.shape[1]).astype(int)],
        np.nan,
        x[:, (index * x.shape[1]).round().astype(int).clip(max=x.shape[1] - 1)],
    )


def _plan(lengths: np.ndarray, traces: int, sfreq: float) -> tuple[int, int, int]:
    """The rate, the longest excerpt in seconds, and how many excerpts fit the page. The rate gives way first."""
    rate = max(1, round(min(sfreq, 256)))
    if np.minimum(lengths, _LONGEST).sum() * traces * rate > _SAMPLES:
        rate = min(rate, 128)
    room = _SAMPLES // (traces * rate)
    longest = next((cap for cap in range(_LONGEST, _SHORTEST, -1) if np.minimum(lengths, cap).sum() <= room), _SHORTEST)
    return rate, longest, int((np.minimum(lengths, longest).cumsum() <= room).sum())


def write_page(path: Path, recording: Recording, review: Review) -> None:
    shown = ([name for name in recording.channels if parse(name).electrode in SCALP] or recording.channels)[
        :_MOST_CHANNELS
    ]
    ecg, ranked = recording.ecg(), sorted(review.events, key=lambda event: -(event.confidence or 0))
    items: list[dict[str, Any]] = [
        {"onset": e.onset, "end": e.end, "confidence": e.confidence, "channels": e.channels, "marked": marked}
        for events, marked in [(ranked, False), (review.marks, True)]
        for e in events
    ]
    spans = np.array(
        [[max(0, int(i["onset"]) - _BEFORE), min(recording.seconds, int(i["end"]) + _AFTER)] for i in items], int
    ).reshape(-1, 2)
    rate, longest, count = _plan(spans[:, 1] - spans[:, 0], len(shown) + bool(ecg), recording.sfreq)
    excerpts = []
    for index, (start, stop) in enumerate(track(spans[:count].tolist(), "Excerpts")):
        if (stop := min(stop, start + longest)) > start:
            x = np.vstack(
                [
                    _excerpt(recording, shown, start, stop, rate),
                    *([_excerpt(ecg, ecg.channels, start, stop, rate)] if ecg else []),
                ]
            )
            steps = np.fmax.reduce(np.abs(x), 1, initial=1e-3) / 32767
            digits = np.nan_to_num(x / steps[:, None], nan=_MISSING).round().astype("<i2")
            items[index] |= {"start": start, "stop": stop, "steps": steps.tolist()}
            excerpts.append(
                f'<script type="text/plain" id="eeg{index}">{base64.b64encode(digits.tobytes()).decode()}</script>\n'
            )
    data = {
        "name": review.name, "subject": review.subject, "model": review.model, "threshold": review.threshold,
        "start": recording.start and recording.start.isoformat(timespec="milliseconds"), "segments": recording.segments,
        "scores": [float(f"{score:.4g}") if np.isfinite(score) else None for score in review.scores],
        "items": items, "rate": rate, "montages": _montages(recording, shown), "ecg": len(shown) if ecg else None,
        "notes": [[note.onset, note.text[:80]] for note in recording.annotations()[:_MOST_NOTES]],
    }  # fmt: skip
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")  # no name can close the script
    scripts = f'<script type="application/json" id="data">{text}</script>\n{"".join(excerpts)}'
    code = "".join(map(_asset, ("signal.js", "draw.js", "review.js")))
    write_text(path, _document(review.name, f"{_asset('review.html')}{scripts}<script>{code}</script>"))


def write_index(path: Path, pages: Sequence[tuple[Path, Mapping[str, Any]]], failures: Sequence[str]) -> None:
    """`pages` are each page's path and its cells by heading, of which "Patient" and "Recording" come first."""
    rows = []
    for page, cells in sorted(pages, key=lambda entry: (entry[1]["Patient"], entry[1]["Recording"])):
        patient, name, *rest = (html.escape(str(cell)) for cell in cells.values())
        link = f'<a href="./{quote(page.relative_to(path.parent).as_posix(), errors="surrogateescape")}">{name}</a>'
        rows.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in (patient, link, *rest)) + "</tr>\n")
    header = "".join(f"<th>{name}</th>" for name in (pages[0][1] if pages else ()))
    failed = "".join(f'<p class="warning">Not scored: {html.escape(message)}</p>' for message in failures)
    body = f'<div class="index"><h1>Recordings by patient</h1>{failed}<table><tr>{header}</tr>\n{"".join(rows)}</table>'
    write_text(path, _document("Recordings by patient", body + "<p>Research software, not a medical device.</p></div>"))
