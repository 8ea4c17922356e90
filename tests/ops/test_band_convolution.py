"""The operation behind `BandConv`."""

import pytest
import torch

from dtcwt_torch.ops.bandwise.band_convolution import BAND_CONVOLUTION
from tests.helpers import assert_near, noise
from tests.ops.contract import Case, Contract


def case(label, parts, outputs, width):
    kernels = (parts[2], outputs, parts[1], *[width] * (len(parts) - 3), 2)
    return Case(label, BAND_CONVOLUTION, [(*parts, 2), kernels], on_triton=None)


class TestBandConvolution(Contract):
    CASES = (
        case("1D", (3, 2, 1, 41), 4, 5),
        case("2D, in several chunks", (3, 3, 2, 19, 37), 3, 3),
        case("wider than the band", (2, 1, 6, 2, 3), 2, 7),
        case("3D", (2, 2, 2, 3, 4, 5), 1, 3),
        case("one tap", (2, 2, 3, 4, 5), 5, 1),
    )


@pytest.mark.kernels
def test_it_is_a_convolution_of_complex_numbers(native_build):
    parts, kernels = noise(2, 3, 1, 9, 8, 2), noise(1, 4, 3, 3, 3, 2, seed=1)
    z, weight = torch.view_as_complex(parts)[:, :, 0], torch.view_as_complex(kernels)[0]
    (found,) = BAND_CONVOLUTION((parts, kernels))
    assert_near(torch.view_as_complex(found)[:, :, 0], torch.conv2d(z, weight, padding=1), 1e-12)
