"""Compiles the Triton kernels ahead of time, and counts their memory traffic. It needs no GPU.

python -m benchmarks.triton_report                       registers and spills
TRITON_INTERPRET=1 python -m benchmarks.triton_report    launches and bytes
"""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from dtcwt_torch.kernels.plan import parsed
from dtcwt_torch.kernels.triton import launch
from dtcwt_torch.transforms.kingsbury import Kingsbury

from .report import print_header, print_row

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
POINTERS = {
    torch.float16: "*fp16",
    torch.bfloat16: "*bf16",
    torch.float32: "*fp32",
    torch.float64: "*fp64",
}
# Each pass: whether it has the synthesis taps, and whether it is the adjoint.
PASSES = {
    "forward": (False, False),
    "inverse": (True, True),
    "backward of forward": (False, True),
    "backward of inverse": (True, False),
}


def default_plan(axes: int, level: int, name: str, mode: str = "symmetric") -> Any:
    return parsed(Kingsbury(axes, "near_sym_a", "qshift_a", mode).plans[PASSES[name][0]][level - 1])


def compiled(variant: launch.Variant, target: str) -> Any:
    kernel, wide = variant.kernel(), torch.promote_types(variant.dtype, torch.float32)
    places, constants = len(variant.recipe.places), variant.constants()
    types = [POINTERS[variant.dtype], (POINTERS[wide],) * places, *["i64"] * 6]
    signature = dict(zip(kernel.arg_names, types + ["constexpr"] * len(constants), strict=True))
    aligned = {path: [["tt.divisibility", 16]] for path in [(0,), *[(1, j) for j in range(places)]]}
    values = dict(zip(kernel.arg_names[len(types) :], constants, strict=True))
    source = ASTSource(kernel, signature, values, aligned)
    return triton.compile(
        source, TARGETS[target], variant.options(TARGETS[target].backend == "hip")
    )


def registers_and_spills(binary: Any) -> tuple[int, int]:
    """Registers a thread, and bytes spilled, as ptxas reports them."""
    ptx = binary.asm["ptx"]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "kernel.ptx")
        source.write_text(ptx)
        arch = re.findall(r"\.target (\w+)", ptx)[0]
        command = [
            triton.knobs.nvidia.ptxas.path,
            "-v",
            f"--gpu-name={arch}",
            source,
            "-o",
            f"{source}.o",
        ]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    spills = sum(map(int, re.findall(r"(\d+) bytes spill (?:stores|loads)", log)))
    return int(re.findall(r"Used (\d+) registers", log)[0]), spills


def print_registers() -> None:
    columns = [
        (dtype, target) for dtype in (torch.float32, torch.float64) for target in ("sm_80", "sm_90")
    ]
    print_header(
        "Registers (bytes spilled)", "Axes", "Level", "Pass", *[f"{d}, {t}" for d, t in columns]
    )
    for axes, level, name in [(a, j, n) for a in (2, 1) for j in (1, 2) for n in PASSES]:
        cells = []
        for dtype, target in columns:
            (variant,) = launch.variants(
                default_plan(axes, level, name), (256, 256), dtype, PASSES[name][1]
            )
            cells.append("{} ({})".format(*registers_and_spills(compiled(variant, target))))
        print_row(str(axes), str(level), name, *cells)


def print_traffic() -> None:
    """A block's loads are counted once each, as its L1 would fetch them, with no sharing in L2."""
    from triton.runtime.interpreter import interpreter_builder as builder

    loads: dict[Any, list[np.ndarray]] = {}
    stored, launches = [], []
    load, store, start = builder.create_masked_load, builder.create_masked_store, launch._launch

    def counting_load(pointers: Any, mask: Any, *rest: Any) -> Any:
        loads.setdefault(builder.grid_idx, []).append(pointers.data[mask.data])
        return load(pointers, mask, *rest)

    builder.create_masked_load = counting_load
    builder.create_masked_store = lambda p, v, mask, *rest: (
        stored.append(mask.data.sum()) or store(p, v, mask, *rest)
    )
    launch._launch = lambda *args: launches.append(1) or start(*args)
    # One plane, with the strips that a large batch gets.
    launch._ENOUGH_THREADS = 1
    columns = (
        "Launches",
        "Read, KiB",
        "Least",
        "Written, KiB",
        "Least",
        "Values loaded for each stored",
    )
    print_header("Traffic for one float32 plane", "Input", "Level", "Pass", *columns)
    for size, level, name in [
        (s, j, n) for s in ((256, 256), (4096,)) for j in (1, 2) for n in list(PASSES)[:2]
    ]:
        plan, x = default_plan(len(size), level, name), torch.zeros(size)
        outputs = [torch.zeros(shape) for shape in plan.output_shapes(size)]
        for record in (loads, stored, launches):
            record.clear()
        launch.synthesise(plan, outputs, size) if name == "inverse" else launch.analyse(plan, x)
        least = [x.numel(), sum(t.numel() for t in outputs)][:: -1 if name == "inverse" else 1]
        every = [np.concatenate(block) for block in loads.values()]
        read = sum(len(np.unique(block)) for block in every)
        sizes = [f"{n / 256:.0f}" for n in (read, least[0], sum(stored), least[1])]
        ratio = f"{sum(map(len, every)) / sum(stored):.1f}"
        print_row("×".join(map(str, size)), str(level), name, str(len(launches)), *sizes, ratio)


if __name__ == "__main__":
    print_traffic() if launch.interpreting() else print_registers()
