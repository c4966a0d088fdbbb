"""The Triton kernels, counted and not timed: registers a thread / bytes of spills / kB of shared memory"""

import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.common import RELEASE, Row, Setup, unpack_release
from benchmarks.compiled import KERNELS, compile_for, instructions_for_sample, windows_at_once
from seizure_lightning.ops.smm.gpu import launch

_SHARED_BYTES = {80: 164 << 10, 89: 100 << 10, 90: 228 << 10}  # of a multiprocessor, by the architecture
_THE_RELEASE = """
import sys, torch
from benchmarks.compiled import *
kernel = compile_for("fit", int(sys.argv[1]), 32, torch.float32)
print(instructions_for_sample(kernel), windows_at_once(kernel, int(sys.argv[2])))
"""


def _against_release(folder: Path) -> Iterator[Row]:
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    for architecture, shared in _SHARED_BYTES.items():
        command = [sys.executable, "-c", _THE_RELEASE, str(architecture), str(shared)]
        instructions, windows = map(float, subprocess.check_output(command, cwd=folder, env=environment).split())
        kernel = compile_for("fit", architecture, 32, torch.float32)
        ours = instructions_for_sample(kernel)
        what = f"sm_{architecture}, 19 channels, against 0.3.0: instructions for a sample in an iteration"
        yield Row(what, f"{ours:.0f}", f"{instructions:.0f}", f"{ours / instructions:.2f}x")
        yield Row("  windows on a multiprocessor", str(windows_at_once(kernel, shared)), f"{windows:.0f}")


def run(setup: Setup) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        if unpack_release(Path(folder), RELEASE):
            yield from _against_release(Path(folder))
    for architecture, size, dtype in itertools.product(_SHARED_BYTES, launch.SHAPES, [torch.float32, torch.float64]):
        compiled = {name: compile_for(name, architecture, size, dtype) for name in KERNELS}
        figures = [f"{name} {one.registers}/{one.spills}/{one.shared >> 10}" for name, one in compiled.items()]
        yield Row(f"sm_{architecture}, up to {size} channels, {dtype}", ", ".join(figures))
