"""`score` against the steps of SzCORE's evaluator, which are written out here around timescoring."""

import json

import numpy as np
import pytest
from helpers import run_command
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

import seizure_lightning as sl
from seizure_lightning.evaluation.szcore import caution

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"


def random_marks(rng, duration):
    onsets = rng.uniform(0, duration - 1, rng.integers(0, 7))
    lengths = np.minimum(rng.choice([0.4, 3, 60, 500], len(onsets)) * rng.uniform(0.5, 1.5), duration - onsets - 0.02)
    return [(round(onset, 2), round(length, 2)) for onset, length in zip(onsets.tolist(), lengths.tolist())]


def write(path, marks, duration):
    rows = [(*mark, "sz") for mark in marks] or [(0, duration, "bckg")]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(HEADER + "".join(f"{a}\t{b}\t{kind}\tn/a\tn/a\tn/a\t{duration}\n" for a, b, kind in rows))


def as_annotation(marks, duration):
    mask = np.zeros(int(duration), bool)
    for onset, length in marks:
        mask[int(onset) : int(onset + length)] = True
    return Annotation(mask, 1)


def evaluator(files):
    """Returns a subject's figures, from the reference, the hypothesis and the duration of each of their files."""
    figures = {}
    for level, scoring in (("sample", SampleScoring), ("event", EventScoring)):
        scored = [scoring(as_annotation(ref, length), as_annotation(hyp, length)) for ref, hyp, length in files]
        tp, fp, true = (np.float64(sum(getattr(one, key) for one in scored)) for key in ("tp", "fp", "refTrue"))
        days = sum(one.numSamples / one.fs for one in scored) / 86400
        with np.errstate(invalid="ignore"):
            values = tp / true, tp / (tp + fp), 2 * tp / (tp + fp + true), fp / days
        figures |= {f"{level}_{key}": v for key, v in zip(["sensitivity", "precision", "f1", "fp_per_day"], values)}
    return figures


@pytest.mark.parametrize("seed", range(12))
def test_random_marks_give_the_evaluators_figures(seed, tmp_path):
    rng, subjects, missing = np.random.default_rng(seed), [], 0
    for subject in range(4):
        files = []
        for run in range(3):
            duration = round(rng.uniform(600, 4000), 2)
            marked, found = random_marks(rng, duration), random_marks(rng, duration)
            name = f"sub-{subject}/eeg/sub-{subject}_run-{run}_events.tsv"
            write(tmp_path / "ref" / name, marked, duration)
            if run == 2 and rng.random() < 0.3:
                found, missing = [], missing + 1
            else:
                write(tmp_path / "hyp" / name, found, duration)
            files.append((marked, found, duration))
            ours = sl.score(marked, found, duration)
            for key, value in evaluator(files[-1:]).items():
                assert ours[key] == (None if np.isnan(value) else pytest.approx(value))
        subjects.append(evaluator(files))

    assert run_command("score", tmp_path / "ref", tmp_path / "hyp", "-o", tmp_path / "out.json") == min(missing, 1)
    result = json.loads((tmp_path / "out.json").read_text())
    for key in subjects[0]:
        values = [subject[key] for subject in subjects]
        assert (result["mean"][key], result["std"][key]) == pytest.approx((np.nanmean(values), np.nanstd(values)))


def test_too_little_background_gets_a_caution(tmp_path, capsys, train, bids):
    with pytest.warns(sl.DataWarning, match="too little for a subject's event figures"):
        assert sl.score([(20, 30)], [(0, 100)], 100)["event_f1"] == 1
    for duration in (100, 7200):
        write(tmp_path / "a.tsv", [(20, 30)], duration)
        assert run_command("score", tmp_path / "a.tsv", tmp_path / "a.tsv") == 0
        assert ("Caution" in capsys.readouterr().out) == (duration == 100)
    metrics, folder = train(f"data.root={bids}", "model=svm")
    assert run_command("summarize", folder, "-o", tmp_path / "summary") == 0
    assert "only 9 min" in caution(900 * 60, subjects=100)
    assert "Caution" in metrics["caution"]
    assert "Caution" in (tmp_path / "summary/summary.md").read_text()
