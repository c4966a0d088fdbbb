"""Channel labels as files spell them, turned into one name for each scalp electrode."""

import itertools
import re
from functools import lru_cache
from typing import NamedTuple

#: The 10-20 scalp electrodes, in the order that models and pictures use.
SCALP = (
    "Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz", "Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8",
)  # fmt: skip
_CHAINS = ("Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "Fz Cz Pz")
#: The longitudinal bipolar montage.
DOUBLE_BANANA = tuple(f"{first}-{second}" for chain in _CHAINS for first, second in itertools.pairwise(chain.split()))
REGIONS = {
    "frontal": ("Fp1", "Fp2", "F3", "F4", "Fz"),
    "temporal": ("F7", "F8", "T7", "T8", "P7", "P8"),
    "central": ("C3", "C4", "Cz"),
    "parietal": ("P3", "P4", "Pz"),
    "occipital": ("O1", "O2"),
}

#: The older names of four electrodes, and a zero typed for the letter O, as in CHB-MIT.
_SYNONYMS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}
_SITE = r"(?:FP|AF|FT|FC|TP|CP|PO|F|C|T|P|O)(?:Z|10|[1-9])"
_JOINED_PAIR = re.compile(f"({_SITE})({_SITE})")
_REFERENCES = {"AV": "AVG", "AVE": "AVG", "AVERAGE": "AVG", "CAR": "AVG", "": "REF", "G2": "REF", "ORG": "REF"}
_SEPARATORS = re.compile(r"[\s_:/()–-]+")
_EEG_PREFIX = re.compile(r"EEG[\s_:.-]*", re.IGNORECASE)
#: Nihon Kohden's "POL", or a channel's number, before the name proper.
_OTHER_PREFIX = re.compile(r"(POL|\d+)[\s_:.-]+(?=[A-Z$])", re.IGNORECASE)
_ECG = re.compile(r"E[CK]G", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"E[CKOM]G|^(POL|DC|SPO2|SAO2|HR|MK|PLET|PULSE|RESP|TEMP|STATUS|STI|TRIG|EVENT|PHOTIC|VNS|[LR]OC)(?![A-Z]{5})",
    re.IGNORECASE,
)
#: Words for what equipment records about itself: contacts' impedance, motion, counters, and the earth lead.
_TECHNICAL = re.compile(
    r"IMP(ED[AE]NCES?)?|K?OHMS?|[CE]Q|QUAL(ITY)?|CONTACTQUALITY|(SAMPLE|PACKET)?(COUNT(ER)?|INDEX)|INTERPOLATED|"
    r"BATT(ERY)?|(GYRO|ACC|ACCEL|ACCELEROMETER|GYROSCOPE|MAG)[XYZ]?\d?|MOT(ION)?|MARKERS?|TIME(STAMP)?|SYNC|PPG\d?|GSR|EDA"
)
_TECHNICAL_ALONE = {"E", "GND", "GROUND", "EARTH", "DRL", "CMS", "X", "Y", "Z"}
_KNOWN_REFERENCE = re.compile(r"REF|AVG|LE|AR|[AM]\d+|CS2|CMS|EARS?|LINKED")


class Channel(NamedTuple):
    """A signal: `electrode` minus `reference`. For a label that names no scalp electrode, `electrode` is the label."""

    electrode: str
    reference: str

    @property
    def bipolar(self) -> bool:
        """Whether the reference is a scalp electrode too."""
        return is_electrode(self.reference)

    @property
    def name(self) -> str:
        """The channel's name, such as "T7" or "T7-P7"."""
        return f"{self.electrode}-{self.reference}" if self.bipolar else self.electrode


def _electrode(word: str) -> str | None:
    """Returns the usual spelling of an upper-case word, if it names a site of the 10-10 system."""
    word = _SYNONYMS.get(word, word)
    if not re.fullmatch(_SITE, word):
        return None
    return word.replace("FP", "Fp").replace("Z", "z")


def is_electrode(name: str) -> bool:
    """Returns whether `name` is a site of the 10-10 system."""
    return _electrode(name.upper()) is not None


def words_of(label: str) -> list[str]:
    """Returns a label's words in upper case and without a prefix, so that "EEG Fp1-Ref" gives FP1 and REF."""
    text = label.strip(" .\0")
    for prefix in (_OTHER_PREFIX, _EEG_PREFIX):
        match = prefix.match(text)
        is_typed_o = (
            match is not None and match[0].strip(" _:.-") in _SYNONYMS and not _names_a_site(text[match.end() :])
        )
        if match and not is_typed_o:
            text = text[match.end() :]
    return _SEPARATORS.split(text.upper())


def _names_a_site(text: str) -> bool:
    return is_electrode(_SEPARATORS.split(text)[0])


@lru_cache(maxsize=4096)
def parse(label: str) -> Channel:
    """Returns the channel that a label means: "EEG FP1-Ref" is Fp1 against REF, and "t3-t5" is T7 against P7."""
    words = words_of(label)
    if re.match(r"0[12]-", label.strip()):  # O1 or O2 against something, and no channel's number
        words = _SEPARATORS.split(label.strip().upper())
    if joined := _JOINED_PAIR.fullmatch(words[0]):
        words = list(joined.groups())
    electrode = _electrode(words[0])
    if electrode is None:
        return Channel(" ".join(label.split()), "REF")
    reference = next((word for word in words[1:] if word not in ("EEG", "")), "")
    return Channel(electrode, _electrode(reference) or _REFERENCES.get(reference, reference))


def is_scalp(label: str) -> bool:
    """Returns whether a label names a scalp electrode, or a pair that begins with one."""
    return is_electrode(parse(label).electrode)


def is_ecg(label: str) -> bool:
    """Returns whether a label names an electrocardiogram."""
    return bool(_ECG.search(label))


def is_other(label: str) -> bool:
    """Returns whether a label names something that is not EEG, such as an ECG or a trigger."""
    text = _EEG_PREFIX.sub("", label.strip())
    if text.upper().startswith("POL") and is_scalp(label):
        return False
    return bool(_NOT_EEG.search(text))


def is_technical(label: str) -> bool:
    """Returns whether a label names something about the equipment, such as "F7 (Imp)", "GYROX" or the earth "E"."""
    words = [word for word in re.split(r"[\W_]+", " ".join(words_of(label))) if word not in ("", "REF")]
    return " ".join(words) in _TECHNICAL_ALONE or any(map(_TECHNICAL.fullmatch, words))


def has_known_reference(label: str) -> bool:
    """Returns whether a scalp label says no more than its electrode, and perhaps a usual reference."""
    channel = parse(label)
    return channel.bipolar or bool(_KNOWN_REFERENCE.fullmatch(channel.reference))


def has_prefix(label: str) -> bool:
    """Returns whether a label begins with the signal type "EEG", as EDF+ asks."""
    return bool(_EEG_PREFIX.match(label))
