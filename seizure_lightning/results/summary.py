"""Summing up sweeps: tables, a figure and paired tests."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seizure_lightning.console import show_table, track
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import alarms, metrics, szcore
from seizure_lightning.evaluation.statistics import bootstrap_interval
from seizure_lightning.io.files import write_csv
from seizure_lightning.io.outputs import Outputs, writing
from seizure_lightning.report import summary as drawing
from seizure_lightning.report.tables import number
from seizure_lightning.results import comparisons, trials
from seizure_lightning.results.sweeps import Row, job_folders, read_rows


def summarize(
    sweeps: Sequence[Path],
    output: Path | None = None,
    external: Sequence[str] = (),
    compare: Sequence[str] | None = None,
    own_seconds: bool = False,
) -> None:
    """Writes and prints the tables of some sweeps.

    Args:
        sweeps: The folders of sweeps or of single runs.
        output: Where the files belong. By default that is `summary` in the first sweep's folder.
        external: Other detectors' folders of event files, each as NAME=DIR.
        compare: Two rows, by name or number, to test against each other. If there are only two, those are tested.
        own_seconds: Whether each row keeps its own held-out seconds, instead of those that all rows share.
    """
    rows, problems = read_rows(sweeps)
    tried = trials.read_trials([folder for sweep in sweeps for folder in job_folders(sweep)])
    if tried:
        cells = [trial._replace(value=number(trial.value)) for trial in tried]  # type: ignore[arg-type]
        show_table("Trials, on validation subjects", [name.capitalize() for name in trials.COLUMNS], cells)
    if tried and not rows:
        print("No chosen config has been tested. The search is not finished, or it had fold=none.")
        return
    if not rows:
        raise InputError(f"{listing(sweeps)} has no finished job with held-out results. {listing(problems, 5)}.")
    by_cohort: dict[str, list[Row]] = {}
    for row in rows:
        by_cohort.setdefault(row.cohort, []).append(row)
    for argument in external:
        _add_external(argument, by_cohort)
    rows = [row for cohort_rows in by_cohort.values() for row in cohort_rows]

    if own_seconds:
        notes = ["Each row stands on its own held-out seconds, which may differ."]
    else:
        notes = [note for cohort_rows in by_cohort.values() for note in comparisons.align(cohort_rows)]
    notes += _cautions(by_cohort)
    for row in rows:
        if seen := sorted(row.seen.intersection(row.runs)):
            notes.append(f"{row.name} has seen {listing(seen, 12)} in training, so its figures are not held out.")
    pair = [_find_row(name, rows) for name in compare or ()]
    if not pair and len(rows) == 2 and len(by_cohort) == 1:
        pair = rows
    lines = [_line(row) for row in track(rows, "Rows")]

    output = output or sweeps[0] / "summary"
    with writing(output, "summarize") as outputs:
        drawing.write_tables(outputs.path, lines, notes + problems)
        if tried:
            write_csv(outputs.path("trials.csv"), trials.COLUMNS, tried)
        drawing.show_tables(lines)
        print("\n".join(notes))
        if len({line.t_l for line in lines} - {None}) > 1:
            drawing.plot_t_l(outputs.path("t_l.png"), lines)
        if pair:
            _compare(outputs, *pair)
    for problem in problems:
        warn(problem)
    print(f"Saved in {output}")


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
            timelines = [timeline for by_seed in row.runs.values() for timeline in by_seed[min(by_seed)]]
            caution = szcore.caution(szcore.clear_background(timelines), len(row.runs))
            if caution and not any(timeline.clips for timeline in timelines):
                cautions.append(f"{cohort}: {caution}")
                break
    return cautions


def _line(row: Row) -> drawing.Line:
    subjects = {}
    for subject, by_seed in sorted(row.runs.items()):
        means = metrics.aggregate([metrics.subject_metrics(timelines) for timelines in by_seed.values()])["mean"]
        if not row.scored:
            means |= dict.fromkeys(["auc_roc", "auc_pr", "d_prime"])
        own = metrics.mean_of_each(list(row.logged.get(subject, {}).values()))
        subjects[subject] = means | own
    seeds = {seed for by_seed in row.runs.values() for seed in by_seed}
    cohort = "synthetic data" if row.synthetic else row.cohort
    timelines = [timeline for by_seed in row.runs.values() for of_seed in by_seed.values() for timeline in of_seed]
    pooled = None if any(timeline.clips for timeline in timelines) else alarms.count(timelines)
    protocol = row.protocol + (", SEEN IN TRAINING" if row.seen.intersection(row.runs) else "")
    return drawing.Line(row.name, cohort, protocol, row.t_l, len(seeds), subjects, pooled)


def _find_row(name: str, rows: Sequence[Row]) -> Row:
    found = [row for index, row in enumerate(rows, 1) if name in (row.name, str(index))]
    if len(found) != 1:
        known = listing(f"{index} ({row.name})" for index, row in enumerate(rows, 1))
        raise InputError(f"--compare {name} does not name one row. Choose by number: {known}.")
    return found[0]


def _compare(outputs: Outputs, first: Row, second: Row) -> None:
    tests, mcc_gains = comparisons.compare(first, second)
    header = ["subject", "metric", first.name, second.name, "p", "p_holm"]
    write_csv(outputs.path("compare.csv"), header, tests)
    cells = [
        [test.subject, test.metric, number(test.first), number(test.second), f"{test.p:.2g}", f"{test.p_holm:.2g}"]
        for test in tests
    ]
    show_table("McNemar by patient. Neighbouring seconds are alike, so these p-values are optimistic.", header, cells)
    if mcc_gains:
        low, high = map(number, bootstrap_interval(mcc_gains))
        print(f"MCC of {first.name} less that of {second.name}: {np.mean(mcc_gains):.3f} [{low}, {high}] over patients")
