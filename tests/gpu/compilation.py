"""Compiles every kernel for a GPU that is not there, and lists its registers.

python -m tests.gpu.mock -m tests.gpu.compilation sm_90 [CASE ...]
"""

import re
import subprocess
import sys
import tempfile

import torch

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.backends.triton import binaries, program
from dtcwt_torch_cli import check

# The kernels that need most registers.
LONGER = [
    check.Case(
        "longer", lambda: check._forward_and_inverse(dt.DTCWT2d(2, "near_sym_b", "qshift_d"))
    ),
    check.Case("longer", lambda: dt.DTCWT2d(2, qshift=dt.LearnableQShift("qshift_b"))),
    check.Case("longer", lambda: dt.Scattering2d(3, log=True, oversampling=1)),
    check.Case("longer", compat.ScatLayerj2),
]


def compile_only_for(name):
    """Compile for the named GPU from now on, and make launches do nothing.

    Returns a list that collects each binary as it is compiled.
    """
    from triton.backends.compiler import GPUTarget

    is_amd = name.startswith("gfx")
    target = GPUTarget("hip", name, 64) if is_amd else GPUTarget("cuda", int(name[3:]), 32)
    binaries._target = lambda: target
    compiled = []

    def launcher(binary, _blocks):
        compiled.extend({binary} - set(compiled))
        return lambda *_: None

    binaries.Binary.launcher, binaries.Binary._load = launcher, lambda _: None
    return compiled


def registers_and_spills(binary):
    """Return the registers that a thread uses, and the bytes that it spills to memory."""
    import triton

    code = binary.compiled.asm
    if "amdgcn" in code:
        fields, listing = (r"\.vgpr_count: +", r"\.private_segment_fixed_size: +"), code["amdgcn"]
    else:
        with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
            file.write(code["cubin"])
            file.flush()
            command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
            fields, listing = ("REG:", "STACK:"), subprocess.check_output(command, text=True)
    return [int(re.search(rf"{field}(\d+)", listing)[1]) for field in fields]


def print_binaries(compiled, case):
    """Check each binary, and print its case, kernel, registers, spills and threads per block."""
    for binary in compiled:
        metadata = binary.compiled.metadata
        # On AMD this marks a binary that is right only for storages under 2 GB.
        assert "tt.pointer_range" not in binary.compiled.asm["ttir"]
        # Without atomics, results cannot depend on the order in which threads run.
        assert "tt.atomic" not in binary.compiled.asm["ttir"]
        # Shuffles must stay in registers. Only the adjoint of padding needs a block's maximum.
        assert metadata.shared == 0 or metadata.name.startswith("dtcwt_copies")
        threads = metadata.num_warps * metadata.target.warp_size
        print(case, metadata.name, *registers_and_spills(binary), threads, sep="\t", flush=True)


if __name__ == "__main__":
    compiled = compile_only_for(sys.argv[1])
    check._SHAPES = {1: (1, 3, 64), 2: (1, 3, 16, 16), 3: (8, 8, 8)}
    for case in check.CASES + LONGER * sys.argv[1].startswith(("sm_80", "sm_90")):
        if sys.argv[2:] and case.name not in sys.argv[2:]:
            continue
        before = len(compiled)
        outcome = check.outcome(case, torch.device("cuda"), "triton", timed=False)
        assert not outcome.problem, outcome.problem
        print_binaries(compiled[before:], case.name)
    before, program._MOST_VALUES_FOR_32_BITS = len(compiled), 0
    with dt.backend("triton"):
        dt.IDTCWT2d()(dt.DTCWT2d(2)(torch.zeros(9, 9, device="cuda")))
    print_binaries(compiled[before:], "64-bit offsets")
