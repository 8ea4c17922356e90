"""Every kernel compiles for each GPU, and with older releases of Triton.

The whole matrix takes several minutes for each entry, so `make test-cuda` has only a sample: a few
kernels for AMD, and for the oldest Triton. Its other tests compile each kind of kernel for an H100.
"""

import os
import re

import pytest

from dtcwt_torch._torch.private import RELEASE
from tests.helpers import ROOT, run_python

pytestmark = pytest.mark.cuda
KINDS = {
    "filterbank", "planar", "magnitudes", "norms", "errors", "learnable", "lattice", "copies",
    "pooling", "spreading", "octaves", "band_scattering", "spectral", "undecimated", "dwt", "gain",
    "similarity", "magnitude", "channel_mix", "soft_threshold", "bivariate", "histogram", "halving",
}  # fmt: skip
# Between them, the kernels with most registers, and each way of writing a load or a sum.
SAMPLE = ["DTCWT2d", "DTCWT1d, bfloat16", "BandGain"]


def whole_and_sample(sampled, *others):
    whole = [pytest.param(v, [], marks=pytest.mark.matrix, id=v) for v in (sampled, *others)]
    return [*whole, pytest.param(sampled, SAMPLE, id=f"{sampled}-sample")]


def compiled_kernels(target, cases, **environment):
    printed = run_python("-m", "tests.gpu.compilation", target, *cases, **environment)
    rows = [line.split("\t") for line in printed.splitlines()]
    ending = r"(\dd)?_(analysis|synthesis|forward|backward|gradient|gather|taps|matrix)"
    kinds = {re.match(rf"dtcwt_(\w+?){ending}", kernel)[1] for _, kernel, *_ in rows}
    assert kinds == ({"filterbank", "gain"} if cases else KINDS)
    return rows


@pytest.mark.parametrize(
    ("target", "cases"), whole_and_sample("gfx942", "sm_75", "sm_80", "sm_90", "sm_120")
)
def test_every_kernel_compiles_and_none_spills(target, cases):
    if target == "sm_120" and RELEASE < (2, 14):
        pytest.skip("before Triton 3.8, these GPUs run on convolutions")
    rows = compiled_kernels(target, cases)
    assert [row for row in rows if row[3:] != ["0", "128"]] == []


@pytest.mark.parametrize(("version", "cases"), whole_and_sample("3.5.1", "3.6.0", "3.7.1"))
def test_older_releases_of_triton_compile_the_kernels_and_launch(version, cases):
    folder = ROOT / "build" / f"triton-{version}"
    if not folder.exists():
        pytest.skip("`make test-cuda` installs it")
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    compiled_kernels("sm_90", cases, PYTHONPATH=path)
    code = """
import torch, triton, dtcwt_torch as dt
layer, x = dt.DTCWT2d(2), torch.randn(9, 14, device="cuda")
with dt.backend("triton"):
    print(triton.__version__, (layer.inverse(layer(x)) - x).abs().max().item())
"""
    found, error = run_python("-c", code, PYTHONPATH=path).split()
    assert found == version
    assert float(error) < 1e-5
