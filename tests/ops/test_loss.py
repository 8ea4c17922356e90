"""The operation behind `WaveletLoss`."""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.filterbank.loss import LOSS
from tests.helpers import noise
from tests.ops.contract import Case, Contract
from tests.ops.test_filterbank import plan_of


class Masked(Case):
    """Its masks are corners of the first signal, since they need no gradient."""

    def arguments(self, inputs):
        x = inputs[0].detach().abs()
        return [*inputs, *[x[:, :rows, :columns] for rows, columns in ((6, 8), (5, 7), (3, 4))]]


def case(label, layer, shape, signals, p, real=False, kind=Case, **options):
    settings = (plan_of(layer), (0.5, 2.0, 1.0)[: layer.levels + 1], p, real, signals)
    return kind(label, LOSS, [shape] * signals, settings, **options)


class TestLoss(Contract):
    CASES = (
        case("1D", dt.DTCWT1d(2), (3, 37), 2, 1, on_triton="quick"),
        case("2D, one signal", dt.DTCWT2d(1), (2, 9, 14), 1, 2),
        case("masked", dt.DTCWT2d(2), (2, 9, 14), 2, 1, kind=Masked),
        case("3D", dt.DTCWT3d(1), (2, 4, 4, 6), 2, 2),
        case("real", dt.PacketDTCWT1d(1), (2, 24), 2, 1, real=True),
    )


def _gradients(loss, x, target, both):
    inputs = [x.clone().requires_grad_(), target.clone().requires_grad_(both)]
    return torch.stack(torch.autograd.grad(loss(*inputs), inputs[: 1 + both]))


@pytest.mark.parametrize(
    ("transform", "shape", "dtype"),
    [
        (dt.DTCWT1d(2), (3, 200), torch.float32),
        pytest.param(dt.DTCWT1d(2), (3, 200), torch.float64, marks=pytest.mark.slow),
        pytest.param(dt.DTCWT2d(), (3, 48, 64), torch.float32, marks=pytest.mark.slow),
        pytest.param(dt.DTCWT3d(1), (2, 6, 6, 24), torch.float32, marks=pytest.mark.slow),
        pytest.param(dt.PacketDTCWT1d(1), (3, 200), torch.float32, marks=pytest.mark.slow),
        pytest.param(dt.FourierDTCWT1d(2, "db2"), (3, 200), torch.float32, marks=pytest.mark.slow),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, torch.nn.Module) else "",
)
@pytest.mark.parametrize("both", [False, True])
def test_equal_planes_have_no_gradient_and_a_patch_only_its_own(
    fast_backend, transform, shape, dtype, both
):
    loss, x = dt.WaveletLoss(transform), noise(*shape, dtype=dtype, device=fast_backend)
    target = x.clone()
    target[0, ..., 8:14] = noise(*shape[1:-1], 6, seed=1)
    with log.recorded() as runs:
        assert not _gradients(loss, x, x, both).any()
        found = _gradients(loss, x, target, both)
    assert {run.by for run in runs if run.operation != "magnitude"} in ({"native"}, {"triton"})
    assert found[:, 0].any()
    assert not found[:, 1:].any()
    if isinstance(transform, dt.FourierDTCWT1d):
        return  # An FFT spreads its rounding over the plane, on every backend.
    with dt.backend("torch"):
        expected = _gradients(loss, x, target, both)
    assert (found - expected).norm() < 1e-4 * expected.norm()
