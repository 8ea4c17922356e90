"""The operations that run a plan of FIR filter banks, and its adjoint."""

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import dtcwt_torch as dt
from dtcwt_torch.families.fir import joined
from dtcwt_torch.ops.filterbank import FILTERBANK
from tests.helpers import assert_near, noise, tensors
from tests.ops.contract import Contract, both_ways


def plan_of(layer):
    return joined(layer._transform().plans[0], 0, (True,) * layer.levels)


class TestFilterbank(Contract):
    CASES = (
        *both_ways("1D", FILTERBANK, (3, 37), plan_of(dt.DTCWT1d(2)), on_triton="quick"),
        *both_ways("2D", FILTERBANK, (2, 9, 14), plan_of(dt.DTCWT2d(2))),
        *both_ways("3D", FILTERBANK, (2, 3, 4, 5), plan_of(dt.DTCWT3d(1))),
        *both_ways("packet", FILTERBANK, (2, 24), plan_of(dt.PacketDTCWT1d(1))),
        *both_ways(
            "mirrored packet",
            FILTERBANK,
            (2, 9, 40),
            plan_of(dt.PacketDTCWT2d(1, mode="symmetric")),
            on_triton=None,
        ),
    )


def test_the_released_operators_keep_their_form():
    x, plan = noise(2, 9, 14), plan_of(dt.DTCWT2d(2))
    lowpass, *parts = outputs = torch.ops.dtcwt_torch.analyse(x, plan)
    pyramid = dt.DTCWT2d(2)(x)
    assert_near([lowpass, *map(torch.view_as_complex, parts)], pyramid, 0)
    assert_near(
        torch.ops.dtcwt_torch.synthesise(outputs, plan, [9, 14]), dt.DTCWT2d(2).adjoint(pyramid), 0
    )


@pytest.mark.skipif("native" not in dt.available_backends(), reason="needs a kernel")
def test_the_flops_of_a_level_are_those_of_its_taps():
    with FlopCounterMode(display=False) as counter:
        dt.DTCWT2d(1, "near_sym_a")(noise(3, 16, 16))
    # Filters of 5 and 7 taps at every sample: once down the image, and across both results.
    assert counter.get_total_flops() == 2 * (5 + 7) * (1 + 2) * 3 * 16 * 16


def test_compiled_code_follows_a_change_of_filter_object():
    def function(x, qshift):
        return dt.functional.dtcwt1d(x, 2, qshift=qshift).highpasses[1]

    torch.compiler.reset()
    compiled, x = torch.compile(function, fullgraph=True, backend="eager"), noise(2, 32)
    for name in ("qshift_b", "qshift_c"):
        assert_near(compiled(x, dt.filters.qshift(name)), function(x, name), 1e-13)


@pytest.mark.parametrize("dynamic", [False, True])
def test_compiles_to_one_graph(device, dynamic):
    forward, inverse = dt.DTCWT2d(3, skip_levels=1), dt.IDTCWT2d()
    other = dt.filters.qshift("qshift_b")

    def function(x):
        pyramid = forward(x)
        rows = dt.functional.dtcwt1d(x, 2, qshift=other)
        return [*tensors(pyramid), inverse(pyramid), *tensors(rows)]

    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, dynamic=dynamic, backend="aot_eager")
    for shape in [(2, 19, 22), (3, 16, 21)]:
        x = noise(*shape, device=device).requires_grad_()
        actual, expected = compiled(x), function(x)
        assert_near(actual, expected, 1e-13)
        gradients = [torch.autograd.grad(y, x, [t.detach() for t in y]) for y in (actual, expected)]
        assert_near(*gradients, 1e-12)
