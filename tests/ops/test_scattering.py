"""The operation that runs a graph of plans joined by magnitudes."""

import math

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.algorithms import scattering
from dtcwt_torch.compat import _scattering
from dtcwt_torch.families.fir import _magnitudes_graph, _norms_graph
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.scattering import SCATTERING
from tests.helpers import MODES, assert_near, noise
from tests.ops.contract import Case, Contract
from tests.ops.test_filterbank import plan_of


def scatters(layer, order, log_offset=0.0, mirrors=False, oversampling=0):
    transform, strides = layer._transform(), layer.description.strides
    plans, wavelet = transform.scattering_plans()
    options = (order, log_offset, mirrors, oversampling, 0.0, wavelet)
    return (scattering._graph(plans, strides, transform.real, *options),)


def measures(layer, norms):
    plan = plan_of(layer)
    return (_norms_graph(plan, True, False) if norms else _magnitudes_graph(plan, False),)


class TestScattering(Contract):
    CASES = (
        Case("1D", SCATTERING, [(3, 31)], scatters(dt.DTCWT1d(2), 2, 0.5), on_triton="quick"),
        Case(
            "oversampled",
            SCATTERING,
            [(2, 21)],
            scatters(dt.DTCWT1d(2), 2, 0.5, True, 1),
            on_triton="quick",
        ),
        Case("norms", SCATTERING, [(3, 21)], measures(dt.DTCWT1d(2), True), on_triton="quick"),
        Case("2D", SCATTERING, [(2, 13, 10)], scatters(dt.DTCWT2d(2), 2, 0.5, True, 1)),
        Case("pooled as it is made", SCATTERING, [(2, 16, 32)], scatters(dt.DTCWT2d(4), 2, 0.5)),
        Case(
            "oversampled 3D", SCATTERING, [(2, 3, 4, 5)], scatters(dt.DTCWT3d(2), 1, 0.5, False, 1)
        ),
        Case(
            "by FFT",
            SCATTERING,
            [(2, 22, 40)],
            scatters(dt.FourierDTCWT2d(2), 2, 0.5, True, 1),
            on_triton=None,
        ),
        Case("3D", SCATTERING, [(2, 4, 4, 6)], scatters(dt.DTCWT3d(1), 1)),
        Case("magnitudes", SCATTERING, [(2, 21)], measures(dt.DTCWT1d(2), False)),
        Case(
            "compat",
            SCATTERING,
            [(2, 2, 8, 16)],
            (_scattering._graph(compat.ScatLayerj2()._plans, 2, 0.01),),
        ),
    )


def test_an_offset_too_small_for_the_kernels_logarithm_goes_to_the_reference(native_build):
    with log.recorded() as runs:
        y = dt.Scattering1d(1, log=True, log_offset=1e-40)(torch.zeros(1, 8))
    assert runs[0] == ("scattering", "reference", "its log_offset is tiny")
    assert y[1].tolist() == pytest.approx([math.log(1e-40)] * 4, rel=1e-4)


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(1, 8, 8), (17, 16, 24), (1, 248, 136), (3, 72, 296)])
def test_its_own_ffts_give_what_the_transforms_bands_do(native_build, shape, mode):
    transform, x = dt.FourierDTCWT2d(3, mode=mode), noise(*shape).requires_grad_()
    with log.recorded() as runs:
        found = dt.Scattering2d(3, transform=transform)(x)
    assert [run.by for run in runs] == ["native"]
    expected = scattering._scatter(transform._transform(), x, 8, 2)
    given = noise(*found.shape, seed=1)
    assert_near(found, expected.reshape(found.shape), 1e-12)
    gradients = [torch.autograd.grad(y, x, given.view_as(y))[0] for y in (found, expected)]
    assert_near(*gradients, 1e-10)
