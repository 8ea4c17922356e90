"""The names that Triton kernels have in a profile."""

import re

import pytest

import dtcwt_torch as dt
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import float32
from tests.gpu.binding import compiling_nothing

pytestmark = pytest.mark.cuda


def names_of(layer, *shape):
    """Of the kernels of a training step, without the prefix and the digest."""
    with compiling_nothing() as sources:
        check._step(layer.cuda(), float32(*shape))()
    names = [source.name for source in sources]
    assert len(set(names)) == len(names)
    return {re.fullmatch(r"dtcwt_(\w+)_[0-9a-f]{4}", name)[1] for name in names}


@pytest.mark.parametrize(
    ("layer", "operation", "levels"),
    [
        (dt.DTCWT2d(3), "filterbank2d", ["_level1", "_level2up"]),
        (dt.DTCWT2d(1, "near_sym_b"), "filterbank2d", ["_level1"]),
        (dt.PacketDTCWT1d(2, dim=-1), "filterbank1d", ["_level1", "_level2up"]),
        (dt.Orthoconjugate2d(2), "filterbank2d", ["_anylevel"]),
        (dt.WaveletDown2d(), "planar2d", ["_level1"]),
        (dt.DWT2d(3), "dwt2d", [""]),
        (dt.FourierDTCWT2d(), "spectral", [""]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_name_gives_the_operation_the_direction_and_the_level(layer, operation, levels):
    directions = ("analysis", "synthesis")
    expected = {f"{operation}_{way}{level}" for way in directions for level in levels}
    assert names_of(layer, 2, 3, 32, 32) == expected
