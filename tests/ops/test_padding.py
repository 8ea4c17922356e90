"""The operation that pads a signal with its mirror image or with zeros."""

import numpy as np
import pytest

from dtcwt_torch.ops.common.padding import PADDING, padded
from tests.helpers import noise, threads
from tests.ops.contract import Contract, both_ways


class TestPadding(Contract):
    CASES = (
        *both_ways("mirrored often", PADDING, (3, 2, 5), "symmetric", ((12, 0),), 32),
        *both_ways("2D", PADDING, (3, 5, 19), "symmetric", ((0, 3), (4, 1)), 1, on_triton="quick"),
        *both_ways("zeros, 3D", PADDING, (2, 3, 8, 5), "zeros", ((1, 0), (0, 0), (2, 1)), 4),
    )


@pytest.mark.parametrize(("border", "mode"), [("symmetric", "symmetric"), ("zeros", "constant")])
@pytest.mark.parametrize("margins", [((0, 13),), ((0, 4), (3, 4)), ((2, 3), (0, 0), (9, 1))])
def test_the_values_are_numpys_and_the_adjoint_is_exact(every_build, border, mode, margins):
    x = noise(2, 5, 3, 6, device=every_build)
    y = padded(x, border, margins)
    assert np.array_equal(
        y.cpu(), np.pad(x.cpu(), [(0, 0)] * (4 - len(margins)) + [*margins], mode)
    )
    given = noise(*y.shape, seed=1, device=every_build)
    back = PADDING.synthesise([given], x.shape[-len(margins) :], border, margins, 1)
    assert (x * back).sum().item() == pytest.approx((y * given).sum().item())


@pytest.mark.kernels
def test_threads_share_one_large_plane(native_build):
    x, margins = noise(301, 203), ((5, 9), (2, 7))
    with threads(2):
        y = padded(x, "symmetric", margins)
        back = PADDING.synthesise([y], x.shape, "symmetric", margins, 1)
    assert np.array_equal(y, np.pad(x, margins, "symmetric"))
    assert np.allclose(back, PADDING.reference.synthesise([y], x.shape, "symmetric", margins, 1))
