"""The Triton kernels, compiled without a GPU: registers a thread / bytes of spills / kB of shared memory"""

import itertools
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from benchmarks.common import Row, Setup
from seizure_lightning.ops.smm.gpu import derivatives, launch, solver

KERNELS = {"fit": solver.fit_window, "curvature": derivatives.curvature, "pull": derivatives.pull}
_TYPES = {torch.float32: "*fp32", torch.float64: "*fp64"}
_POINTERS = {"samples": "*fp32", "starts": "*i64", "ranks": "*i64", "chosen": "*i32", "results": "*fp64"}


class Compiled(NamedTuple):
    registers: int
    spills: int
    shared: int
    ptx: str


def compile_for(name: str, architecture: int, size: int, dtype: torch.dtype) -> Compiled:
    """Compiles one variant of a kernel."""
    kernel = KERNELS[name]
    pointers = _POINTERS | dict.fromkeys(["matrices", "whitening", "distances", "shifts", "out"], _TYPES[dtype])
    options = launch.options(size)
    constants = {key: options.pop(key) for key in ("SIZE", "TILE")}
    if name == "fit":
        pointers["matrices"] = "*fp64"
        constants["BLOCK"] = launch.GPU_BLOCK
    signature = {parameter.name: pointers.get(parameter.name, parameter.annotation) for parameter in kernel.params}
    aligned = [parameter.num for parameter in kernel.params if parameter.name in pointers.keys() - {"samples"}]
    source = ASTSource(kernel, signature, constants, {(num,): [["tt.divisibility", 16]] for num in aligned})
    binary = triton.compile(source, GPUTarget("cuda", architecture, 32), options)
    ptx = binary.asm["ptx"]
    target = re.search(r"\.target (\w+)", ptx)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [triton.knobs.nvidia.ptxas.path, "--verbose", f"--gpu-name={target}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    registers, spills = (int(re.search(rf"(\d+) {what}", report)[1]) for what in ("registers", "bytes spill stores"))
    return Compiled(registers, spills, binary.metadata.shared, ptx)


def run(setup: Setup) -> Iterator[Row]:
    for architecture, size, dtype in itertools.product((75, 80, 90), launch.SHAPES, _TYPES):
        compiled = {name: compile_for(name, architecture, size, dtype) for name in KERNELS}
        figures = [f"{name} {one.registers}/{one.spills}/{one.shared >> 10}" for name, one in compiled.items()]
        yield Row(f"sm_{architecture}, up to {size} channels, {dtype}", ", ".join(figures))
