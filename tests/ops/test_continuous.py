"""The operation behind `CWT1d`."""

from dtcwt_torch.ops.continuous import CONTINUOUS
from tests.ops.contract import Contract, both_ways

MANY = tuple(0.4 * 0.8**k for k in range(18))


class TestContinuous(Contract):
    CASES = (
        *both_ways("two groups", CONTINUOUS, (2, 21), "morlet", 6.0, MANY, 1, True, on_triton=None),
        *both_ways("folded", CONTINUOUS, (3, 24), "morse", 3.0, MANY[:2], 4, False, on_triton=None),
    )
