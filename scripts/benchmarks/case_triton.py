"""The Triton kernel, compiled ahead of time without a GPU: registers a thread, and bytes of spills"""

import itertools
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from benchmarks.common import Row, Setup
from seizure_lightning.ops.smm.gpu import launch, solver

_POINTERS = {"samples": "*fp32", "starts": "*i64", "ranks": "*i64", "matrices": "*fp64", "results": "*fp64"}


def compile_for(architecture: int, size: int, dtype: torch.dtype) -> tuple[int, int, str]:
    """Returns the registers, the bytes of spill stores, and the PTX of one variant of the kernel."""
    constants = {"DTYPE": launch.DTYPES[dtype], "SIZE": size, "TILE": launch.GPU_TILE}
    parameters = solver.fit_window.params
    signature = {parameter.name: _POINTERS.get(parameter.name, parameter.annotation) for parameter in parameters}
    aligned = [parameter.num for parameter in parameters if parameter.name in _POINTERS.keys() - {"samples"}]
    source = ASTSource(solver.fit_window, signature, constants, {(num,): [["tt.divisibility", 16]] for num in aligned})
    options = {"num_warps": launch.WARPS[size], "num_stages": 1}
    ptx = triton.compile(source, GPUTarget("cuda", architecture, 32), options).asm["ptx"]
    target = re.search(r"\.target (\w+)", ptx)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [triton.knobs.nvidia.ptxas.path, "--verbose", f"--gpu-name={target}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return int(re.search(r"(\d+) registers", report)[1]), int(re.search(r"(\d+) bytes spill stores", report)[1]), ptx


def run(setup: Setup) -> Iterator[Row]:
    for architecture, size, dtype in itertools.product((80, 90), launch.WARPS, launch.DTYPES):
        registers, spills, _ = compile_for(architecture, size, dtype)
        yield Row(f"sm_{architecture}, up to {size} channels, {dtype}", f"{registers} registers, {spills} B spilled")
