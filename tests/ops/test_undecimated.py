"""The operation behind the undecimated DT-CWT."""

import dtcwt_torch as dt
from dtcwt_torch.ops.undecimated import UNDECIMATED
from tests.ops.contract import Contract, both_ways


def cases(label, layer, shape, wanted, inverts, first=0, **options):
    settings = layer._transform()._settings(first, wanted, inverts)
    return both_ways(label, UNDECIMATED, shape, *settings, **options)


class TestUndecimated(Contract):
    CASES = (
        *cases(
            "1D",
            dt.UndecimatedDTCWT1d(2, "legall"),
            (3, 21),
            (True, True),
            False,
            on_triton="quick",
        ),
        *cases("2D, inverting", dt.UndecimatedDTCWT2d(), (2, 5, 7), (True, True), True),
        *cases(
            "later levels",
            dt.UndecimatedDTCWT1d(mode="periodic"),
            (2, 2, 9),
            (False, True),
            False,
            1,
        ),
    )
