"""From the config's `data` to a cohort that has been checked as a whole."""

import dataclasses
from collections.abc import Callable
from typing import Any

from seizure_lightning.data.synthetic import synthetic_cohort
from seizure_lightning.errors import InputError, listing, require_choice, require_number, warn
from seizure_lightning.io.cohort import Cohort, Entry, Options, Problem, match_subject, person_key
from seizure_lightning.io.layouts import read_cohort
from seizure_lightning.io.recording import Recording


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _options(values: dict[str, Any]) -> Options:
    return Options(**{field.name: values[field.name] for field in dataclasses.fields(Options)})


def from_arguments(arguments: dict[str, Any]) -> Options:
    """The options for reading a cohort, from the command line's."""
    if wrong := [word for word in arguments["columns"] if "=" not in word]:
        raise InputError(f"--column {wrong[0]} needs a role and a heading, as in --column onset=Beginn.")
    columns = dict(word.split("=", 1) for word in arguments["columns"])
    return _options({**arguments, "columns": columns})


def load(data: dict[str, Any], needs_labels: bool) -> tuple[Cohort, list[str]]:
    """The cohort of `data.root` and `data.test_root` together, and the subjects of the latter."""
    require_choice("data.unlisted", data["unlisted"], ["error", "background", "skip"])
    require_choice("data.same_names", data["same_names"], ["error", "same", "different"])
    options = _options(data)
    for key, value in data["synthetic"].items():
        require_number(f"data.synthetic.{key}", 1 if value is None else value, key != "seed", whole=True)
    parts = [read_cohort(str(root), options) for root in as_list(data["root"])] or [
        synthetic_cohort(**data["synthetic"])
    ]
    first_test = len(parts)
    parts += [read_cohort(str(root), options) for root in as_list(data["test_root"])]
    if len(parts) > 1:
        _tell_apart(parts, data["same_names"])
    cohort = Cohort(
        " and ".join(part.name for part in parts),
        "synthetic" if parts[0].layout == "synthetic" else parts[0].layout,
        [entry for part in parts for entry in part.entries],
        [problem for part in parts for problem in part.problems],
    )
    _filter(cohort, as_list(data["subjects"]), as_list(data["exclude"]))
    settle_unlisted(cohort, data["unlisted"], needs_labels)
    return cohort, [subject for part in parts[first_test:] for subject in part.subjects]


def _tell_apart(parts: list[Cohort], same_names: str) -> None:
    spelled: dict[str, str] = {}
    for number, part in enumerate(parts, 1):
        again = [subject for subject in part.subjects if person_key(subject) in spelled]
        if again and same_names == "error":
            raise InputError(
                f"{part.name} has subjects that are named in another cohort too: {listing(again)}. Say whether they "
                "are the same people, with data.same_names=same or data.same_names=different."
            )
        names = {s: spelled[person_key(s)] if same_names == "same" else f"{s}@{number}" for s in again}
        part.entries = [
            e._replace(subject=names.get(e.subject, e.subject), name=f"{number}/{e.name}") for e in part.entries
        ]
        spelled.update({person_key(subject): subject for subject in part.subjects})


def _filter(cohort: Cohort, wanted: list[Any], excluded: list[Any]) -> None:
    known = sorted({*cohort.subjects, *(problem.subject for problem in cohort.problems)})

    def resolve(key: str, names: list[Any]) -> set[str | None]:
        if unknown := [name for name in names if match_subject(str(name), known) is None]:
            raise InputError(
                f"{cohort.name} has no subject {listing(unknown)}. Correct {key}; it has {listing(known)}."
            )
        return {match_subject(str(name), known) for name in names}

    kept = (resolve("data.subjects", wanted) or set(known)) - resolve("data.exclude", excluded)
    cohort.entries = [entry for entry in cohort.entries if entry.subject in kept]
    cohort.problems = [problem for problem in cohort.problems if problem.subject in kept]


def settle_unlisted(cohort: Cohort, unlisted: str, needs_labels: bool) -> None:
    names = [entry.name for entry in cohort.entries if entry.events is None]
    if unlisted == "background":
        cohort.entries = [entry._replace(events=entry.events or []) for entry in cohort.entries]
    elif names and unlisted == "skip":
        warn(f"Skipped {len(names)} recordings without annotation: {listing(names, 8)}.")
        cohort.entries = [entry for entry in cohort.entries if entry.events is not None]
    elif names and needs_labels:
        raise InputError(
            f"{cohort.name} has no annotation for {listing(names, 8)}, which is not the same as no seizure. Add the "
            "marks, declare those files free of seizures with data.unlisted=background, or use data.unlisted=skip."
        )


def check(cohort: Cohort, test: Callable[[Recording], object], skip_bad: bool) -> None:
    """Tries `test` on every recording, and stops with all the problems at once unless they may be skipped."""
    usable: list[Entry] = []
    for entry in cohort.entries:
        try:
            test(entry.recording)
            usable.append(entry)
        except InputError as error:
            cohort.problems.append(Problem(entry.subject, str(error), len(entry.events or [])))
    cohort.entries, problems = usable, cohort.problems
    details = "".join(f"\n  {problem.message}" for problem in problems[:10]) + "\n  ..." * (len(problems) > 10)
    lost = f"{len(problems)} files with {sum(problem.seizures for problem in problems)} marked seizures"
    if problems and not usable:
        raise InputError(f"No recording of {cohort.name} can be used. For one: {problems[0].message}")
    if problems and not skip_bad:
        raise InputError(
            f"In {cohort.name}, {lost} cannot be used. Mend them, or go on with data.skip_bad=true.{details}"
        )
    if problems:
        warn(f"Skipped {lost}:{details}")
    if not usable:
        raise InputError(f"No recording of {cohort.name} is left. Relax data.subjects, data.exclude or data.unlisted.")
