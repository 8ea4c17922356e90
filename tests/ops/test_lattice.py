"""The operation that turns the angles of a `LearnableQShift` into taps."""

import torch

from dtcwt_torch.ops.filterbank.lattice import LATTICE
from tests.helpers import assert_near, noise
from tests.ops.contract import Case, Contract


class TestLattice(Contract):
    CASES = (
        Case("10 taps", LATTICE, [(3, 4)], ((0.3, -2.0, 40.0, 1.0),), on_triton="quick"),
        Case("4 taps", LATTICE, [(2, 1)], ((0.5,),)),
    )


def test_every_lattice_is_orthonormal_to_the_last_bits(fast_backend):
    (taps,) = LATTICE([10 * noise(50, 4, device=fast_backend)], (0.0,) * 4)
    products = [(taps[:, shift:] * taps[:, : 10 - shift]).sum(1) for shift in range(0, 10, 2)]
    assert_near(torch.stack(products, 1).cpu(), torch.eye(5, dtype=torch.float64)[[0] * 50], 1e-14)
    assert_near(taps.sum(1).cpu(), torch.full((50,), 2**0.5, dtype=torch.float64), 1e-13)
