"""What a GPU would be asked for, against the torch form fed one block at a time; counted on the CPU, not timed"""

from collections import Counter
from collections.abc import Iterator
from unittest import mock

import torch

from benchmarks.common import Row, Setup
from benchmarks.counting import as_on_a_gpu
from seizure_lightning import fit_smm
from seizure_lightning.cohort.synthetic import SyntheticRecording
from seizure_lightning.features import block
from seizure_lightning.features.legmm import LogEuclidean
from seizure_lightning.features.multiband import Multiband
from seizure_lightning.features.windows import WindowFeatures
from seizure_lightning.ops.filters import BANDS

_HOUR = 3600
_EXTRACTORS = {"smm": WindowFeatures(), "multiband": Multiband(), "legmm": LogEuclidean(focal=["C3", "Cz", "C4"])}


def _rows(what: str, ours: Counter[str], plain: Counter[str], parts: int = 1) -> Iterator[Row]:
    for name in ("launches", "syncs"):
        ratio = f"{plain[name] / ours[name]:.1f}x fewer"
        yield Row(f"{what}: {name}", f"{ours[name] / parts:.1f}", f"{plain[name] / parts:.0f}", ratio)
    if ours["windows"] > plain["windows"]:
        yield Row("  windows in its largest fit", str(ours["windows"]), str(plain["windows"]))


def run(setup: Setup) -> Iterator[Row]:
    x = torch.cat(setup.signals(BANDS["gamma"]), 1)[:, : 1014 * setup.rate].cpu()
    with as_on_a_gpu("triton") as ours:
        fit_smm(x, 15 * setup.rate, setup.rate)
    with as_on_a_gpu("torch") as plain:
        fit_smm(x, 15 * setup.rate, setup.rate)
    yield from _rows("fit_smm, 1,000 gamma windows", ours, plain)

    recording = SyntheticRecording("synthetic", [1], _HOUR, [], 256)
    for name, extractor in _EXTRACTORS.items():
        extractor = extractor.resolve_for([recording])
        with as_on_a_gpu("triton") as ours:
            list(extractor.stream(recording, torch.device("cpu")))
        with as_on_a_gpu("torch") as plain, mock.patch.object(block, "batch_bytes", return_value=0):
            list(extractor.stream(recording, torch.device("cpu")))
        yield from _rows(f"features={name}, 5 min of a synthetic hour", ours, plain, _HOUR // extractor.block)
