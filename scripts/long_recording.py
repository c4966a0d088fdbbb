"""Runs checkpoints over SYNTHETIC recordings of 12 h, each with three seizures, sleep cycles and frequent artefacts.

It shows whether a detector needs seizures to be common. It says nothing about false alarms on real EEG.
"""

import argparse
import sys

import numpy as np

import seizure_lightning as sl
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.console import show_table, track
from seizure_lightning.evaluation import szcore
from seizure_lightning.evaluation.timeline import Timeline
from seizure_lightning.io.annotations.events import Event, seizure_seconds

SECONDS = 12 * 3600
SEIZURES = [Event(4100, 45), Event(17_000, 25), Event(36_000, 80)]  # asleep, awake, asleep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", nargs="+", metavar="MODEL")
    parser.add_argument("--patients", type=int, default=1, help="how many synthetic patients")
    options = parser.parse_args()
    jobs = [(path, sl.load_detector(path), i) for path in options.checkpoints for i in range(options.patients)]
    marked, rows = seizure_seconds(SEIZURES, SECONDS), []
    for path, detector, patient in track(jobs, "Recordings"):
        found = detector.detect(SyntheticRecording("synthetic", [1000, patient], SECONDS, SEIZURES, 256))
        detected = seizure_seconds(found.events, SECONDS)
        hits, false, _ = szcore.count([Timeline(found.scores, marked, [(0, SECONDS)], detected)]).events
        rows.append([path, str(patient), f"{hits:.0f} of 3", f"{false:.0f}", str(np.sum(detected & ~marked))])
    show_table("12 h of synthetic EEG", ["Model", "Patient", "Seizures found", "False alarms", "False seconds"], rows)


if __name__ == "__main__":
    try:
        main()
    except sl.InputError as error:
        sys.exit(f"error: {error}")
