"""Subjects' names. However a name is spelled, it must stay one person, or a fold would leak."""

from collections.abc import Iterable

from seizure_lightning.io.files import readable

#: The one file of an output that holds names which all its others replace by an alias.
ALIASES = "aliases.csv"
ALIAS_COLUMNS = ["subject", "alias"]
#: Cases of CHB-MIT that are one person.
SAME_PERSON = {"chb21": "chb01", "chb17a": "chb17", "chb17b": "chb17", "chb17c": "chb17"}


def person_key(name: str) -> str:
    """Returns what two spellings of a subject's name have in common, whatever their case and their encoding."""
    key = readable(name).strip().casefold().removeprefix("sub-")
    return SAME_PERSON.get(key, key)


class SubjectIndex:
    """Finds a known subject by any spelling of their name."""

    def __init__(self, subjects: Iterable[str] = ()) -> None:
        self._by_key: dict[str, str] = {}
        self._by_number: dict[str, set[str]] = {}
        for subject in subjects:
            self.add(subject)

    def add(self, subject: str) -> None:
        """Makes a subject known."""
        if self._by_key.setdefault(person_key(subject), subject) == subject and subject.isdecimal():
            self._by_number.setdefault(subject.lstrip("0"), set()).add(subject)

    def find(self, name: str) -> str | None:
        """Returns the subject whom `name` means, or None. Spreadsheets and command lines drop leading zeros."""
        key = person_key(name)
        if key in self._by_key:
            return self._by_key[key]
        same_number = self._by_number.get(key.lstrip("0"), set()) if key.isdecimal() else set()
        return next(iter(same_number)) if len(same_number) == 1 else None


def match_subject(name: str, subjects: Iterable[str]) -> str | None:
    """Returns the one of `subjects` whom `name` means, or None."""
    return SubjectIndex(subjects).find(name)
