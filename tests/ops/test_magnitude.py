"""The operation that takes the magnitude of stored bands."""

from dtcwt_torch.ops.common.magnitude import MAGNITUDE
from tests.ops.contract import Case, Contract


class TestMagnitude(Contract):
    CASES = (Case("complex", MAGNITUDE, [(3, 5, 41, 2)], (0.0,), on_triton="quick"),)
