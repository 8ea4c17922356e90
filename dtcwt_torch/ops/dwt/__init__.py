"""Levels of the real DWT, decimated or not, with PyWavelets' sizes and borders.

Along each axis, a level gives y[b, i] = sum over k of filter[b][k] * x[2 i + origin - k], where
the border continues x. Undecimated level j, counted from 0, reads x[i + 2^j (origin - k)] and wraps
around. The inverse transform is the adjoint of such levels with the synthesis filters reversed.

The signal is (..., *size). The outputs are the lowpass, and each level's bands as (..., 2^axes - 1,
*size), in PyWavelets' order and with no axis for a single band. The settings are:

    text: The filters and the border, as the text of a `RealBank`.
    first: How many levels have run before these.
    wanted: Whether the lowpass, and then each level, is an output.
"""

import math

from ..._torch import Shape
from ...plans.real_bank import Wanted, parsed_bank
from ..common.linear import LinearOp
from . import cpu, reference, triton


def _flops(shape: Shape, text: str, first: int, wanted: Wanted) -> int:
    """Count two operations for each tap along each axis, for each value that is made."""
    bank = parsed_bank(text)
    sizes = bank.sizes(shape[-bank.axes :], len(bank.levels(wanted)))[1:]
    values = 2**bank.axes * sum(map(math.prod, sizes)) * math.prod(shape[: -bank.axes])
    return 2 * sum(len(filters.low) for filters in bank.filters) * values


def _pruned(keep: Wanted, text: str, first: int, wanted: Wanted) -> tuple[str, int, Wanted]:
    """Return the settings that give only the kept outputs, less any last levels left unused."""
    each = iter(keep)
    kept = [is_made and next(each) for is_made in wanted]
    while not (kept[0] or kept[-1]):
        kept.pop()
    return text, first, tuple(kept)


DWT, UNDECIMATED_DWT = [
    LinearOp(
        (f"{name}_analyse", f"{name}_synthesise"),
        axes=lambda text, first, wanted: parsed_bank(text).axes,
        shapes=lambda shape, text, first, wanted: parsed_bank(text).output_shapes(shape, wanted),
        flops=_flops,
        pruned=_pruned,
        reference=reference,
        native=cpu,
        triton=triton,
    )
    for name in ("dwt", "undecimated_dwt")
]
