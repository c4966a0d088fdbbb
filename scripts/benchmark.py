"""Speed and memory, as ratios to a peer measured in the same run. Needs the `dev` extra."""

import argparse
import importlib
import os
import platform
import sys
import warnings
from pathlib import Path

import torch
from benchmarks.common import Setup

from seizure_lightning.console import say, show_table
from seizure_lightning.devices import pick_device
from seizure_lightning.errors import InputError

CASES = sorted(path.stem.removeprefix("case_") for path in Path(__file__).with_name("benchmarks").glob("case_*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--data", type=Path, help="a cohort to take windows from; without one they are synthetic")
    parser.add_argument("--device", default="cpu", help="cpu or cuda; the peers always run on the CPU")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    if options.data is None and (shared := os.environ.get("SEIZURE_LIGHTNING_TEST_DATA")):
        options.data = Path(shared, "data", "siena")
    warnings.simplefilter("ignore")
    setup = Setup(options.data, pick_device(options.device))
    where = torch.cuda.get_device_name(setup.device) if setup.device.type == "cuda" else platform.machine()
    print(f"torch {torch.__version__} on {where}, {torch.get_num_threads()} threads; EEG: {setup.cohort.name}")
    for case in options.cases or CASES:
        say(f"Measuring {case} ...")
        module = importlib.import_module(f"benchmarks.case_{case}")
        show_table(module.__doc__, ["What", "Ours", "Peer", "Ratio", "Accuracy"], list(module.run(setup)))


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
