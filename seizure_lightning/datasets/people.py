"""Whose each recording in a plain folder is. One person under two names would stand on both sides of a fold."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.datasets.subjects import SubjectIndex, person_key
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.io.recordings.finding import stem

#: What `data.subject_from` can take a subject from.
SOURCES = ("auto", "folder", "subfolder", "name", "header", "file")
WAY_OUT = (
    "Give each patient a folder, add a subject column to the label table, or say what names a person with "
    "data.subject_from or --subject-from: folder, subfolder, name (up to its first _), header, or file if each file is "
    "another person."
)
#: What anonymising leaves in a header in place of a code.
_NO_CODE = re.compile(
    r"[x0_.?*-]*|anon\w*|unknown|none|n/?a|no_?(name|id)|patient(_?id)?|subject|test|surrogate|removed"
)
_LIKE_A_CODE = re.compile(r"(p|pt|pn|pat|patient|sub|subj|subject|case|mrn|chb)[-_ ]?\d+")
#: Folders that gather files by something other than the person.
_GROUP = re.compile(
    r"(19|20)\d\d([-_. ]?(q?\d\d?)([-_. ]?\d\d)?)?|"
    r"(train(ing)?|test(ing)?|eval|dev|val(idation)?|ward|site|batch|export|icu|emu|(non?[-_ ]?)?(seizures?|sz)|"
    r"(inter|pre)?ictal|(ab)?normal|background|controls?|patients|old|new)([-_ ]?(\d+|[a-z]))?"
)


class Person(NamedTuple):
    """Whose a recording is.

    Attributes:
        name: The subject.
        is_a_code: Whether that comes from the file's header, and so must stay out of every output.
        is_a_guess: Whether nothing says that this is a person, and no other subject is the same one.
    """

    name: str
    is_a_code: bool = False
    is_a_guess: bool = False


def real_code(code: str | None) -> str | None:
    """Returns a header's patient code, or None if that only stands in for one."""
    return None if code is None or _NO_CODE.fullmatch(code.casefold()) else code


def _first_word(path: Path) -> str:
    return re.split(r"(?<=.)[_ .]", stem(path))[0]


def _as_told(path: Path, code: str | None, source: str) -> Person:
    """Returns the person that a `source` names, given a recording's path below the cohort's folder."""
    folders = [*path.parts[:-1], None, None]
    names = {
        "folder": folders[0],
        "subfolder": folders[1],
        "name": _first_word(path),
        "header": code,
        "file": path.with_name(stem(path)).as_posix(),
    }
    if (name := names[source]) is None:
        raise InputError(f"{path} has no {source} that names a patient. Correct data.subject_from, or move the file.")
    return Person(name, is_a_code=source == "header")


def _guessed(path: Path, code: str | None, known: SubjectIndex) -> Person:
    """Returns a known subject whom the path or the header names, or else the first folder, or the patient code."""
    folders = path.parts[:-1]
    prefixes = [path.stem[: match.start()] for match in re.finditer(r"[\s_.-]|$", path.stem)]
    for word in filter(None, [*folders, *reversed(prefixes), code]):
        if subject := known.find(word):
            return Person(subject)
    if folders:
        return Person(folders[0], is_a_guess=bool(_GROUP.fullmatch(folders[0].casefold())))
    return Person(code, is_a_code=True) if code else Person(stem(path), is_a_guess=True)


def people_of(
    codes: Mapping[Path, str | None], named: Mapping[Path, str], known: Sequence[str], source: str
) -> dict[Path, Person]:
    """Returns whose each recording is.

    Args:
        codes: Each recording's patient code or None, by its path below the cohort's folder.
        named: The subjects that a label table gives to some of them.
        known: All subjects of that table.
        source: One of `SOURCES`.
    """
    top_folders = {path.parts[0] for path in codes}
    is_one_for_all = source == "auto" and len(codes) > 1 and len(top_folders) == 1 and not known  # and no patient
    below = {path: Path(*path.parts[1:]) if is_one_for_all else path for path in codes}
    index = SubjectIndex(known)
    people = {}
    for path, code in codes.items():
        if path in named:
            people[path] = Person(named[path])
        elif source == "auto":
            people[path] = _guessed(below[path], code, index)
        else:
            people[path] = _as_told(path, code, source)
    if source == "auto":
        by_folder = [path for path in codes if len(below[path].parts) > 1 or people[path].is_a_code]
        unnamed = [path for path in by_folder if path not in named and not index.find(people[path].name)]
        _refuse_shared_codes({path: _codes_of(below[path], codes[path]) for path in unnamed}, people)
    return people


def _codes_of(path: Path, code: str | None) -> set[str]:
    """Returns the patient codes that a recording bears: in its header, and below its first folder."""
    words = [*path.parts[1:-1], _first_word(path), *re.findall(r"^[a-zA-Z]+[-_ ]?\d+", path.name)]
    in_path = {person_key(word) for word in words if _LIKE_A_CODE.fullmatch(word.casefold())}
    return in_path | ({f"header {code.casefold()}"} if code else set())


def _refuse_shared_codes(codes: Mapping[Path, set[str]], people: Mapping[Path, Person]) -> None:
    first_with: dict[str, Path] = {}
    for path, of_path in codes.items():
        for code in of_path:
            other = first_with.setdefault(code, path)
            if person_key(people[other].name) != person_key(people[path].name):
                raise InputError(
                    f"{other} and {path} bear the same patient code, but would count as two subjects, so a model "
                    f"could be tested on someone whom it was trained on. {WAY_OUT}"
                )


def warn_of_shared_codes(subjects_by_code: Mapping[str, set[str]]) -> None:
    """Warns where the user has named as several subjects what the headers give to one patient."""
    for subjects in subjects_by_code.values():
        if len(subjects) > 1:
            warn(
                f"The files of {listing(sorted(subjects), 6)} have the same patient code in their headers. If they are "
                "one person, give them one name, or a fold will leak."
            )
