"""Seeded properties of all the commands, against counts that are made second by second on the uncut recording."""

import itertools
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from helpers import write_long
from sklearn.metrics import cohen_kappa_score

import seizure_lightning as sl
from seizure_lightning.cohort.options import Options
from seizure_lightning.evaluation.scoring import score_files
from seizure_lightning.intervals import intervals_of, mask_of
from seizure_lightning.io.annotations.event_files import write_events

SECONDS = 4 * 3600
START = datetime(2024, 3, 5, 22, 17, 5)


def random_spans(rng, count, lengths):
    """Returns a mask of spans that lie over 100 s apart, so that no break between files can join two."""
    mask = np.zeros(SECONDS, bool)
    for _ in range(count):
        start, length = rng.integers(10, SECONDS - 1000), int(rng.choice(lengths) * rng.uniform(0.8, 1.2))
        if not mask[max(start - 100, 0) : start + length + 100].any():
            mask[start : start + length] = True
    return mask


def is_status(seizure, recorded):
    counted = seizure & recorded
    in_a_row = max((counted[start:stop].sum() for start, stop in intervals_of(seizure)), default=0)
    return bool(in_a_row >= 600 or np.convolve(counted, np.ones(3600)).max() >= 720)


def count(seizure, detected, recorded):
    """Returns the seizures, those found, the false alarms, and the seconds in which an alarm is false."""
    seizures = intervals_of(seizure)
    near = mask_of([(start - 30, stop + 60) for start, stop in intervals_of(seizure & recorded)], SECONDS)
    false = [(start, stop) for start, stop in intervals_of(detected & recorded) if not near[start:stop].any()]
    repeats = sum(later[0] - earlier[1] < 90 for earlier, later in itertools.pairwise(false))
    found = sum((detected & recorded)[start:stop].any() for start, stop in seizures)
    return [len(seizures), found, len(false) - repeats, (recorded & ~near).sum()]


def cut(rng, seizure):
    """Returns the spans of files with small gaps and overlaps. Some are cut in the middle of a seizure."""
    middles = [(start + stop) // 2 for start, stop in intervals_of(seizure) if rng.random() < 0.6]
    cuts = [0]
    for second in sorted([*middles, *rng.integers(100, SECONDS - 100, 3).tolist()]):
        cuts += [second] if second - cuts[-1] > 50 else []
    slips = [0, *rng.choice([-3, -1, 0, 0, 1, 4], len(cuts) - 1).tolist()]
    return [(start + slip, stop) for start, slip, stop in zip(cuts, slips, [*cuts[1:], SECONDS])]


def write_file(folder, run, span, dates):
    start = START + timedelta(seconds=span[0])
    start = start if dates == "true" else datetime.combine(datetime(2016, 1, 1), start.time())
    path = write_long(folder / f"in/sub-A/eeg/sub-A_run-{run}_eeg.edf", span[1] - span[0], start=start)
    if dates == "missing":
        content = path.read_bytes()
        path.write_bytes(content[:88] + b"Startdate X".ljust(96) + content[184:])
    return path


def write_marks(folder, run, mask):
    events = [sl.Event(start, stop - start) for start, stop in intervals_of(mask)]
    write_events(folder / f"sub-A/eeg/sub-A_run-{run}_events.tsv", events, None, len(mask))


def counts_of_every_command(source, found, **reading):
    patient = sl.burden(source, found, **reading).patients.iloc[0]
    result = sl.threshold(source, found, **reading)
    at_the_own = result.curve[result.curve["threshold"].between(0.1, 0.9)].to_dict("records")
    rows = [result.choice.iloc[0], *at_the_own, score_files(source, found, Options(**reading))["alarms"]]
    counts = [[row["seizures"], row["found"], row["false_alarms"], round(3600 * row["hours"])] for row in rows]
    assert counts == [counts[0]] * len(counts)
    assert [patient["found"] + patient["missed"], patient["found"], patient["false_alarms"]] == counts[0][:3]
    return patient, counts[0]


@pytest.mark.parametrize("dates", ["true", "made up", "missing"])
@pytest.mark.parametrize("seed", range(8))
def test_cutting_a_recording_into_files_changes_nothing_that_is_known(tmp_path, scored, seed, dates):
    rng = np.random.default_rng(seed)
    seizure = random_spans(rng, 5, [30, 60, 200, 620])
    second = np.roll(seizure, 8) & random_spans(rng, 20, [900])
    detected = (seizure & random_spans(rng, 30, [300])) | random_spans(rng, 8, [20])
    spans = cut(rng, seizure)
    for run, (start, stop) in enumerate(spans):
        scored(write_file(tmp_path, run, (start, stop), dates), 0.9 * detected[start:stop])
        write_marks(tmp_path / "in", run, seizure[start:stop])
        write_marks(tmp_path / "second", run, second[start:stop])
    recorded = mask_of(spans, SECONDS)
    source = tmp_path / "in"

    patient, counts = counts_of_every_command(source, tmp_path / "found")
    pair = sl.agree(source, [source, tmp_path / "second"]).pairs.iloc[0]
    sl.export(source, tmp_path / "clips", clips=10)
    again = sl.burden(tmp_path / "clips").patients.iloc[0]
    assert pair["first_events"] == counts[0]
    assert again["seizure_seconds"] == patient["seizure_seconds"]
    assert sl.burden(source).hourly["seizure_seconds"].sum() == patient["seizure_seconds"]

    expected = count(seizure, detected, recorded)
    if dates == "true":
        assert counts == expected
        assert pair["kappa"] == pytest.approx(cohen_kappa_score(seizure[recorded], second[recorded]))
        for row in (patient, again):
            assert (row["seizures"], row["seizure_seconds"]) == (expected[0], (seizure & recorded).sum())
            assert row["status_epilepticus"] == is_status(seizure, recorded)
    else:
        assert pd.isna(patient["seizures"]) or patient["seizures"] == expected[0]
        assert patient["status_epilepticus"] in (None, is_status(seizure, recorded))
        assert patient["seizure_seconds"] == sum(seizure[start:stop].sum() for start, stop in spans)
        assert sl.burden(source).events["start"].isna().all()


@pytest.mark.parametrize("seed", range(16))
def test_no_figure_claims_more_than_the_time_that_was_read_can_show(tmp_path, scored, reviewed, seed):
    rng = np.random.default_rng(seed)
    seizure = random_spans(rng, seed % 4, [30, 200, 620])
    unread = random_spans(rng, 1 + seed // 2, [[40], [40, 300, 800]][seed % 2])
    detected = (seizure & random_spans(rng, 30, [300])) | random_spans(rng, 8, [20])
    edges = [0, *sorted(rng.integers(100, SECONDS - 100, 2).tolist()), SECONDS]
    for run, (start, stop) in enumerate(itertools.pairwise(edges)):
        hidden = np.flatnonzero(unread[start:stop])[:1] + start  # a detection without a verdict in each file
        detected[hidden] = True
        path = write_file(tmp_path, run, (start, stop), "true")
        scored(path, 0.9 * detected[start:stop])
        marks = [(*span, "seizure") for span in intervals_of((seizure & ~unread)[start:stop])]
        reviewed(path, marks, intervals_of(~unread[start:stop]))
        write_marks(tmp_path / "truth", run, seizure[start:stop])
    source, labels, everything = tmp_path / "in", tmp_path / "labels", np.ones(SECONDS, bool)

    patient, counts = counts_of_every_command(source, tmp_path / "found", labels=labels)
    assert patient["hours_read"] == pytest.approx((~unread).sum() / 3600)
    assert np.nan_to_num(patient["seizure_seconds"]) == (seizure & ~unread).sum()
    at_least, at_most = is_status(seizure & ~unread, everything), is_status(seizure | unread, everything)
    assert patient["status_epilepticus"] == (at_least if at_least == at_most else None)
    assert counts[3] <= (~unread).sum()
    events = sl.burden(source, tmp_path / "found", labels=labels).events
    for row in events[events["status"] == "false"].itertuples():
        onset = int((row.start - START).total_seconds())
        assert not (unread | seizure)[onset : onset + int(row.duration)].any()
    pair = sl.agree(source, [labels, tmp_path / "truth"]).pairs.iloc[0]
    assert pair["hours"] == pytest.approx(patient["hours_read"])
    sl.export(source, tmp_path / "out", labels=labels)
    assert sl.burden(source, labels=tmp_path / "out").patients["hours_read"].item() == patient["hours_read"]
