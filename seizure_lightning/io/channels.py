"""Channel labels as files spell them, turned into one name for each electrode."""

import re
from typing import NamedTuple

#: The 10-20 scalp electrodes, in the order that models and pictures use.
SCALP = (
    "Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz", "Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8",
)  # fmt: skip
_CHAINS = ("Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "Fz Cz Pz")
#: The longitudinal bipolar montage.
DOUBLE_BANANA = tuple(f"{a}-{b}" for chain in _CHAINS for a, b in zip(chain.split(), chain.split()[1:]))

REGIONS = {
    "frontal": ("Fp1", "Fp2", "F3", "F4", "Fz"),
    "temporal": ("F7", "F8", "T7", "T8", "P7", "P8"),
    "central": ("C3", "C4", "Cz"),
    "parietal": ("P3", "P4", "Pz"),
    "occipital": ("O1", "O2"),
}

_SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}
_ELECTRODE = re.compile(r"(FP|AF|FT|FC|TP|CP|PO|F|C|T|P|O)(Z|10|[1-9])")
_REFERENCES = {"AV": "AVG", "AVE": "AVG", "AVERAGE": "AVG", "CAR": "AVG", "": "REF", "G2": "REF", "ORG": "REF"}
_PREFIX = re.compile(r"EEG[\s_:.-]*", re.IGNORECASE)
_ECG = re.compile(r"E[CK]G", re.IGNORECASE)
_OTHER = re.compile(
    r"E[CKOM]G|^(POL|DC|SPO2|SAO2|HR|MK|PLET|PULSE|RESP|TEMP|STATUS|STI|TRIG|EVENT|PHOTIC|VNS|[LR]OC)(?![A-Z]{5})",
    re.IGNORECASE,
)


class Channel(NamedTuple):
    """A signal: `electrode` minus `reference`. For a label that names no electrode, `electrode` is the label."""

    electrode: str
    reference: str

    @property
    def bipolar(self) -> bool:
        return is_electrode(self.reference)

    @property
    def name(self) -> str:
        return f"{self.electrode}-{self.reference}" if self.bipolar else self.electrode


def _electrode(word: str) -> str | None:
    match = _ELECTRODE.fullmatch(_SYNONYMS.get(word, word))
    return match and match[0].replace("FP", "Fp").replace("Z", "z")


def is_electrode(name: str) -> bool:
    return _electrode(name.upper()) is not None


def parse(label: str) -> Channel:
    """`EEG FP1-Ref` is Fp1 against REF, and `t3-t5` is T7 against P7."""
    text = label.strip(" .\0")
    prefix = _PREFIX.match(text)
    first, *rest = re.split(r"[\s_:/()–-]+", text[prefix.end() if prefix else 0 :].upper())
    electrode = _electrode(first)
    if electrode is None:
        return Channel(" ".join(label.split()), "REF")
    reference = next((word for word in rest if word not in ("EEG", "")), "")
    return Channel(electrode, _electrode(reference) or _REFERENCES.get(reference, reference))


def is_ecg(label: str) -> bool:
    return bool(_ECG.search(label))


def is_other(label: str) -> bool:
    """Whether the label names something that is not EEG."""
    return bool(_OTHER.search(_PREFIX.sub("", label.strip())))


def is_eeg(label: str) -> bool:
    return not is_other(label) and (has_prefix(label) or is_electrode(parse(label).electrode))


def has_prefix(label: str) -> bool:
    return bool(_PREFIX.match(label))
