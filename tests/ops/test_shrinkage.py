"""The operations behind `SoftThreshold` and `BivariateShrinkage`."""

from dtcwt_torch.ops.bandwise.shrinkage import BIVARIATE, SOFT_THRESHOLD
from tests.ops.contract import Case, Contract

SIGNALS = [(2, 3, 1, 21, 2), (2, 3, 1, 11, 2)]
IMAGES = [(2, 6, 5, 7, 2), (2, 6, 3, 4, 2)]


class TestShrinkage(Contract):
    CASES = (
        Case(
            "soft, 1D",
            SOFT_THRESHOLD,
            [*SIGNALS, (3, 2, 1)],
            (1, 0),
            positive=(2,),
            on_triton="quick",
        ),
        Case("soft, 2D", SOFT_THRESHOLD, [*IMAGES, (2, 6)], (2, 0), positive=(2,)),
        Case(
            "bivariate, 1D",
            BIVARIATE,
            [*SIGNALS, (2, 1, 4)],
            (1, 3),
            positive=(2,),
            on_triton="quick",
        ),
        Case("bivariate, 2D", BIVARIATE, [*IMAGES, (2, 6, 4)], (2, 3), positive=(2,)),
        Case("bivariate, 3D", BIVARIATE, [(2, 4, 3, 4, 5, 2), (1, 4, 4)], (3, 3), positive=(1,)),
    )
