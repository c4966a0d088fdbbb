"""Which of a file's signals are its EEG. Every reader goes through `select`, so that none drops a channel unsaid."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.channels import names
from seizure_lightning.io.channels.names import words_of
from seizure_lightning.io.tables import read_table

_HEADINGS = {"old": ("old", "from", "label", "old name", "original"), "new": ("new", "to", "name", "new name")}
#: A mapping, a table's path, pairs such as "Ch1=Fp1,Ch2=F7", or a list of paths and pairs.
GivenMap = Mapping[str, str | None] | str | os.PathLike[str] | Iterable[str] | None

#: The highest number that each row of the 10-10 system has.
_SCALP_ROWS = {
    "FP": 2,
    "AF": 10,
    "F": 10,
    "FT": 10,
    "FC": 6,
    "C": 6,
    "T": 10,
    "TP": 10,
    "CP": 6,
    "P": 10,
    "PO": 10,
    "O": 2,
}
#: Numbered inputs for other signals than EEG.
_AUXILIARY = {"X", "DC", "NA", "BP", "ECG", "EKG", "EMG", "EOG", "TRIG", "STI", "MARK", "EVENT", "RESP", "AUX", "EXG"}
_NUMBERED = re.compile(r"([A-Z']*)(\d{1,4})")
_MIDLINE = re.compile(r"(FP|AF|F|FC|C|CP|P|PO|O)Z")
_FIRST_THREE = {1, 2, 3}

#: New labels by old ones. A new label that is empty or None leaves the channel out.
ChannelMap = Mapping[str, str | None]
_INTRACRANIAL_TYPES = ("seeg", "ecog", "dbs")
_NOT_EEG = "not EEG"
_TECHNICAL = "about the equipment, such as an impedance, a counter, motion or the earth lead"
_TWIN = "it stands beside a channel that has the electrode's plain name"
_OTHER_UNIT = re.compile(r"[km]?(ohms?|Ω)|%|m?g|m/s.*|(deg|°|rad)(/s)?|bpm|mmhg|°c|degc", re.IGNORECASE)
_BAD = "marked as bad"
_UNNAMED = "not named as EEG, unlike the others"


def read_channel_map(given: GivenMap) -> dict[str, str | None]:
    """Returns new labels by old ones. An empty new label, as in "ECG2=", leaves a channel out."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(old): None if new is None else str(new) for old, new in given.items()}
    channel_map: dict[str, str | None] = {}
    parts = [given] if isinstance(given, str | os.PathLike) else given
    for part in parts:
        text = os.fspath(part)
        if os.path.isfile(os.path.expanduser(text)):
            pairs = _pairs_in_table(Path(text).expanduser())
        elif all("=" in pair for pair in text.split(",")):
            pairs = [(old.strip(), new.strip()) for old, _, new in (pair.partition("=") for pair in text.split(","))]
        else:
            raise InputError(f"The channel map {text} is neither a file nor pairs such as Ch1=Fp1,Ch2=F7. Correct it.")
        for old, new in pairs:
            if channel_map.setdefault(old, new or None) != (new or None):
                raise InputError(f"The channel map {text} gives {old} two names. Remove one.")
    return channel_map


def _pairs_in_table(path: Path) -> list[tuple[str, str]]:
    rows = read_table(path, _HEADINGS, lambda found: len(found) == 2, "the columns old and new")
    for row in rows:
        if row["new"] and not row["old"]:
            raise row.error("the old label is missing. Fill it in, or remove the row.")
    return [(row["old"], row["new"]) for row in rows if row["old"]]


def _shaft_and_number(label: str) -> tuple[str, int] | None:
    words = words_of(label)
    first = words[0] + words[1] if len(words) > 1 and words[0].isalpha() and words[1].isdecimal() else words[0]
    match = _NUMBERED.fullmatch(first)
    if match is None or match[1] in _AUXILIARY:
        return None
    return match[1], int(match[2])


def find_contacts(labels: Sequence[str]) -> list[bool]:
    """Returns, for each of a file's labels, whether it is a numbered contact.

    Labels with the same letters form a shaft if they count 1, 2, 3. Some rows of the scalp count like that too, such
    as F1 to F8. Those are shafts only beside one that no scalp has, and only if the file has no midline electrode.
    """
    parsed = [_shaft_and_number(label) for label in labels]
    numbers: dict[str, set[int]] = {}
    for letters, number in filter(None, parsed):
        numbers.setdefault(letters, set()).add(number)
    counting = {letters for letters, found in numbers.items() if found >= _FIRST_THREE}
    shafts = {letters for letters in counting if max(numbers[letters]) > _SCALP_ROWS.get(letters, 0)}
    has_midline = any(_MIDLINE.fullmatch(words_of(label)[0]) for label in labels)
    if shafts and not has_midline:
        shafts = counting
    return [found is not None and found[0] in shafts for found in parsed]


@dataclass(frozen=True)
class Signal:
    """What a file, or its sidecar, says about one signal.

    Attributes:
        row: Its place in the file.
        label: Its name.
        kind: Its type in lower case, such as "eeg", "seeg" or "ecg", or None if only the label can tell.
        sfreq: Its rate in Hz.
        bad: Whether it is marked as bad.
        empty: Whether it is a placeholder without a range or without samples.
        unit: Its unit, if the file states one.
    """

    row: int
    label: str
    kind: str | None = None
    sfreq: float = 0.0
    bad: bool = False
    empty: bool = False
    unit: str = ""


@dataclass
class Selection:
    """The signals that are taken as EEG, and those that are not.

    Attributes:
        kept: The labels by their row.
        contacts: The rows among them that are numbered or intracranial contacts, and no scalp electrodes.
        dropped: The label of each other signal, with the reason.
        notes: What the user must be told.
    """

    kept: dict[int, str] = field(default_factory=dict)
    contacts: set[int] = field(default_factory=set)
    dropped: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _spelling(label: object) -> str:
    return " ".join(str(label).split()).casefold()


def _apply_map(signals: Sequence[Signal], channel_map: ChannelMap) -> tuple[list[Signal], set[int]]:
    """Returns the signals under their new labels, and the rows that the map names."""
    # A label as it is written comes first, and then its usual name, so that T3 also finds T7 and "EEG T3-Ref".
    by_spelling = {_spelling(old): old for old in channel_map}
    written = {_spelling(signal.label) for signal in signals}
    by_name = {names.parse(old).name: old for old in channel_map if _spelling(old) not in written}
    renamed = []
    named = set()
    used = set()
    for signal in signals:
        old = by_spelling.get(_spelling(signal.label)) or by_name.get(names.parse(signal.label).name)
        if old is not None:
            named.add(signal.row)
            used.add(old)
            signal = replace(signal, label=channel_map[old] or signal.label, bad=not channel_map[old])
        renamed.append(signal)
    if unused := [old for old in channel_map if old not in used]:
        warn(f"The channel map names {listing(unused)}, which a recording does not have. Check the spelling.")
    return renamed, named


def select(signals: Sequence[Signal], channel_map: ChannelMap | None = None) -> Selection:
    """Returns which signals are EEG. A channel that `channel_map` gives a name is kept, whatever the file says."""
    signals, mapped = _apply_map(signals, channel_map or {})
    selection = Selection()
    numbered = find_contacts([signal.label for signal in signals])
    for signal, is_numbered in zip(signals, numbered):
        named_as_scalp = signal.row in mapped and names.is_scalp(signal.label)
        if not named_as_scalp and (is_numbered or signal.kind in _INTRACRANIAL_TYPES):
            selection.contacts.add(signal.row)

    typed = any(names.has_prefix(signal.label) and not names.is_other(signal.label) for signal in signals)
    reasons = {}
    for signal in signals:
        if signal.empty:
            reasons[signal.row] = "a placeholder without a name or a range"
        elif signal.row in mapped:
            reasons[signal.row] = "left out by the channel map" if signal.bad else ""
        else:
            reasons[signal.row] = _reason_to_drop(signal, signal.row in selection.contacts, typed)
    reasons |= dict.fromkeys(_twins([signal for signal in signals if not reasons[signal.row]]) - mapped, _TWIN)
    candidates = [signal for signal in signals if not reasons[signal.row]]
    if not candidates:  # a file that names none of its signals as EEG may still hold some
        candidates = [signal for signal in signals if reasons[signal.row] == _NOT_EEG and signal.kind is None]

    named = [signal for signal in candidates if _is_named_as_eeg(signal) or signal.row in selection.contacts | mapped]
    rates = Counter(signal.sfreq for signal in named or candidates)
    sfreq = max(rates, key=lambda rate: (rates[rate], rate), default=0.0)
    if candidates and not named:
        selection.notes.append(f"no channel is named as EEG, so those at the commonest rate, {sfreq:g} Hz, are taken.")
    for signal in candidates:
        reasons[signal.row] = "" if signal.sfreq == sfreq else f"not at the {sfreq:g} Hz of the other channels"

    selection.kept = {signal.row: signal.label for signal in signals if not reasons[signal.row]}
    selection.contacts &= set(selection.kept)
    selection.dropped = [
        (signal.label or "(no label)", reasons[signal.row]) for signal in signals if reasons[signal.row]
    ]
    selection.notes += _notes(signals, reasons)
    return selection


def _twins(signals: Sequence[Signal]) -> set[int]:
    """Returns the rows that say something else of an electrode which has a channel already, as "F7 noise" does."""
    scalp = [signal for signal in signals if names.is_scalp(signal.label)]
    plain = {names.parse(signal.label).electrode for signal in scalp if names.has_known_reference(signal.label)}
    others = [signal for signal in scalp if not names.has_known_reference(signal.label)]
    return {signal.row for signal in others if names.parse(signal.label).electrode in plain}


def _is_named_as_eeg(signal: Signal) -> bool:
    if signal.kind is not None:
        return signal.kind == "eeg"
    return not names.is_other(signal.label) and (names.has_prefix(signal.label) or names.is_scalp(signal.label))


def _reason_to_drop(signal: Signal, is_contact: bool, typed: bool) -> str:
    """Returns why a signal is left out, or an empty string. `typed` says that other labels begin with "EEG"."""
    if signal.kind not in (None, "eeg", *_INTRACRANIAL_TYPES):
        return f"of the type {signal.kind}" if names.is_scalp(signal.label) and not is_contact else _NOT_EEG
    if names.is_ecg(signal.label) or (names.is_other(signal.label) and not is_contact):
        return _NOT_EEG
    if _OTHER_UNIT.fullmatch(signal.unit) or (
        names.is_technical(signal.label) and signal.kind not in _INTRACRANIAL_TYPES
    ):
        return _TECHNICAL
    if signal.bad:
        return _BAD
    is_bare_number = signal.label.strip().isdecimal()
    is_lettered_contact = is_contact and not is_bare_number
    if typed and signal.kind is None and not (_is_named_as_eeg(signal) or is_lettered_contact):
        return _UNNAMED
    return ""


def _notes(signals: Sequence[Signal], reasons: Mapping[int, str]) -> list[str]:
    """Returns a sentence for each reason for which a signal that might be EEG was left out."""
    labels_by_reason: dict[str, list[str]] = {}
    for signal in signals:
        if reasons[signal.row] not in ("", _NOT_EEG, "left out by the channel map"):
            labels_by_reason.setdefault(reasons[signal.row], []).append(signal.label or "(no label)")
    notes = []
    for reason, labels in labels_by_reason.items():
        way_out = ""
        if reason in (_BAD, _UNNAMED, _TECHNICAL, _TWIN):
            way_out = f" To keep one, name it in the channel map, as in --channel-map '{labels[0]}={labels[0]}'."
        notes.append(f"left out {listing(labels)}: {reason}.{way_out}")
    return notes
