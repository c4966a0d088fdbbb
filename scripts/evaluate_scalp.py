"""The figures of the card of `scalp`, `live` or `unet`, as means over seeds, beside those of an earlier release.

A fold's threshold is chosen on the cohorts that the other two folds hold out, under five conditions. Finished work in
the output folder is kept, so the folds may run side by side with --fold, and then once more together.
"""

import argparse
import dataclasses
import json
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scalp_checks import figures, probes, reliability, uses
from scalp_checks.cohorts import FOLDS, SEIZURE_FREE, Cohorts
from scalp_checks.figures import Figures, Scored
from scipy.special import expit, logit

import seizure_lightning as sl
from seizure_lightning.console import say, show_table
from seizure_lightning.models.base import spread

BUDGETS = {"scalp": 3, "live": 8, "unet": 3}  # false alarms a day
CURVE = (6, 12)  # patients
SCORES = "scores.pickle"


def train(cohorts: Cohorts, folder: Path, fold: int, overrides: list[str], patients: int | None = None) -> None:
    if not (folder / "metrics.json").exists():
        sl.train(*overrides, *cohorts.training(fold, patients), "picture=false", f"output_dir={folder}")


def score(folders: list[Path], fold: int, tried: Iterable[probes.Probe]) -> None:
    """Saves in each folder its model's scores, unless they are there. The models share the features."""
    detectors = {one: sl.load_detector(one / "model.ckpt") for one in folders if not (one / SCORES).exists()}
    if not detectors:
        return
    first = next(iter(detectors.values()))
    scored: dict[Path, list[Scored]] = {folder: [] for folder in detectors}
    for number, probe in enumerate(tried):
        if number % 100 == 0:
            say(f"Fold {fold}: {number} recordings are scored")
        chunks = list(first.extractor.stream(probe.recording, first.model.device))
        for folder, detector in detectors.items():
            scores = spread(detector.model.score_runs(chunks), len(probe.seizure))
            steps = detector.post.threshold, detector.post.causal
            scored[folder].append(Scored(probe.kind, probe.subject, fold, scores, probe.seizure, probe.counted, *steps))
    for folder, results in scored.items():
        (folder / SCORES).write_bytes(pickle.dumps(results))


def run_fold(cohorts: Cohorts, options: argparse.Namespace, fold: int) -> None:
    settings = [f"experiment={options.model}", *options.set]
    folders = [options.output / f"seed-{seed}/fold-{fold}" for seed in options.seeds]
    for seed, folder in zip(options.seeds, folders):
        train(cohorts, folder, fold, [*settings, f"seed={seed}"])
    score(folders, fold, probes.everything(cohorts, fold, causal=options.model == "live"))
    if options.curve:
        folders = [options.output / f"patients-{count}/fold-{fold}" for count in CURVE]
        for count, folder in zip(CURVE, folders):
            train(cohorts, folder, fold, [*settings, f"seed={options.seeds[0]}"], count)
        score(folders, fold, probes.plain(cohorts, fold))


def scores_in(folder: Path) -> list[Scored]:
    return [one for fold in FOLDS for one in pickle.loads((folder / f"fold-{fold}" / SCORES).read_bytes())]


def of_release(options: argparse.Namespace) -> Figures:
    """Returns the figures of an earlier release's design: trained on the same folds, at its own thresholds."""
    folder = options.output / "release"
    paths = [options.siena, options.more, options.background, options.icu]
    for fold in FOLDS:
        if not (folder / f"seed-0/fold-{fold}" / SCORES).exists():
            arguments = [*paths, "-o", folder, "--model", options.model, "--seeds", "0", "--fold", str(fold)]
            environment = os.environ | {"PYTHONPATH": str(options.release.resolve())}
            subprocess.run([sys.executable, __file__, *arguments], env=environment, check=True)
    return figures.at(scores_in(folder / "seed-0"), None)


def of_uses(cohorts: Cohorts, folder: Path, thresholds: dict[int, float], adapting: bool) -> Figures:
    """Returns one seed's figures of the sides and, with `adapting`, of `adapt`."""
    path = folder / ("adapting.json" if adapting else "sides.json")
    if path.exists():
        return json.loads(path.read_text())
    detectors = {}
    for fold in FOLDS:
        detector = sl.load_detector(folder / f"fold-{fold}/model.ckpt")
        detector.post = dataclasses.replace(detector.post, threshold=thresholds[fold])
        held_out = [*cohorts.held_out("siena", fold), *cohorts.held_out("chbmit", fold)]
        detectors |= {entry.subject: detector for entry in [*held_out, *cohorts.entries[SEIZURE_FREE[fold]]]}
    if adapting:
        patients = sl.read_cohort([cohorts.roots["siena"], cohorts.roots["chbmit"]])
        first_runs = list({entry.subject: entry for entry in reversed(patients.entries)}.values())
        others = [entry for name in SEIZURE_FREE for entry in cohorts.entries[name]]
        found = uses.adapting_to_a_patient(detectors, dataclasses.replace(patients, entries=first_runs), others)
        found |= uses.headset(detectors, sl.read_cohort(cohorts.roots["headset"]), patients.entries)
    else:
        found = uses.sides(detectors, cohorts.entries["siena"])
    path.write_text(json.dumps(found))
    return found


def show(title: str, columns: dict[str, Figures]) -> None:
    names = next(iter(columns.values()))
    rows = [[name, *(f"{column.get(name, np.nan):.3g}" for column in columns.values())] for name in names]
    show_table(title, ["Figure", *columns], rows)


def show_curve(options: argparse.Namespace) -> None:
    columns = {}
    for name in [*(f"patients-{count}" for count in CURVE), f"seed-{options.seeds[0]}"]:
        scored = scores_in(options.output / name)
        threshold = figures.threshold_for(scored, BUDGETS[options.model], ["as recorded"])
        columns[name] = figures.at(scored, dict.fromkeys(FOLDS, threshold))
    show("Learning curve, with each threshold chosen on these same seizure-free people", columns)


def show_calibration(options: argparse.Namespace, scored: list[Scored]) -> None:
    """Prints the calibration and the threshold for a model that learns from everyone, and draws the former."""
    events = reliability.candidates(
        [one.decided(1) for one in scored if one.kind in ("siena", "chbmit", "as recorded")]
    )
    slope, offset = reliability.better_calibration(events)
    events[:, 0] = expit(slope * logit(events[:, 0]) + offset)
    reliability.draw(options.output / "reliability.png", events, f"{options.model} on held-out people")
    threshold = expit(slope * logit(figures.threshold_for(scored, BUDGETS[options.model])) + offset)
    used = sl.load_detector(options.output / f"seed-{options.seeds[0]}/fold-0/model.ckpt").model.decoding.calibration
    calibration = f"[{slope * used[0]:.2f},{slope * used[1] + offset:.2f}]"
    print(f"From all three cohorts: model.calibration={calibration} post.threshold={threshold:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("siena", type=Path)
    parser.add_argument("more", type=Path, help="a folder with the cohorts chbmit and onsets")
    parser.add_argument("background", type=Path, help="a folder with the cohorts clinic, rest, task and headset")
    parser.add_argument("icu", type=Path, help="the clips from intensive care, with their findings.tsv")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--model", choices=list(BUDGETS), default="scalp")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to compare one seed with")
    parser.add_argument("--curve", action="store_true", help="also train on 6 and on 12 patients")
    parser.add_argument("--adapting", action="store_true", help="also measure adapt, with the first seed")
    parser.add_argument("--fold", type=int, choices=FOLDS, help="only train and score this fold")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="such as model.most_change=3")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sl.DataWarning)
    cohorts = Cohorts(options.siena, options.more, options.background, options.icu, options.output)
    for fold in FOLDS if options.fold is None else [options.fold]:
        run_fold(cohorts, options, fold)
    if options.fold is not None:
        return

    folders = {f"Seed {seed}": options.output / f"seed-{seed}" for seed in options.seeds}
    by_seed = {name: scores_in(folder) for name, folder in folders.items()}
    scored = [one for of_seed in by_seed.values() for one in of_seed]
    budget = BUDGETS[options.model]
    thresholds = {fold: figures.threshold_for([one for one in scored if one.fold != fold], budget) for fold in FOLDS}
    columns = {name: figures.at(by_seed[name], thresholds) for name in folders}
    if options.model != "live":
        for name, folder in folders.items():
            columns[name] |= of_uses(cohorts, folder, thresholds, adapting=False)
    first = next(iter(folders))
    mean = {name: float(np.mean([column[name] for column in columns.values()])) for name in columns[first]}
    release = {"Release": of_release(options)} if options.release else {}
    levels = ", ".join(f"{level:.3f}" for level in thresholds.values())
    show(f"{options.model} on held-out people, at the thresholds {levels}", {"Mean": mean, **columns, **release})
    if options.curve:
        show_curve(options)
    if options.adapting:
        show("adapt", {first: of_uses(cohorts, folders[first], thresholds, adapting=True)})
    show_calibration(options, scored)


if __name__ == "__main__":
    main()
