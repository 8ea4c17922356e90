"""Kingsbury's transform: which filters go where, at the first level and at later ones."""

from .. import filters
from ..filters import Biorthogonal, QShift
from ..filters._named import label
from ..filters._taps import Taps
from ..kernels.plan import Bank, Border, Plan, Stage, Subband, Tree
from ..kernels.tracing import static
from .arguments import checked_mode
from .cascade import Cascade, Plans

LOW, HIGH, BANDPASS = range(3)
_ORDER_3D = ((0, 1, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1))

# The bands that each choice of branches gives, in the customary order.
SLOTS: dict[int, dict[tuple[int, ...], tuple[int, ...]]] = {
    1: {(HIGH,): (0,)},
    2: {(HIGH, LOW): (0, 5), (HIGH, HIGH): (1, 4), (LOW, HIGH): (2, 3)},
    3: {branches: tuple(range(4 * k, 4 * k + 4)) for k, branches in enumerate(_ORDER_3D)},
}


def kingsbury(axes: int, biort: str | Biorthogonal, qshift: str | QShift, mode: str) -> Cascade:
    return Cascade(*_describe(axes, biort, qshift, mode))


@static
def _describe(
    axes: int, biort: str | Biorthogonal, qshift: str | QShift, mode: str
) -> tuple[str, int, Plans, Plans]:
    first, later, border = filters.biort(biort), filters.qshift(qshift), checked_mode(mode)
    decimating = _qshift_bank(later, bandpass=axes == 2)
    bandpass = [first.h2] if axes == 2 and first.h2 is not None else []

    def plans(low: Taps, high: Taps, repeat_padding: bool) -> Plans:
        undecimated = _undecimated_bank([low, high, *bandpass])
        return (
            _level(axes, undecimated, border, repeat_padding).text,
            _level(axes, decimating, border, repeat_padding).text,
        )

    return (
        f"DTCWT{axes}d(biort={label(first)}, qshift={label(later)}, mode={border})",
        axes,
        plans(first.h0, first.h1, repeat_padding=True),
        plans(first.g0, first.g1, repeat_padding=False),
    )


def _undecimated_bank(branches: list[Taps]) -> Bank:
    """The trees are the even and odd samples of one centred filter."""
    return Bank.of(2, [(Tree(h, len(h) // 2), Tree(h, len(h) // 2 + 1)) for h in branches])


def _qshift_bank(qshift: QShift, bandpass: bool) -> Bank:
    def trees(a: Taps, b: Taps) -> tuple[Tree, Tree]:
        return Tree(b, len(b), step=2), Tree(a, len(a) + 1, step=2)

    # Swapping the trees of a highpass keeps the bands of every level on one side of the spectrum.
    branches = [trees(qshift.h0a, qshift.h0b), trees(qshift.h1a, qshift.h1b)[::-1]]
    if bandpass and qshift.h2a is not None:
        branches.append(trees(qshift.h2a, qshift.h2a[::-1])[::-1])
    return Bank.of(4, branches)


def _level(axes: int, bank: Bank, border: Border, repeat_padding: bool) -> Plan:
    diagonal = {(HIGH,) * axes: (BANDPASS,) * axes} if len(bank.taps) > BANDPASS else {}
    bands = [Subband(diagonal.get(path, path), 2, slots) for path, slots in SLOTS[axes].items()]
    stage = Stage(0, (bank,) * axes, (Subband((LOW,) * axes, 1), *bands), border)
    return Plan((stage,), (1, 2), (0, len(bands) * 2 ** (axes - 1)), repeat_padding)
