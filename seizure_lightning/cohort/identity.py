"""Knowing a recording again: as a second export in a cohort, or as something that a model has learned from."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from weakref import WeakKeyDictionary

from seizure_lightning.cohort.cohort import Cohort, Entry
from seizure_lightning.console import track
from seizure_lightning.errors import InputError, warn
from seizure_lightning.io.annotations.reviews import fingerprint
from seizure_lightning.io.annotations.sources import united
from seizure_lightning.io.files import peek_json
from seizure_lightning.io.recordings.base import Recording
from seizure_lightning.io.recordings.signature import SignatureIndex, signature

_EEG = "eeg/"
#: For each public cohort: how its own files begin, and what it is called in the description of a BIDS folder.
_PUBLIC = {"chbmit": (r"(?:sub-)?chb(\d\d)", r"chb-?mit"), "siena": (r"pn(\d\d)(?=-\d|-?\.)", r"siena scalp")}
_SAME_PUBLIC_PERSON = {"chbmit/21": "chbmit/1"}
_SAME_STAY = timedelta(days=7)
#: Reading a cohort, checking it for leaks and noting what a model learns from all ask for the same signatures.
_SIGNATURES: WeakKeyDictionary[Recording, str | None] = WeakKeyDictionary()


def _public_subject(path: Path) -> str | None:
    """Returns whose a file of a public cohort is, such as "siena/3", or None for any other file."""
    in_bids = re.match(r"sub-(?:pn|chb)?(\d+)_", path.name.lower())
    folders = path.absolute().parents[:4] if in_bids else ()
    names = " ".join(str(peek_json(folder / "dataset_description.json").get("Name")) for folder in folders).lower()
    for cohort, (own_file, bids_name) in _PUBLIC.items():
        match = re.match(own_file, path.name.lower()) or (in_bids if re.search(bids_name, names) else None)
        if match:
            subject = f"{cohort}/{int(match[1])}"
            return _SAME_PUBLIC_PERSON.get(subject, subject)
    return None


def _signature(recording: Recording) -> str | None:
    if recording not in _SIGNATURES:
        try:
            _SIGNATURES[recording] = signature(recording) if recording.files else None
        except InputError:  # whatever reads its samples in earnest says why
            return None
    return _SIGNATURES[recording]


def identities(recording: Recording) -> list[str]:
    """Returns what a checkpoint keeps of a file: its signature, and its subject if that is a public cohort's."""
    of_eeg = _signature(recording)
    subject = _public_subject(recording.files[0]) if recording.files else None
    return [*([_EEG + of_eeg] if of_eeg else []), *([subject] if subject else [])]


class TrainingFiles:
    """Says whether a recording, or its person, is among the `identities` that a model has learned from."""

    def __init__(self, learned_from: Iterable[str]) -> None:
        self._identities = set(learned_from)
        self._signatures: SignatureIndex[str] = SignatureIndex()
        for identity in self._identities:
            if identity.startswith(_EEG):
                self._signatures.add(identity.removeprefix(_EEG), identity)

    def __contains__(self, recording: Recording) -> bool:
        return bool(self._identities) and any(
            self._signatures.find(identity.removeprefix(_EEG))
            if identity.startswith(_EEG)
            else identity in self._identities
            for identity in identities(recording)
        )


def are_twins(first: Recording, second: Recording) -> bool:
    """Returns whether two files hold the same EEG."""
    return any(twins([Entry("", "", recording, None) for recording in (first, second)]))


def twins(entries: Sequence[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Yields each entry that holds the same EEG as an earlier one, after that one."""
    index: SignatureIndex[Entry] = SignatureIndex()
    for entry in track(entries, "Looking for copies"):
        if of_eeg := _signature(entry.recording):
            if earlier := index.find(of_eeg):
                yield earlier, entry
            else:
                index.add(of_eeg, entry)


def twins_by_header(entries: Sequence[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Yields what `twins` does, as far as that shows without reading a sample.

    Twins have the same start and length. They also have the same name but for its suffix, or the same bytes.
    """
    alike: dict[object, list[Entry]] = {}
    for entry in (entry for entry in entries if entry.recording.files):
        alike.setdefault((entry.recording.start, entry.recording.seconds), []).append(entry)
    for group in (group for group in alike.values() if len(group) > 1):
        first_with: dict[object, Entry] = {}
        for entry in group:
            keys = [fingerprint(entry.recording), Path(entry.name).with_suffix("")]
            if earlier := next((first_with[key] for key in keys if key in first_with), None):
                yield earlier, entry
            else:
                first_with |= dict.fromkeys(keys, entry)


TwinFinder = Callable[[Sequence[Entry]], Iterator[tuple[Entry, Entry]]]


def _are_dated_apart(first: Recording, second: Recording) -> bool:
    """Returns whether two files of one format claim to follow each other, which no second export would."""
    formats = [[file.suffix for file in recording.files[:1]] for recording in (first, second)]
    if first.start is None or second.start is None or formats[0] != formats[1]:
        return False
    return timedelta(seconds=min(first.duration, second.duration) - 1) <= abs(first.start - second.start) < _SAME_STAY


def without_twins(cohort: Cohort, consensus: str | None, find_twins: TwinFinder = twins) -> Cohort:
    """Returns the cohort with each recording of a person once, however often it was exported. The longest is kept."""
    groups = list(cohort.by_subject().values())
    if cohort.unidentified:  # any of those may be anybody's
        groups = [cohort.entries]
    kept = {entry.name: entry for entry in cohort.entries}
    for group in (group for group in groups if len(group) > 1):
        ranked = sorted(group, key=lambda entry: (entry.subject in cohort.unidentified, -entry.recording.seconds))
        for first, copy in find_twins(ranked):
            if copy.subject != first.subject and copy.subject not in cohort.unidentified:
                continue
            if _are_dated_apart(first.recording, copy.recording):
                warn(f"{copy.name} holds the same EEG as {first.name}, at another time. Check which export is wrong.")
                continue
            warn(f"{copy.name} is the same recording as {first.name}, so it is left out and counts once.")
            marked = {entry.name: entry.events for entry in (kept[first.name], copy) if entry.events is not None}
            kept[first.name] = first._replace(events=united(marked, consensus, first.name) if marked else None)
            del kept[copy.name]
    return dataclasses.replace(cohort, entries=list(kept.values()))
