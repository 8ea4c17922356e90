"""The operation that gives the bands of several wavelets to the octave."""

import pytest

from dtcwt_torch.ops.scattering.octaves import OCTAVES
from dtcwt_torch.ops.scattering.octaves.wavelets import groups
from tests.helpers import noise
from tests.ops.contract import Contract, both_ways


def settings(levels, per_octave):
    return levels, per_octave, (True,) * len(groups(levels, per_octave))


class TestOctaves(Contract):
    CASES = (
        *both_ways("two to the octave", OCTAVES, (3, 56), *settings(3, 2), on_triton="quick"),
        *both_ways("four", OCTAVES, (2, 320), *settings(5, 4)),
        *both_ways("one window", OCTAVES, (2, 2), *settings(1, 2)),
    )


def test_the_references_are_adjoint():
    x, own = noise(2, 48), settings(4, 3)
    outputs = OCTAVES.reference.analyse(x, *own)
    given = [noise(*y.shape, seed=1) for y in outputs]
    product = sum((y * g).sum() for y, g in zip(outputs, given, strict=True))
    assert (x * OCTAVES.reference.synthesise(given, (48,), *own)).sum() == pytest.approx(product)
