import pytest

from dtcwt_torch.ops.scattering.octaves import OCTAVES
from dtcwt_torch.ops.scattering.octaves.wavelets import extension, groups
from tests.helpers import noise
from tests.ops.contract import Contract, both_ways


def settings(length, levels, per_octave, periodic):
    wanted = (True,) * len(groups(levels, per_octave))
    return levels, per_octave, *extension(length, levels, periodic), wanted


class TestOctaves(Contract):
    CASES = (
        *both_ways("mirrored", OCTAVES, (3, 24), *settings(24, 3, 2, False), on_triton="quick"),
        *both_ways("periodic", OCTAVES, (2, 320), *settings(320, 5, 4, True)),
        *both_ways("one window", OCTAVES, (2, 2), *settings(2, 1, 2, True)),
    )


@pytest.mark.parametrize("periodic", [False, True])
def test_the_references_are_adjoint(periodic):
    x, own = noise(2, 48), settings(48, 4, 3, periodic)
    outputs = OCTAVES.reference.analyse(x, *own)
    given = [noise(*y.shape, seed=1) for y in outputs]
    product = sum((y * g).sum() for y, g in zip(outputs, given, strict=True))
    assert (x * OCTAVES.reference.synthesise(given, (48,), *own)).sum() == pytest.approx(product)
