"""What a text says about a seizure. Annotations, vendors' markers and every kind of table go by this one rule.

A text names a seizure if it has a seizure word that is neither denied ("no seizure") nor part of a name for something
else ("seizure medication"). A "no" elsewhere in the text, as in "seizure, no clinical signs", changes nothing.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache

from seizure_lightning.io.annotations.events import SEIZURE, UNREAD, UNSURE

#: Begins an annotation in which `review` exports a reader's note. Whatever such a note says, it marks nothing.
NOTE_PREFIX = "Reader's note: "


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SEIZURE = (
    *_set(
        "sz szs seiz seizure seizures seizing ictal ictus convulsion convulsions gtc gtcs gtcss sgtc sgtcs fbtc fbtcs"
    ),
    *_set("fnsz gnsz spsz cpsz absz tnsz cnsz tcsz atsz mysz"),  # the codes of TUSZ
    *_set("esz eszs ecsz ecszs ncsz ncszs ecse ncse gcse cse"),  # of the ACNS, and for status epilepticus
    *_set("anfall anfalle krampfanfall crise crises crisi aanval aanvallen 発作 发作"),
    *(f"{kind} status" for kind in ("convulsive", "nonconvulsive", "subclinical", "electrographic")),
    "status epilepticus",
)
_START = _set(
    "start starts started starting onset begin begins began beginning beginn anfang debut inizio inicio comienzo "
    "aanvang borjan poczatek zacatek начало 開始 开始"
)
_END = _set(
    "end ends ended ending offset stop stops stopped terminated termination ceased finish finished resolved ende fin "
    "einde eind fine fim slut slutt koniec konec конец 終了 结束"
)
#: A mark with one of these says that a seizure goes on.
_GOES_ON = _set(
    "continues continued continuing cont ongoing still persists persisting evolves evolving spreads spreading"
)
#: These mean an end only as the last word right after the seizure word. "Seizure over left temporal" is no end.
_END_IF_LAST = _set("over off")

#: Words that may stand between a seizure word and what denies it, starts it or ends it.
_QUALIFIERS = _set(
    "a an the any of de du des s di della van has is was now further more new other obvious clear definite overt "
    "true real evidence "
    "sign signs for or nor eeg clinical clin electrographic electrical electroclinical subclinical epileptic typical "
    "habitual focal generalized generalised partial motor tonic clonic convulsive activity event pattern time "
    "comment stimulus marker annotation unequivocal"
)
_DENIALS = _set(
    "no not without never denies denied deny kein keine keinen nicht pas sans geen nessuna ruleout ruledout"
)
_DENIALS |= _set("history hx risk negative free absenceof")
_PREFIXES = _set("functional non pre post inter anti peri pseudo after before since between priorto nach vor apres")
_SUFFIXES = _set(
    "free freedom frei medication medications med meds drug drugs button test precaution precautions history hx "
    "prophylaxis protocol threshold diary risk detector detection like mimic ruleout ruledout excluded unlikely "
    "negative processed processing analysis analyzed analysed probability trend trends monitoring alarm count burden "
    "detections algorithm settings search scan score questionnaire"
)
_ANSWERS = _set("functional no none false negative ruledout excluded unlikely")
_NOT_FOUND = _set("confirmed seen observed present detected recorded found captured noted")
#: These say of the whole text that the event was no epileptic seizure.
_VERDICTS = _set("psychogenic pnes pnea nonepileptic dissociative rejected")
_QUESTION_MARK = "questionmark"
#: Next to a seizure word, these make it unsure.
_DOUBTS = _set(
    "possible possibly poss potential probable probably prob likely suspected suspect suspicious suspicion concern "
    f"concerning questionable query maybe perhaps uncertain unclear unsure equivocal doubtful {_QUESTION_MARK} "
    "fraglich fraglicher verdacht moglicher mogelijke posible possibile"
)
#: The names of each of the `PATTERNS`, the earlier ones too.
_PATTERN_NAMES = {
    "lpd": r"lpds?|pleds?|laterali[sz]ed periodic( discharges?)?|periodic laterali[sz]ed( epileptiform discharges?)?",
    "gpd": r"gpds?|gpeds?|generali[sz]ed periodic( epileptiform)?( discharges?)?|triphasic waves",
    "bipd": r"bipds?|bi ?pleds?|bilateral independent periodic( discharges?)?",
    "lrda": r"lrda|tirda|laterali[sz]ed rhythmic delta( activity)?",
    "grda": r"grda|[fo]irda|generali[sz]ed rhythmic delta( activity)?",
    "birda": r"birda|bilateral independent rhythmic delta( activity)?",
    "birds": r"^birds$|brief potentially ictal rhythmic discharges?",
    "sirpids": r"sirpids?",
    "iic": r"iic|(ictal inter ?ictal|inter ?ictal ictal|ictal) continuum",
}
_PATTERN = re.compile("|".join(rf"\b(?P<{code}>{names})\b" for code, names in _PATTERN_NAMES.items()))
_CONVULSIVE = re.compile(
    r"(?<!non )(?<!not )\b(convulsi(ve|ons?)|tonic clonic|tonicclonic|s?gtcs*|fbtcs?|tcsz|g?cse|f 2 b|grand mal)\b"
)
_TYPE_CODE = re.compile(r"sz(_[a-z\d]+)+", re.IGNORECASE)  # as SzCORE writes them
_PLAIN = _set("sz szs seiz seizure seizures seizing ictal ictus anfall anfalle crise crises crisi aanval aanvallen")
_JOINED = {
    r"\br ?/ ?o\b|\brule out\b": "ruleout",
    r"\bruled out\b": "ruledout",
    r"\bh ?/ ?o\b": "history",
    r"\bs ?/ ?p\b": "after",
    r"\bw ?/ ?o\b": "without",
    r"\bprior to\b": "priorto",
    r"\babsence of\b": "absenceof",
    r"\b(non|not)[\s_-]*epileptic\b": "nonepileptic",
}

#: In a table of seizures, a type that has one of these is a kind of seizure.
_SEIZURE_TYPES = _set(
    "focal generalized generalised partial tonic clonic atonic myoclonic absence aura spasm spasms subclinical "
    "electrographic fa fia fas fias cps sps motor nonmotor hypermotor hyperkinetic automatisms convulsive nonconvulsive"
)
#: In a table of seizures, a type that has only these words is something else.
_OTHER_EVENTS = _set(
    "bckg background baseline normal none no false 0 impd impedance check calibration interictal preictal postictal "
    "artifact artifacts artefact artefacts noise muscle emg ecg ekg movement chewing blink blinks eye eyes open closed "
    "electrode pop spike spikes sharp wave waves ied ieds slowing spindle spindles sleep wake awake drowsy rem nrem "
    "photic stimulation hyperventilation hv medication alarm positive bad excluded arousal apnea hypopnea snore "
    "functional"
)
_CODES = _set("foc gen ia m nm uo no nr")  # of SzCORE's types, and of a number
_PLACES = _set("left right bilateral and to temporal frontal central parietal occipital lobe l r")
_ABOUT_A_KIND = _set("aware awareness impaired non with without")
_LONGEST_TEXT = 500  # characters that are read of a text
_BREAK = ","
_TOKEN = re.compile(r"[^\W\d_]+|\d+|[,;:()\[\]?!]|\.(?=\s)|\s-\s")


class Meaning(Enum):
    """What a text says. The value is how `inspect` puts it."""

    SEIZURE = "a seizure"
    START = "a seizure's start"
    END = "a seizure's end"
    BARE_START = "a start, if a seizure's end follows"
    BARE_END = "an end, if a seizure is open"
    PATTERN = "a periodic or rhythmic pattern, and no seizure"
    UNKNOWN = "time that is neither seizure nor background"
    DENIED = "passed over: it speaks of a seizure, but marks none"
    OTHER = "passed over: no seizure word"


NAMES_A_SEIZURE = (Meaning.SEIZURE, Meaning.START, Meaning.END)


def _tokens(text: str) -> list[str]:
    """Returns a text's words in lower case and without accents, with a comma wherever one clause ends."""
    text = text[:_LONGEST_TEXT]
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)  # SeizureStart, SZOnset
    text = re.sub(r"\bESE\b", "ECSE", text)  # in lower case it is a Spanish word
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).casefold()
    text = re.sub(r"([^\x00-\u2e7f])", r" \1 ", text)  # Chinese and Japanese have no spaces between words
    text = re.sub(r"\b(seizure|sz)(start|onset|end|offset|stop|free)\b", r"\1 \2", text)
    for pattern, word in _JOINED.items():
        text = re.sub(pattern, word, text)
    return [token if token[0].isalnum() else _BREAK for token in _TOKEN.findall(text)]


@lru_cache(maxsize=4096)
def words_in(text: str) -> tuple[str, ...]:
    """Returns a text's words in lower case and without accents."""
    return tuple(token for token in _tokens(text) if token != _BREAK)


def _find(phrases: Iterable[Sequence[str]], tokens: list[str]) -> Iterator[tuple[int, int]]:
    """Yields the start and the stop of each place at which one of the phrases stands."""
    for phrase in phrases:
        for start, token in enumerate(tokens):
            if phrase and token == phrase[0] and tokens[start : start + len(phrase)] == list(phrase):
                yield start, start + len(phrase)


def _is_filler(token: str) -> bool:
    return token in _QUALIFIERS or token.isdecimal()


def _without_fillers(tokens: Iterable[str]) -> list[str]:
    return [token for token in tokens if not _is_filler(token)]


def _is_denied(before: list[str], after: list[str]) -> bool:
    """Returns whether the words before and after a seizure word keep it from marking a seizure."""
    nearest_before = _without_fillers(reversed(before))[:1]
    if (before and before[-1] in _PREFIXES) or (nearest_before and nearest_before[0] in _DENIALS):
        return True
    if after and after[0] in _SUFFIXES:
        return True
    rest = [token for token in after if token != _BREAK and token not in _QUALIFIERS]
    # The answer must end the text: "seizure activity: no" denies, and "seizure, no clinical signs" does not.
    last_word = [token for token in after if token != _BREAK][-1:]
    is_answered_no = len(rest) == 1 and rest[0] in _ANSWERS and rest == last_word
    return is_answered_no or (len(rest) == 2 and rest[0] == "not" and rest[1] in _NOT_FOUND)


def _pattern_in(tokens: list[str]) -> str | None:
    """Returns the first of the `PATTERNS` that a text names and does not deny."""
    text = " ".join(tokens)
    for name in _PATTERN.finditer(text):
        if not _is_denied(text[: name.start()].split(), text[name.end() :].split()):
            return name.lastgroup
    return None


@dataclass(frozen=True)
class Words:
    """A user's own words, beside the built-in ones. Each may be a phrase, and neither case nor accents matter.

    Attributes:
        seizure: Words that name a seizure.
        start: Words that mark a start.
        end: Words that mark an end.
        ignore: A text with one of these never marks a seizure, whatever else it says.
    """

    seizure: Sequence[str] = ()
    start: Sequence[str] = ()
    end: Sequence[str] = ()
    ignore: Sequence[str] = ()

    @cached_property
    def _phrases(self) -> dict[str, list[tuple[str, ...]]]:
        users = {"seizure": self.seizure, "start": self.start, "end": self.end, "ignore": self.ignore}
        built_in = {"seizure": _SEIZURE, "start": _START, "end": _END, "ignore": ()}
        listed = {kind: [words] if isinstance(words, str) else words or () for kind, words in users.items()}
        return {kind: [words_in(str(word)) for word in (*listed[kind], *built_in[kind])] for kind in users}

    @cached_property
    def _known(self) -> frozenset[str]:
        own = {word for phrases in self._phrases.values() for phrase in phrases for word in phrase}
        return _SEIZURE_TYPES | _PLACES | _ABOUT_A_KIND | _GOES_ON | _CODES | own

    def meaning(self, text: str) -> Meaning:
        """Returns what a text says about a seizure."""
        tokens = _tokens(text)
        places = self._seizure_words(tokens)
        has_verdict = any(
            token in _VERDICTS and tokens[max(index - 1, 0)] not in _DENIALS for index, token in enumerate(tokens)
        )
        is_automatic = "seizuredetected" in text.casefold()  # Persyst's own detections
        is_a_note = text.startswith(NOTE_PREFIX)
        if has_verdict or is_automatic or is_a_note or any(_find(self._phrases["ignore"], tokens)):
            return Meaning.DENIED
        if tokens in ([UNSURE], [UNREAD]):
            return Meaning.UNKNOWN
        affirmed = [(start, stop) for start, stop in places if not _is_denied(tokens[:start], tokens[stop:])]
        if not affirmed and _pattern_in(tokens):
            return Meaning.PATTERN
        if not affirmed:
            return Meaning.DENIED if places else self._bare_meaning(tokens)
        roles = [self._role(tokens, start, stop) for start, stop in affirmed]
        return next((role for role in roles if role is not Meaning.SEIZURE), Meaning.SEIZURE)

    def _seizure_words(self, tokens: list[str]) -> list[tuple[int, int]]:
        """Returns the start and the stop of each seizure word that is no part of a pattern's name."""
        hidden = _PATTERN.sub(lambda name: re.sub(r"\S+", "_", name[0]), " ".join(tokens)).split()
        return sorted(_find(self._phrases["seizure"], hidden))

    def type_of(self, text: str, is_free_text: bool) -> str:
        """Returns the `type` of the event that a text marks. Of free text, only the words for a kind are kept."""
        tokens = _tokens(text)
        meaning = self.meaning(text)
        if meaning is Meaning.UNKNOWN:
            return tokens[0]
        if meaning is Meaning.PATTERN:
            return _pattern_in(tokens) or ""
        if self._is_doubted(text):
            return UNSURE
        if _TYPE_CODE.fullmatch(text.strip()):
            return text.strip()
        kinds = _SEIZURE_TYPES | _ABOUT_A_KIND | {"bilateral", "to", "status", "epilepticus"} | set(_SEIZURE)
        named = [token for token in tokens if token in kinds and token not in _PLAIN]
        is_whole = meaning not in (Meaning.START, Meaning.END, Meaning.BARE_START, Meaning.BARE_END)
        if is_whole and not is_free_text and not all(token in _PLAIN or token.isdecimal() for token in tokens):
            return " ".join(text.split())
        if set(named) <= _ABOUT_A_KIND | {"bilateral", "to"}:
            return SEIZURE
        is_only_that = all(token in kinds or token == _BREAK for token in tokens)
        return " ".join(text.split()) if is_only_that else " ".join(named)

    def _is_doubted(self, text: str) -> bool:
        """Returns whether a text doubts its seizure, and not just the side or the kind, as "seizure, focal?" does."""
        tokens = _tokens(text.replace("?", f" {_QUESTION_MARK} "))
        places = self._seizure_words(tokens)
        if not places:  # the type of a row in a list of seizures
            return is_a_doubt(text)

        def is_passed(token: str) -> bool:
            return _is_filler(token) or token in self._known

        start, stop = places[0]
        before = [token for token in tokens[:start] if not is_passed(token)]
        after = [token for token in tokens[stop:] if not is_passed(token)]
        doubt_alone = [token for token in tokens[stop:] if token != _BREAK]
        is_a_verdict = bool(doubt_alone) and all(token in _DOUBTS for token in doubt_alone)
        is_hedged = before[-1:] == [_BREAK] and len(before) == 2 and before[0] in _DOUBTS
        is_before = is_hedged or not _DOUBTS.isdisjoint(before[-1:])
        has_a_rival = after[:1] in (["vs"], ["versus"]) or ("or" in tokens and names_another_event(" ".join(after)))
        return has_a_rival or "cannot" in before or is_before or after[:1] == [_QUESTION_MARK] or is_a_verdict

    def role_of(self, text: str) -> Meaning:
        """Returns whether the name of a pattern stands with a word for a `START` or for an `END`, or is a `PATTERN`."""
        return next((role for _, _, role in self._role_words(_tokens(text))), Meaning.PATTERN)

    def unknown_words(self, text: str) -> tuple[str, ...]:
        """Returns the words of a text that are not known, and so might say that a seizure ends."""
        return tuple(
            word for word in _without_fillers(words_in(text)) if word not in self._known and word not in _DOUBTS
        )

    def _role_words(self, tokens: list[str]) -> list[tuple[int, int, Meaning]]:
        starts = [(*place, Meaning.START) for place in _find(self._phrases["start"], tokens)]
        ends = [(*place, Meaning.END) for place in _find(self._phrases["end"], tokens)]
        return sorted(starts + ends, key=lambda found: found[0])

    def _role(self, tokens: list[str], start: int, stop: int) -> Meaning:
        """Returns whether the seizure word from `start` to `stop` stands with a word for a start or an end."""
        clause_after = tokens[stop : (*tokens, _BREAK).index(_BREAK, stop)]
        if len(rest := _without_fillers(clause_after)) == 1 and rest[0] in _END_IF_LAST:
            return Meaning.END
        earlier_role = Meaning.SEIZURE
        for role_start, role_stop, role in self._role_words(tokens):
            if role_stop <= start:  # as in "end of focal seizure"
                between = tokens[role_stop:start]
                if _BREAK not in between or not _without_fillers(token for token in between if token != _BREAK):
                    earlier_role = role
                continue
            between = _without_fillers(tokens[stop:role_start])
            # Across a comma, the word must stand alone: "seizure: end" is an end, and "seizure, stops talking" is not.
            stands_alone = _without_fillers(tokens[role_stop:])[:1] in ([], [_BREAK])
            if not between or stands_alone:
                return role
        return earlier_role

    def _bare_meaning(self, tokens: list[str]) -> Meaning:
        """Returns whether a text without a seizure word is no more than a word for an onset or an end."""
        for start, stop, role in self._role_words(tokens):
            if _without_fillers(token for token in tokens[:start] + tokens[stop:] if token != _BREAK):
                continue
            if role is Meaning.END:
                return Meaning.BARE_END
            if tokens[start] == "onset" or tokens[start] not in _START:  # a plain "start" is that of the recording
                return Meaning.BARE_START
        return Meaning.OTHER


def is_a_doubt(text: str) -> bool:
    """Returns whether a text says "possible" or the like, and no more than a kind of seizure beside it."""
    words = words_in(text)
    is_doubted = text.strip() == "?" or not _DOUBTS.isdisjoint(words[:1])
    return is_doubted and all(word in _SEIZURE_TYPES for word in words[1:])


def is_convulsive(kind: str) -> bool:
    """Returns whether a seizure's type says that it is convulsive."""
    return bool(_CONVULSIVE.search(" ".join(words_in(kind))))


def is_our_word(kind: str) -> bool:
    """Returns whether a seizure's type has only words of our own lists, and so names nobody."""
    ours = _SEIZURE_TYPES | _PLACES | _ABOUT_A_KIND | _CODES | _QUALIFIERS | {*_SEIZURE, "status", "epilepticus"}
    ours |= _set("f b um un ua typical atypical eyelid myio mytc myat behavior")  # further parts of SzCORE's codes
    return kind.isascii() and len(kind) <= 80 and all(word in ours or word == "2" for word in words_in(kind))


def says_it_goes_on(text: str) -> bool:
    """Returns whether a text says that a seizure is still under way."""
    return not _GOES_ON.isdisjoint(words_in(text))


def names_a_seizure_type(text: str, alone: bool = False) -> bool:
    """Returns whether a text without a seizure word names a kind of seizure, such as "tonic-clonic".

    With `alone`, it must have no other words, as "motor task" has.
    """
    words = words_in(text)
    if alone and not all(word in _SEIZURE_TYPES | _PLACES | _ABOUT_A_KIND or _is_filler(word) for word in words):
        return False
    return not _SEIZURE_TYPES.isdisjoint(words) and _OTHER_EVENTS.isdisjoint(words)


def is_a_code(text: str) -> bool:
    """Returns whether a text only tells a patient's kinds of seizure apart, as "type B" and "left temporal" do."""
    words = [word for word in words_in(text) if word not in ("type", "typ", "tipo")]
    return all(word in _PLACES or len(word) == 1 or re.fullmatch(r"\d+|[iv]+", word) for word in words)


def names_another_event(text: str) -> bool:
    """Returns whether a text without a seizure word names something that is known to be none, such as "eyes closed"."""
    tokens = words_in(text)
    if any(token.startswith(("artifact", "artefact")) for token in tokens[-1:]):
        return True
    words = [token for token in tokens if token in _OTHER_EVENTS or not (_is_filler(token) or token in _PLACES)]
    return len(words) > 0 and all(word in _OTHER_EVENTS for word in words)
