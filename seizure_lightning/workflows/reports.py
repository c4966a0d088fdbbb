"""The review pages of one `detect` command, with the subjects and marks that the input's folder gives."""

from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.cohort import Options
from seizure_lightning.io.layouts import read_cohort
from seizure_lightning.io.recording import Recording
from seizure_lightning.report import review
from seizure_lightning.workflows.detector import Detection, TrainedDetector


class Reports:
    def __init__(self, source: Path, detector: TrainedDetector, unit: str | None) -> None:
        self._root = source if source.is_dir() else source.parent
        self._model = detector.model.name + " (trained on synthetic data)" * detector.synthetic
        self._pages: list[tuple[Path, dict[str, Any]]] = []
        try:
            self._entries = {entry.name: entry for entry in read_cohort(source, Options(unit=unit)).entries}
        except InputError as error:
            warn(f"The pages show no marks and no patients: {error}")
            self._entries = {}

    def add(self, page: Path, path: Path, recording: Recording, found: Detection) -> None:
        name = path.relative_to(self._root).as_posix()
        entry = self._entries.get(name)
        if self._entries and not entry:
            warn(f"The marks of {name} cannot be read, so its page shows none. `seizure-lightning inspect` says why.")
        subject, marks = (entry.subject, entry.events) if entry else ("", None)
        content = review.Review(name, subject, self._model, found.scores, found.threshold, found.events, marks or [])
        review.write_page(page, recording, content)
        cells = {
            "Patient": subject or "unknown",
            "Recording": name,
            "Hours": f"{recording.duration / 3600:.2f}",
            "Unscored (s)": int(np.isnan(found.scores).sum()),
            "Detected": len(found.events),
            "Highest confidence": max((f"{event.confidence:.2f}" for event in found.events), default=""),
            "Marked": "unknown" if marks is None else len(marks),
        }
        self._pages.append((page, cells))

    def write_index(self, folder: Path, failures: list[str]) -> None:
        review.write_index(folder / "index.html", self._pages, failures)
        print(f"Review: {folder / 'index.html'}")
