"""The operation that averages a mask down to each level's size."""

from dtcwt_torch.ops.bandwise.halving import HALVING
from tests.ops.contract import Case, Contract


class TestHalving(Contract):
    CASES = (
        Case("1D", HALVING, [(3, 2, 148)], (1, 2)),
        Case("2D", HALVING, [(3, 24, 72)], (2, 3), on_triton="quick"),
        Case("3D", HALVING, [(2, 4, 12, 36)], (3, 2)),
    )
