"""`summarize`: tables, a figure and paired tests from the jobs of a sweep."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_lightning.console import show_table, track
from seizure_lightning.errors import InputError, listing, warn
from seizure_lightning.evaluation import metrics
from seizure_lightning.evaluation.statistics import bootstrap_interval, holm, mcnemar
from seizure_lightning.evaluation.timeline import Timeline, true_runs
from seizure_lightning.io.events import events_path, read_events, seizure_seconds
from seizure_lightning.io.files import write_csv
from seizure_lightning.report import summary
from seizure_lightning.report.tables import number
from seizure_lightning.workflows.sweeps import Row, read_rows


def run(
    sweeps: Sequence[Path],
    output: Path | None,
    external: Sequence[str],
    compare: Sequence[str] | None,
    own_seconds: bool,
) -> None:
    rows, problems = read_rows(sweeps)
    if not rows:
        raise InputError(f"{listing(sweeps)} has no finished job with held-out results. {listing(problems, 5)}.")
    cohorts = {row.cohort: [other for other in rows if other.cohort == row.cohort] for row in rows}
    for argument in external:
        _add_external(argument, cohorts)
    notes = [] if own_seconds else [note for peers in cohorts.values() for note in _align(peers)]
    rows, output = [row for peers in cohorts.values() for row in peers], output or sweeps[0] / "summary"
    pair = [_find(name, rows) for name in compare] if compare else rows if len(rows) == 2 * len(cohorts) == 2 else []
    lines = [_line(row) for row in track(rows, "Rows")]
    notes += ["Each row stands on its own held-out seconds, which may differ."] * own_seconds
    summary.write_tables(output, lines, notes + problems)
    if len({line.t_l for line in lines} - {None}) > 1:
        summary.plot_t_l(output / "t_l.png", lines)
    if pair:
        _compare(output, *pair)
    for problem in problems:
        warn(problem)
    print(f"Saved in {output}")


def _add_external(argument: str, cohorts: dict[str, list[Row]]) -> None:
    name, _, folder = argument.partition("=")
    if not (name and Path(folder).is_dir() and folder):
        raise InputError(f"--external {argument} needs a name and a folder of event files, as in Persyst=DIR.")

    def decided(timeline: Timeline) -> Timeline:
        if not (path := events_path(Path(folder, timeline.name))).is_file():
            raise InputError(f"{path} is missing. {name} needs an events file for every recording, seizure or not.")
        detected = seizure_seconds(read_events(path), len(timeline.scores))
        return dataclasses.replace(timeline, scores=detected.astype(float), detected=detected)

    failures = []
    for cohort, peers in cohorts.items():
        try:
            runs = {subject: {0: list(map(decided, seeds[min(seeds)]))} for subject, seeds in peers[0].runs.items()}
            peers.append(Row(name, "external", cohort, peers[0].synthetic, runs=runs, scored=False))
        except InputError as error:
            failures.append(error)
    if len(failures) == len(cohorts):
        raise failures[0]
    for failure in failures:
        warn(str(failure))


def _align(rows: Sequence[Row]) -> list[str]:
    """Cuts all rows down to the subjects and seconds that they share, and says what that cost."""
    subjects = sorted({subject for row in rows for subject in row.runs})
    dropped, lost = [subject for subject in subjects if not all(subject in row.runs for row in rows)], 0
    for subject in subjects:
        runs = [own for row in rows for own in row.runs.get(subject, {}).values()]
        for name in {timeline.name for own in runs for timeline in own} if subject not in dropped else ():
            same = [timeline for own in runs for timeline in own if timeline.name == name]
            length = min(len(timeline.scores) for timeline in same)
            counts = [t.counted & (t.seizure | np.isfinite(t.scores)) for t in same]
            shared = np.all([mask[:length] for mask in counts], 0) & (len(same) == len(runs))
            if any((t.seizure[:length] != same[0].seizure[:length])[shared].any() for t in same):
                raise InputError(f"The jobs disagree on the seizures of {name}. Run them again on the same labels.")
            lost += max(int(mask.sum()) for mask in counts) - int(shared.sum())
            for own in runs:
                own[:] = [dataclasses.replace(t, spans=true_runs(shared)) if t.name == name else t for t in own]
        for own in runs:
            own[:] = sorted((timeline for timeline in own if timeline.spans), key=lambda timeline: timeline.name)
        dropped += [subject] if subject not in dropped and not all(runs) else []
    if len(dropped) == len(subjects):
        raise InputError(
            f"The rows of {rows[0].cohort} share no held-out second. Finish the sweep, or use --own-seconds."
        )
    for row in rows:
        row.runs = {subject: row.runs[subject] for subject in subjects if subject not in dropped}
    notes = [f"{rows[0].cohort}: left out {listing(dropped)}, whom not every row has."] * bool(dropped)
    return notes + [f"{rows[0].cohort}: left out {lost} seconds that not every row held out and scored."] * bool(lost)


def _line(row: Row) -> summary.Line:
    subjects: dict[str, dict[str, Any]] = {}
    for subject, seeds in sorted(row.runs.items()):
        subjects[subject] = metrics.aggregate([metrics.subject_figures(own) for own in seeds.values()])["mean"]
        subjects[subject] |= {} if row.scored else dict.fromkeys(["auc_roc", "auc_pr", "d_prime"])
    seeds_run = len({seed for seeds in row.runs.values() for seed in seeds})
    cohort = "synthetic data" if row.synthetic else row.cohort
    return summary.Line(row.name, cohort, row.protocol, row.t_l, seeds_run, subjects)


def _find(name: str, rows: Sequence[Row]) -> Row:
    found = [row for index, row in enumerate(rows, 1) if name in (row.name, str(index))]
    if len(found) != 1:
        known = listing(f"{index} ({row.name})" for index, row in enumerate(rows, 1))
        raise InputError(f"--compare {name} does not name one row. Choose by number: {known}.")
    return found[0]


def _compare(output: Path, first: Row, second: Row) -> None:
    """McNemar's test for each patient, on the seconds in seizures and on the others, with each row's lowest seed."""
    if first.cohort != second.cohort:
        raise InputError(f"{first.name} and {second.name} were tested on different cohorts. Compare two rows of one.")
    _align([first, second])
    tests: list[list[Any]] = []
    gains = []
    for subject in first.runs:
        pair = [row.runs[subject][min(row.runs[subject])] for row in (first, second)]
        (_, seizure, one), (_, _, other) = map(metrics.pooled, pair)
        for metric, side in (("sensitivity", seizure), ("specificity", ~seizure)):
            a, b = (one == seizure)[side], (other == seizure)[side]
            tests += [[subject, metric, float(a.mean()), float(b.mean()), mcnemar(a, b)]] if side.any() else []
        mccs = [metrics.per_second(own)["mcc"] for own in pair]
        gains += [] if mccs[0] is None or mccs[1] is None else [mccs[0] - mccs[1]]
    tests = [[*test, adjusted] for test, adjusted in zip(tests, holm([test[-1] for test in tests]))]
    header = ["subject", "metric", first.name, second.name, "p", "p_holm"]
    write_csv(output / "compare.csv", header, tests)
    cells = [[*test[:2], *map(number, test[2:4]), *(f"{p:.2g}" for p in test[4:])] for test in tests]
    show_table("McNemar by patient. Neighbouring seconds are alike, so these p-values are optimistic.", header, cells)
    if gains:
        low, high = map(number, bootstrap_interval(gains))
        print(f"MCC of {first.name} less that of {second.name}: {np.mean(gains):.3f} [{low}, {high}] over patients")
