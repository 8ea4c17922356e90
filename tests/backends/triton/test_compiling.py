"""Every kernel compiles for each GPU, and with older releases of Triton."""

import pytest

from dtcwt_torch._torch.private import RELEASE
from tests.backends.triton.helpers import needs_stand_in
from tests.helpers import ROOT, run_python


def compiled_kernels(target, *left_out, **environment):
    printed = run_python("-m", "tests.gpu.compilation", target, *left_out, **environment)
    rows = [line.split("\t") for line in printed.splitlines()]
    kinds = {
        "stagekernel",
        "tapgradient",
        "lattice",
        "copying",
        "cropping",
        "picking",
        "placing",
        "spreading",
        "norms",
        "unfolding",
        "gain",
        "similarity",
        "similaritygradient",
        "pooling",
        "folding",
        "magnitude",
        "mixing",
        "matrixgradient",
        "rule",
        "undecimated",
        "shares",
        "dwtlevel",
        "halving",
    }
    assert {kernel.removeprefix("dtcwt_") for _, kernel, *_ in rows} == kinds
    return rows


@pytest.mark.parametrize("target", ["sm_75", "sm_80", "sm_90", "sm_120", "gfx942"])
@pytest.mark.slow
def test_every_kernel_compiles_and_none_spills(target):
    if target == "sm_120" and RELEASE < (2, 14):
        pytest.skip("before Triton 3.8, these GPUs run on convolutions")
    rows = compiled_kernels(target)
    assert [row for row in rows if row[3:] != ["0", "128"]] == []


@needs_stand_in
@pytest.mark.parametrize("version", ["3.5.1", "3.7.1"])
@pytest.mark.slow
def test_older_releases_of_triton_compile_every_kind_of_kernel_and_launch(version):
    folder = ROOT / "build" / f"triton-{version}"
    if not folder.exists():
        pytest.skip("`make test-slow` installs it")
    compiled_kernels(
        "sm_80",
        "DTCWT3d",
        "Scattering2d",
        "DTCWT2d, float64",
        "PacketDTCWT2d",
        "longer",
        PYTHONPATH=str(folder),
    )
    code = """
import torch, dtcwt_torch as dt
from tests.gpu import stand_in
stand_in()  # First, or Triton is imported as an interpreter.
import triton
layer, x = dt.DTCWT2d(2), torch.randn(9, 14)
with dt.backend("triton"):
    print(triton.__version__, (layer.inverse(layer(x)) - x).abs().max().item())
"""
    found, error = run_python("-c", code, PYTHONPATH=str(folder)).split()
    assert found == version
    assert float(error) < 1e-5
