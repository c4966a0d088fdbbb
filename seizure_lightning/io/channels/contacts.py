"""Telling numbered contacts from scalp electrodes. On a depth electrode or a grid, C3 is the third contact of C."""

import re
from collections.abc import Sequence

from seizure_lightning.io.channels.names import words_of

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
