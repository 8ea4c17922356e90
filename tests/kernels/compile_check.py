"""Run by test_triton.py, outside the interpreter: compiles the kernels for one GPU."""

import sys

import torch

from benchmarks.triton_report import PASSES, compiled, default_plan, registers_and_spills
from dtcwt_torch import compat
from dtcwt_torch.kernels.plan import parsed
from dtcwt_torch.kernels.triton import launch

if __name__ == "__main__":
    # Both kernels at both levels in 1D and 2D, and then every other branch and type at least once.
    cases = [
        (default_plan(axes, level, name), (256, 256), torch.float32, PASSES[name][1])
        for axes in (1, 2)
        for level in (1, 2)
        for name in ("forward", "inverse")
    ]
    zero = parsed(compat.DTCWT(mode="zero")._plans[0])
    cases += [
        (default_plan(2, 2, "forward"), (256, 256), torch.float64, False),  # Nearest to a spill.
        (zero, (255, 255), torch.float16, False),
        (zero, (255, 255), torch.float32, True),
        (default_plan(1, 1, "forward", "periodic"), (2**32,), torch.bfloat16, False),
        (default_plan(1, 2, "inverse", "periodic"), (2**32 + 2,), torch.float64, True),
        (default_plan(1, 2, "backward of forward"), (254,), torch.float32, True),
        (default_plan(1, 2, "backward of inverse"), (254,), torch.float64, False),
    ]
    for case in cases:
        binary = compiled(launch.variants(*case)[0], sys.argv[1])
        assert (
            binary.asm["hsaco"] if sys.argv[1] == "gfx942" else registers_and_spills(binary)[1] == 0
        )
        print("compiled")
