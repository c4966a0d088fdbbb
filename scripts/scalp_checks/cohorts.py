"""The EEG that the shipped models are judged on, in three folds.

Each fold holds out a third of the patients, a third of the clips from intensive care, and one seizure-free cohort.
"""

import csv
import shutil
from pathlib import Path

import seizure_lightning as sl
from seizure_lightning.cohort.cohort import Entry
from seizure_lightning.io.annotations.event_files import write_events

SEIZURE_FREE = ("clinic", "rest", "task")  #: the cohort that each fold holds out
FOLDS = range(len(SEIZURE_FREE))
_PATTERNS = ("PD", "RDA")  # the endings of the findings that are periodic or rhythmic


def _write_icu_cohort(findings: list[dict[str, str]], source: Path, folder: Path) -> Path:
    """Copies the clips into a cohort, each as a person. A clip of status epilepticus is a seizure throughout."""
    for row in findings:
        name = "sub-" + Path(row["file"]).stem
        own = folder / name / "eeg"
        if not (own / f"{name}_events.tsv").exists():
            own.mkdir(parents=True, exist_ok=True)
            seconds = sl.read_recording(shutil.copyfile(source / row["file"], own / f"{name}_eeg.edf")).duration
            marks = [sl.Event(0, seconds)] if row["seizure"] == "yes" else []
            write_events(own / f"{name}_events.tsv", marks, None, seconds)
    return folder


class Cohorts:
    """All the recordings, by their cohort's name.

    Attributes:
        roots: Each cohort's folder.
        entries: Its recordings.
        with_a_pattern: The clips from intensive care that show periodic discharges or rhythmic delta.
    """

    def __init__(self, siena: Path, more: Path, background: Path, icu: Path, output: Path) -> None:
        with (icu / "findings.tsv").open(newline="") as file:
            findings = list(csv.DictReader(file, delimiter="\t"))
        self.with_a_pattern = {
            Path(row["file"]).stem for row in findings if any(ending in row["findings"] for ending in _PATTERNS)
        }
        self.roots = {
            "siena": siena,
            "chbmit": more / "chbmit",
            "icu": _write_icu_cohort(findings, icu, output / "icu"),
            **{name: background / name for name in (*SEIZURE_FREE, "headset")},
            "onsets": more / "onsets",
        }
        self.entries = {name: sl.read_cohort(root).entries for name, root in self.roots.items()}
        clips = sorted(self.entries["icu"], key=lambda entry: (not entry.events, entry.subject))
        self._fold_of = {entry.subject: place % len(FOLDS) for place, entry in enumerate(clips)}
        for first, name in enumerate(["siena", "chbmit"]):
            self._fold_of |= {one: place % len(FOLDS) for place, one in enumerate(self._subjects(name), first)}

    def _subjects(self, name: str) -> list[str]:
        return sorted({entry.subject for entry in self.entries[name]})

    def held_out(self, name: str, fold: int) -> list[Entry]:
        """Returns those of a cohort's patients, or clips, that a fold holds out."""
        return [entry for entry in self.entries[name] if self._fold_of[entry.subject] == fold]

    def training(self, fold: int, patients: int | None = None) -> list[str]:
        """Returns the overrides that train a fold, on all its patients or on so many, taken evenly."""
        names = ["siena", "chbmit", "icu", *(name for name in SEIZURE_FREE if name != SEIZURE_FREE[fold])]
        excluded = [subject for subject, its_fold in self._fold_of.items() if its_fold == fold]
        if patients is not None:
            available = [one for one in self._subjects("siena") + self._subjects("chbmit") if one not in excluded]
            kept = {available[place * len(available) // patients] for place in range(patients)}
            excluded += [subject for subject in available if subject not in kept]
        roots = ",".join(f"'{self.roots[name]}'" for name in names)
        return [f"data.root=[{roots}]", f"data.exclude=[{','.join(sorted(excluded))}]"]
