"""The Triton kernels, compiled without a GPU. This runs with the package of 0.3.0 too."""

import math
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from seizure_lightning.ops.smm.gpu import derivatives, launch, solver

KERNELS = {"fit": solver.fit_window, "curvature": derivatives.curvature, "pull": derivatives.pull}
_TYPES = {torch.float32: "*fp32", torch.float64: "*fp64"}
_POINTERS = {"samples": "*fp32", "starts": "*i64", "ranks": "*i64", "chosen": "*i32", "results": "*fp64"}
_REGISTERS_OF_A_MULTIPROCESSOR = 65536
_BYTES = 16  # of an instruction
_LONGEST_PASS = 3000  # instructions; a longer loop is the iteration itself


class Compiled(NamedTuple):
    registers: int
    spills: int
    shared: int
    ptx: str
    machine_code: str
    warps: int
    tile: int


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
        command = [triton.knobs.nvidia.ptxas.path, "--verbose", f"--gpu-name={target}", "kernel.ptx", "-o", "kernel"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
        code = subprocess.check_output(
            [triton.knobs.nvidia.cuobjdump.path, "-sass", "kernel"], cwd=folder, text=True, stderr=subprocess.DEVNULL
        )
    registers, spills = (int(re.search(rf"(\d+) {what}", report)[1]) for what in ("registers", "bytes spill stores"))
    return Compiled(registers, spills, binary.metadata.shared, ptx, code, options["num_warps"], constants["TILE"])


def windows_at_once(kernel: Compiled, shared_bytes: int) -> int:
    """The programs that fit a multiprocessor with so much shared memory. Each takes 1 kB more than it asks for."""
    by_registers = _REGISTERS_OF_A_MULTIPROCESSOR // (32 * kernel.warps * math.ceil(kernel.registers / 8) * 8)
    return min(by_registers, shared_bytes // (kernel.shared + 1024))


def instructions_for_sample(kernel: Compiled) -> float:
    """The warps' instructions for one sample of 17 to 32 channels, in the loops that whiten it in one iteration.

    The first such loop only finds a start. The loop over the channels within each runs twice.
    """
    lines = {int(at, 16): text for at, text in re.findall(r"/\*([0-9a-f]{4,5})\*/\s+(.*?);", kernel.machine_code)}
    jumps = [(re.search(r"BRA.*0x([0-9a-f]+)", text), at) for at, text in lines.items()]
    loops = [range(int(jump[1], 16), at + _BYTES, _BYTES) for jump, at in jumps if jump]

    def multiplies(loop: range) -> bool:
        body = " ".join(lines[at] for at in loop)
        return "LDG" in body and ("HMMA" in body or body.count("FFMA") >= 64) and len(loop) < _LONGEST_PASS

    loops = list(filter(multiplies, loops))

    def around(loop: range) -> list[range]:
        return [other for other in loops if loop[0] in other[1:] and loop[-1] in other]

    innermost = [loop for loop in loops if not any(loop in around(other) for other in loops)]
    lengths = [len(loop) + min(map(len, around(loop))) for loop in innermost if around(loop)]
    return sum(lengths[1:]) * kernel.warps / kernel.tile
