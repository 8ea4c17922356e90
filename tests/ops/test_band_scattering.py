"""The operation behind the later orders of scattering with `per_octave`.

It has a kernel only for Triton, so it takes only some of the contract's tests.
"""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.algorithms.scattering import _roots
from dtcwt_torch.ops.scattering.band_scattering import BAND_SCATTERING
from dtcwt_torch.ops.scattering.octaves.wavelets import groups
from tests.ops.contract import Case, Contract


def case(levels, order, per_octave, log_offset):
    plans, window = dt.DTCWT1d()._transform().fixed_plans(), 2**levels
    shapes = [(2, bands, 5 * window // stride, 2) for stride, bands in groups(levels, per_octave)]
    roots = _roots(plans, levels, order, per_octave, window, log_offset)
    return Case("", BAND_SCATTERING, shapes, (roots,), (3,))


@pytest.mark.parametrize("case", [case(3, 2, 2, 0.0), case(3, 1, 4, 0.5), case(5, 3, 4, 0.5)])
@pytest.mark.parametrize(
    "test", [Contract.test_values_and_gradients, Contract.test_compiled_code_runs_the_kernels]
)
@pytest.mark.cuda
def test_on_triton(triton, test, case):
    with dt.backend("triton"):
        test(Contract(), "cuda", case)


@pytest.mark.slow
def test_opcheck():
    own = case(3, 2, 2, 0.5)
    inputs = [x.requires_grad_() for x in own.inputs()]
    arguments = own.op.operator.arguments(inputs, own.settings, own.size)
    assert set(torch.library.opcheck(own.op.operator.overload, arguments).values()) == {"SUCCESS"}
