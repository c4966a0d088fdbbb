"""Combining cohorts, and choosing the subjects and the recordings that a job uses. None of this changes its input."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Sequence

from seizure_lightning.cohort.cohort import Cohort, Problem
from seizure_lightning.cohort.people import WAY_OUT, real_code
from seizure_lightning.cohort.subjects import SubjectIndex, person_key
from seizure_lightning.errors import InputError, listing, require_choice, warn
from seizure_lightning.intervals import total_length
from seizure_lightning.io.recordings.base import Recording

_MOST_PROBLEMS_SHOWN = 10


def combine(parts: Sequence[Cohort], same_names: str = "error") -> tuple[Cohort, list[list[str]]]:
    """Returns several cohorts as one, and the subjects of each under the names that they have in it.

    Args:
        parts: The cohorts. If there are several, each recording's name begins with its cohort's number.
        same_names: Whether subjects who are named alike in two of them are the "same" people or "different" ones.
    """
    require_choice("data.same_names", same_names, ["error", "same", "different"])
    if len(parts) == 1:
        whole = _with_aliases(parts[0])
        return whole, [whole.subjects]

    whole = Cohort(" and ".join(part.name for part in parts), parts[0].layout, texts=Counter())
    subjects_of_parts = []
    spelling: dict[str, str] = {}
    for number, part in enumerate(parts, 1):
        repeated = [subject for subject in part.subjects if person_key(subject) in spelling]
        if repeated and same_names == "error":
            raise InputError(
                f"{part.name} has subjects that are named in another cohort too: {listing(repeated)}. Say whether they "
                "are the same people, with data.same_names=same or data.same_names=different."
            )
        names = {subject: subject for subject in part.subjects}
        for subject in repeated:
            names[subject] = spelling[person_key(subject)] if same_names == "same" else f"{subject}@{number}"
        whole.entries += [
            entry._replace(subject=names[entry.subject], name=f"{number}/{entry.name}") for entry in part.entries
        ]
        whole.problems += part.problems
        whole.texts += part.texts
        whole.sources += part.sources
        whole.unidentified |= {names[subject] for subject in part.unidentified if subject in names}
        whole.aliases |= {names.get(code, code): code for code in part.aliases}
        subjects_of_parts.append(list(names.values()))
        spelling.update({person_key(name): name for name in names.values()})
    if same_names != "different":
        _refuse_shared_codes(whole, subjects_of_parts)
    whole = _with_aliases(whole)
    return whole, [[whole.aliases.get(subject, subject) for subject in subjects] for subjects in subjects_of_parts]


def _refuse_shared_codes(whole: Cohort, subjects_of_parts: Sequence[Sequence[str]]) -> None:
    """Raises an `InputError` if a header's patient code belongs to one subject here, and to another there."""
    bearers: dict[str, dict[str, str]] = {}  # by the code, a recording of each subject who has it
    for entry in whole.entries:
        if code := real_code(entry.recording.patient_code):
            bearers.setdefault(code.casefold(), {})[entry.subject] = entry.recording.name
    parts = [set(subjects) for subjects in subjects_of_parts]
    for files in bearers.values():
        names_one_person = all(len(part.intersection(files)) <= 1 for part in parts)
        if len(files) > 1 and names_one_person:
            raise InputError(
                f"{listing(files.values())} bear the same patient code, but would count as different subjects, so a "
                "model could be tested on someone whom it was trained on. Leave one out, or give them one name. If "
                "they are different people, set data.same_names=different."
            )


def _with_aliases(cohort: Cohort) -> Cohort:
    """Returns the cohort with an alias for each subject who is known only by a header's patient code."""
    if not cohort.aliases:
        return cohort
    digits = max(2, len(str(len(cohort.aliases))))
    taken = set(cohort.subjects)
    free = (alias for number in itertools.count(1) if (alias := f"person-{number:0{digits}}") not in taken)
    aliases = dict(zip(sorted(cohort.aliases), free))
    return dataclasses.replace(
        cohort,
        entries=[entry._replace(subject=aliases.get(entry.subject, entry.subject)) for entry in cohort.entries],
        problems=[one._replace(subject=aliases.get(one.subject, one.subject)) for one in cohort.problems],
        aliases=aliases,
    )


def require_identified(cohort: Cohort) -> None:
    """Raises an `InputError` unless it is known who is who, which a test on other people depends on."""
    if unknown := [entry.name for entry in cohort.entries if entry.subject in cohort.unidentified]:
        raise InputError(
            f"Nothing says whose {listing(unknown, 4)} are, so a model could be tested on its own patient. {WAY_OUT}"
        )


def with_subjects(cohort: Cohort, wanted: Sequence[object], excluded: Sequence[object]) -> Cohort:
    """Returns the cohort with only the `wanted` subjects, or with all if none is named, and without the `excluded`."""
    known = sorted({*cohort.subjects, *(problem.subject for problem in cohort.problems)})
    index = SubjectIndex(known)

    def resolve(key: str, names: Sequence[object]) -> set[str | None]:
        unknown = [name for name in names if index.find(cohort.alias_of(str(name))) is None]
        if unknown:
            raise InputError(
                f"{cohort.name} has no subject {listing(unknown)}. Correct {key}; it has {listing(known)}."
            )
        return {index.find(cohort.alias_of(str(name))) for name in names}

    kept = (resolve("data.subjects", wanted) or set(known)) - resolve("data.exclude", excluded)
    return dataclasses.replace(
        cohort,
        entries=[entry for entry in cohort.entries if entry.subject in kept],
        problems=[problem for problem in cohort.problems if problem.subject in kept],
    )


def without_unreviewed(cohort: Cohort) -> Cohort:
    """Returns the cohort without the recordings of which `review` knows nothing, and says how much else is unknown."""
    reviewed = [entry for entry in cohort.entries if entry.others and entry.events is not None]
    known = {entry.name: total_length(entry.known) for entry in reviewed}
    untouched = [name for name, seconds in known.items() if seconds == 0]
    if untouched and len(untouched) == len(cohort.entries):
        raise InputError(
            f"Nothing of {cohort.name} has been reviewed in the folder of labels. Check that folder, or run "
            "`seizure-lightning review` with it first."
        )
    if untouched:
        warn(f"Left out {len(untouched)} recordings that have not been reviewed: {listing(untouched, 8)}.")
    begun = [entry for entry in reviewed if known[entry.name] > 0]
    recorded = sum(total_length(entry.recording.runs()) for entry in begun)
    if unknown := recorded - sum(known.values()):
        warn(f"{unknown:,} of {recorded:,} s are unreviewed or unsure, and count as neither seizure nor background.")
    return dataclasses.replace(cohort, entries=[entry for entry in cohort.entries if known.get(entry.name) != 0])


def apply_unlisted(cohort: Cohort, unlisted: str, needs_labels: bool) -> Cohort:
    """Returns the cohort with its recordings that have no annotation taken as "background", or with "skip" left out.

    With "error", they stay as they are for a job that needs no labels, and stop any other.
    """
    require_choice("data.unlisted", unlisted, ["error", "background", "skip"])
    if unlisted == "background":
        cohort = dataclasses.replace(cohort, entries=[entry.as_background() for entry in cohort.entries])
    cohort = without_unreviewed(cohort)
    names = [entry.name for entry in cohort.entries if entry.events is None]
    entries = cohort.entries
    if names and unlisted == "skip":
        warn(f"Skipped {len(names)} recordings without annotation: {listing(names, 8)}.")
        entries = [entry for entry in entries if entry.events is not None]
    elif names and needs_labels:
        raise InputError(
            f"{cohort.name} has no annotation for {listing(names, 8)}, which is not the same as no seizure. Add the "
            "marks, declare those files free of seizures with data.unlisted=background, or use data.unlisted=skip."
        )
    return dataclasses.replace(cohort, entries=entries)


def usable_part(cohort: Cohort, check: Callable[[Recording], object], skip_bad: bool) -> Cohort:
    """Returns the cohort without the recordings for which `check` raises an `InputError`.

    Unless `skip_bad` is set, any file that cannot be used stops the job instead, with all the problems at once.
    """
    usable = []
    problems = list(cohort.problems)
    for entry in cohort.entries:
        try:
            check(entry.recording)
            usable.append(entry)
        except InputError as error:
            problems.append(Problem(entry.subject, str(error), len(entry.events or [])))

    if problems and not usable:
        raise InputError(f"No recording of {cohort.name} can be used. For one: {problems[0].message}")
    if not usable:
        raise InputError(f"No recording of {cohort.name} is left. Relax data.subjects, data.exclude or data.unlisted.")
    if problems:
        lost = f"{len(problems)} files with {sum(problem.seizures for problem in problems)} marked seizures"
        details = "".join(f"\n  {problem.message}" for problem in problems[:_MOST_PROBLEMS_SHOWN])
        if len(problems) > _MOST_PROBLEMS_SHOWN:
            details += "\n  ..."
        if not skip_bad:
            raise InputError(
                f"In {cohort.name}, {lost} cannot be used. Mend them, or go on with data.skip_bad=true.{details}"
            )
        warn(f"Skipped {lost}:{details}")
    return dataclasses.replace(cohort, entries=usable, problems=problems)
