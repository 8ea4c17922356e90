"""The operation behind `WaveletDown` and `WaveletUp`."""

import dtcwt_torch as dt
from dtcwt_torch.ops.filterbank.planar import PLANAR
from tests.ops.contract import Contract, both_ways


class TestPlanar(Contract):
    CASES = (
        *both_ways(
            "1D", PLANAR, (2, 3, 21), dt.WaveletDown1d()._transform().plans[0][0], on_triton="quick"
        ),
        *both_ways("2D, inverting", PLANAR, (2, 7, 10), dt.WaveletUp2d()._transform().plans[1][0]),
    )
