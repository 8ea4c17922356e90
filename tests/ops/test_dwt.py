from dtcwt_torch import compat
from dtcwt_torch.ops.dwt import DWT
from tests.ops.contract import Contract, both_ways


def cases(label, layer, shape, **options):
    return both_ways(label, DWT, shape, *layer._plans, (True, True), **options)


class TestDwt(Contract):
    CASES = (
        *cases("1D, symmetric", compat.DWT1D(1, "db2", "symmetric"), (2, 3, 21), on_triton="quick"),
        *cases("2D, periodization", compat.DWT(1, "db2", "periodization"), (2, 7, 10)),
        *cases("2D, zero", compat.DWT(1, "db3"), (2, 7, 10)),
    )
