"""Summing up sweeps: tables, figures, paired tests and the methods."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from seizure_lightning.console import show_table, track
from seizure_lightning.errors import InputError, listing, require_choice, warn
from seizure_lightning.evaluation import alarms, methods, szcore
from seizure_lightning.evaluation import metrics as scoring
from seizure_lightning.evaluation.sweeps import comparisons, jobs, paper, subgroups
from seizure_lightning.evaluation.sweeps import tables as drawing
from seizure_lightning.evaluation.sweeps.jobs import Row, job_folders, read_rows
from seizure_lightning.evaluation.sweeps.tables import Line
from seizure_lightning.evaluation.tables import number, show_frame
from seizure_lightning.io.files import write_csv, write_text
from seizure_lightning.io.outputs import Outputs, writing

Folder = str | os.PathLike[str]


class Summary(NamedTuple):
    """The tables of `summarize`.

    Attributes:
        rows: Each metric of each row, over the patients.
        patients: Each row's metrics for each patient.
        tests: Each row against the reference, in each chosen metric.
    """

    rows: pd.DataFrame
    patients: pd.DataFrame
    tests: pd.DataFrame


def summarize(
    sweeps: Folder | Sequence[Folder],
    output: Folder | None = None,
    external: Sequence[str] = (),
    compare: Sequence[str] | None = None,
    own_seconds: bool = False,
    *,
    metrics: Sequence[str] = ("mcc", "auc_roc"),
    names: Mapping[str, str] | None = None,
    reference: str | None = None,
    by: str | Sequence[str] = (),
) -> Summary | None:
    """Writes and prints the tables of some sweeps. Returns None for a search that has tested nothing yet.

    Args:
        sweeps: The folders of sweeps or of single runs.
        output: Where the files belong. By default that is `summary` in the first sweep's folder.
        external: Other detectors' folders of event files, each as NAME=DIR.
        compare: Two rows, by name or number, for McNemar's test in each patient. If there are only two, it takes those.
        own_seconds: Whether each row keeps its own held-out seconds, instead of those that all rows share.
        metrics: Those of the LaTeX table, the figure and the paired tests.
        names: New names for rows, by their name or number.
        reference: The row that the others are tested against. By default it is each cohort's first.
        by: Columns about the patients, or "type" for the seizures' own. Each gives a file `by-COLUMN.csv`.
    """
    folders = [Path(one).expanduser() for one in ([sweeps] if isinstance(sweeps, str | os.PathLike) else sweeps)]
    rows, problems = read_rows(folders)
    tried = jobs.read_trials([folder for sweep in folders for folder in job_folders(sweep)])
    if tried:
        cells = [trial._replace(value=number(trial.value)) for trial in tried]  # type: ignore[arg-type]
        show_table("Trials, on validation subjects", [name.capitalize() for name in jobs.COLUMNS], cells)
    if tried and not rows:
        print("No chosen config has been tested. The search is not finished, or it had fold=none.")
        return None
    if not rows:
        raise InputError(f"{listing(folders)} has no finished job with held-out results. {listing(problems, 5)}.")
    by_cohort: dict[str, list[Row]] = {}
    for row in rows:
        by_cohort.setdefault(row.cohort, []).append(row)
    for argument in external:
        _add_external(argument, by_cohort)
    rows = [row for cohort_rows in by_cohort.values() for row in cohort_rows]
    columns = [by] if isinstance(by, str) else list(by)
    people = subgroups.people_of(rows, columns) if columns else []

    if own_seconds:
        notes = ["Each row stands on its own held-out seconds, which may differ."]
    else:
        notes = [note for cohort_rows in by_cohort.values() for note in comparisons.align(cohort_rows)]
    notes += _cautions(by_cohort)
    for row in rows:
        if seen := sorted(row.seen.intersection(row.runs)):
            notes.append(f"{row.name} has seen {listing(seen, 12)} in training, so its figures are not held out.")
    lines = [_line(row) for row in track(rows, "Rows")]
    for old, new in (names or {}).items():
        for index in _find("--name", old, lines):
            lines[index].name = new
    keys = list(dict.fromkeys(metrics))
    for key in keys or [""]:
        require_choice("--metrics", key, [*scoring.TITLES, *drawing.own_keys(lines)])
    tests = _tests(lines, keys, reference)
    pair = [_find("--compare", name, lines)[0] for name in compare or ()]
    if not pair and len(rows) == 2 and len(by_cohort) == 1:
        pair = [0, 1]

    folder = Path(output).expanduser() if output else folders[0] / "summary"
    with writing(folder, "summarize") as outputs:
        tables = drawing.write_tables(outputs.path, lines, notes + problems)
        if tried:
            write_csv(outputs.path("trials.csv"), jobs.COLUMNS, tried)
        drawing.show_tables(lines, keys)
        print("\n".join(notes))
        tested = _for_the_paper(outputs, rows, lines, keys, tests, notes)
        for column in columns:
            table = subgroups.table_by(column, rows, lines, people, keys)
            cells = table.astype(object).where(table.notna(), None).itertuples(index=False)
            write_csv(outputs.path("by-" + re.sub(r"\W", "_", column) + ".csv"), list(table), cells)
            show_frame(f"By {column}", table)
        if pair:
            _compare(outputs, [rows[index] for index in pair], [lines[index].name for index in pair])
    for problem in problems:
        warn(problem)
    print(f"Saved in {folder}")
    return Summary(*tables, tested)


def _tests(
    lines: Sequence[Line], keys: Sequence[str], reference: str | None
) -> dict[str, list[comparisons.Comparison]]:
    """Returns the paired tests of each cohort."""
    chosen = [lines[index] for index in _find("--reference", reference, lines)] if reference else []
    tests = {}
    for cohort in dict.fromkeys(line.cohort for line in lines):
        first = next(line for line in [*chosen, *lines] if line.cohort == cohort)
        tests[cohort] = comparisons.against(first, [line for line in lines if line.cohort == cohort], keys)
    return tests


def _for_the_paper(
    outputs: Outputs,
    rows: Sequence[Row],
    lines: Sequence[Line],
    keys: Sequence[str],
    tests: Mapping[str, Sequence[comparisons.Comparison]],
    notes: Sequence[str],
) -> pd.DataFrame:
    """Writes the LaTeX, the figures, the tests and the methods, and returns the tests."""
    every_test = [test for of_cohort in tests.values() for test in of_cohort]
    table = pd.DataFrame([test.cells() for test in every_test], columns=comparisons.COLUMNS)
    write_csv(outputs.path("tests.csv"), comparisons.COLUMNS, table.itertuples(index=False))
    captions = {cohort: comparisons.note(of_cohort) for cohort, of_cohort in tests.items()}
    if every_test:
        show_frame("Each row less its reference, in a paired test over patients", table)
        print("\n".join(caption.replace("†", "In summary.tex, †") for caption in captions.values()))

    paragraphs = []
    for row, line in zip(rows, lines):
        seeds = sorted({seed for by_seed in row.runs.values() for seed in by_seed})
        text = methods.of_run(*row.recorded, len(row.runs), seeds) if row.recorded else "Its events came from files."
        paragraphs.append(f"{line.name}, on {line.cohort}: {text}")
    paragraphs += [f"{cohort}: a row marked {caption}" for cohort, caption in captions.items() if caption]
    write_text(outputs.path(methods.FILE), methods.page([*paragraphs, *notes]))

    if not set(keys).isdisjoint(scoring.PER_EVENT):
        cautions = " ".join(note for note in notes if "Caution" in note)
        captions = {cohort: f"{caption} {cautions}" for cohort, caption in captions.items()}
    differing = [(test.row, test.metric) for test in every_test if test.p_holm < comparisons.LEVEL]
    write_text(outputs.path("summary.tex"), paper.latex_tables(lines, keys, differing, captions))
    paper.plot_rows(outputs.path, lines, keys)
    if len({line.t_l for line in lines} - {None}) > 1:
        paper.plot_t_l(outputs.path, lines)
    if any(row.recorded and row.recorded[0]["data"].get("train_subjects") for row in rows):
        paper.plot_learning_curve(outputs.path, lines, keys)
    return table


def _add_external(argument: str, by_cohort: dict[str, list[Row]]) -> None:
    """Adds another detector's events as a row of each cohort that it has all the event files for."""
    name, _, folder = argument.partition("=")
    if not name or not folder or not Path(folder).is_dir():
        raise InputError(f"--external {argument} needs a name and a folder of event files, as in Persyst=DIR.")
    failures = []
    for rows in by_cohort.values():
        try:
            rows.append(comparisons.external_row(name, Path(folder), like=rows[0]))
        except InputError as error:
            failures.append(error)
    if len(failures) == len(by_cohort):
        raise failures[0]
    for failure in failures:
        warn(str(failure))


def _cautions(by_cohort: dict[str, list[Row]]) -> list[str]:
    """Returns a caution for each cohort that has a row with too little background for its event metrics."""
    cautions = []
    for cohort, rows in by_cohort.items():
        for row in rows:
            of_one_seed = [by_seed[min(by_seed)] for by_seed in row.runs.values()]
            caution = szcore.caution(sum(map(szcore.clear_background, of_one_seed)), len(row.runs))
            if caution and not of_one_seed[0][0].clips:
                cautions.append(f"{cohort}: {caution}")
                break
    return cautions


def _line(row: Row) -> Line:
    subjects = {}
    for subject, by_seed in sorted(row.runs.items()):
        means = scoring.aggregate([scoring.subject_metrics(list(timelines)) for timelines in by_seed.values()])["mean"]
        if not row.scored:
            means |= dict.fromkeys(["auc_roc", "auc_pr", "d_prime"])
        own = scoring.mean_of_each(list(row.logged.get(subject, {}).values()))
        subjects[subject] = means | own
    seeds = {seed for by_seed in row.runs.values() for seed in by_seed}
    cohort = "synthetic data" if row.synthetic else row.cohort
    by_job = [timelines for by_seed in row.runs.values() for timelines in by_seed.values()]
    pooled = None if by_job[0][0].clips else alarms.total(map(alarms.count, by_job))
    protocol = row.protocol + (", SEEN IN TRAINING" if row.seen.intersection(row.runs) else "")
    trained_on = row.recorded[1].get("train_subjects") if row.recorded else None
    return Line(row.name, row.name, cohort, protocol, row.t_l, len(seeds), subjects, pooled, trained_on)


def _find(flag: str, name: str, lines: Sequence[Line]) -> list[int]:
    """Returns the places of the rows that have this name or number. A name may stand once in each cohort."""
    found = [index for index, line in enumerate(lines) if name in (line.name, line.own_name, str(index + 1))]
    if not found or len({lines[index].cohort for index in found}) < len(found):
        known = listing(f"{index} ({line.name})" for index, line in enumerate(lines, 1))
        raise InputError(f"{flag} {name} does not name one row. Choose by number: {known}.")
    return found


def _compare(outputs: Outputs, pair: Sequence[Row], names: Sequence[str]) -> None:
    tests = comparisons.compare(*pair)
    header = ["subject", "metric", *names, "p", "p_holm"]
    write_csv(outputs.path("compare.csv"), header, tests)
    cells = [
        [test.subject, test.metric, number(test.first), number(test.second), f"{test.p:.2g}", f"{test.p_holm:.2g}"]
        for test in tests
    ]
    show_table("McNemar by patient. Neighbouring seconds are alike, so these p-values are optimistic.", header, cells)
