"""Whose each recording in a plain folder is. One person under two names would stand on both sides of a fold."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from seizure_lightning.cohort.subjects import SubjectIndex, person_key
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
    r"(inter|pre)?ictal|(ab)?normal|background|controls?|patients|old|new|"
    r"edfs?|eegs?|data|raw|files|recordings|cohort)([-_ ]?(\d+|[a-z]))?"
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
    is_one_for_all = source == "auto" and not known and _is_a_cohorts_folder(codes)
    below = {path: Path(*path.parts[1:]) if is_one_for_all else path for path in codes}
    index = SubjectIndex(known)
    if source == "auto":
        people = {path: _guessed(below[path], code, index) for path, code in codes.items()}
        people |= _beside_named(people, named, codes, index)
    else:
        people = {path: _as_told(path, code, source) for path, code in codes.items() if path not in named}
    people |= {path: Person(subject) for path, subject in named.items()}
    if source == "auto":
        by_folder = [path for path in codes if len(below[path].parts) > 1 or people[path].is_a_code]
        unnamed = [path for path in by_folder if path not in named and not index.find(people[path].name)]
        _refuse_shared_codes({path: _codes_of(below[path], codes[path]) for path in unnamed}, people)
    hidden = {
        people[path].name for path, code in codes.items() if code and _is_a_hospital_number(people[path], code, path)
    }
    return {
        path: person._replace(is_a_code=True) if person.name in hidden else person for path, person in people.items()
    }


def _is_a_cohorts_folder(codes: Mapping[Path, str | None]) -> bool:
    """Returns whether all recordings lie in one folder, and something shows that this is not one patient's."""
    top, *others = {path.parts[0].casefold() for path in codes}
    if others or len(codes) == 1 or _LIKE_A_CODE.fullmatch(top):
        return False
    has_subfolders = any(len(path.parts) > 2 for path in codes)
    has_codes = any(_codes_of(path, code) for path, code in codes.items())
    return has_subfolders or has_codes or bool(_GROUP.fullmatch(top))


def _beside_named(
    guessed: Mapping[Path, Person], named: Mapping[Path, str], codes: Mapping[Path, str | None], known: SubjectIndex
) -> dict[Path, Person]:
    """Returns the subjects of the files that a table leaves out, if it names others of their code or folder."""
    names_of: dict[object, dict[str, str]] = {}
    for path, subject in named.items():
        for key in [("header", codes[path]), guessed[path].name]:
            names_of.setdefault(key, {})[person_key(subject)] = subject
    people = {}
    for path, person in guessed.items():
        names = (names_of.get(("header", codes[path])) if codes[path] else None) or names_of.get(person.name)
        if names and not known.find(person.name):
            is_one = len(names) == 1 and not (person.is_a_guess and not codes[path])
            people[path] = Person(next(iter(names.values()))) if is_one else person._replace(is_a_guess=True)
    return people


def _is_a_hospital_number(person: Person, code: str, path: Path) -> bool:
    """Returns whether a table calls someone by their header's code, and that is no short study code and in no path."""
    is_that_code = SubjectIndex([code]).find(person.name) is not None
    is_a_study_code = bool(re.fullmatch(r"\D{0,8}\d{0,3}", person.name))
    return is_that_code and not is_a_study_code and person_key(person.name) not in path.as_posix().casefold()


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
