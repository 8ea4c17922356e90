"""`Pass`, which specifies a stage's kernel, and the stage's filters as terms that it adds up.

A *position* is a block of samples, as many along each axis as the stride, or the coefficients that
they give. Along one axis a position has several *channels*: `(phase,)` for its samples, and
`(branch, tree)` for its coefficients.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch

from ...._cache import cached
from ....plans.plan import Bank, Border, Subband
from .epilogues import Epilogue

Channel = tuple[int, ...]
# "gradient" is analysis, then each epilogue's gradient, and then synthesis, with nothing stored.
Direction = Literal["analysis", "synthesis", "gradient", "taps"]


class Term(NamedTuple):
    """One product in a filter: a tap times channel `source` of the position `offset` further on.

    `tap` is its (branch, tree, index) in `Bank.taps`.
    """

    offset: int
    source: Channel
    tap: tuple[int, int, int]


def terms(bank: Bank, adjoint: bool) -> dict[Channel, list[Term]]:
    """Return the terms of each output channel of a bank, or of its adjoint, without zero taps."""
    found: dict[Channel, list[Term]] = defaultdict(list)
    for branch, trees in enumerate(bank.taps):
        for tree, taps in enumerate(trees):
            for k in [k for k, tap in enumerate(taps) if tap]:
                offset, phase = divmod(bank.start + k, bank.stride)
                if adjoint:
                    found[(phase,)].append(Term(-offset, (branch, tree), (branch, tree, k)))
                else:
                    found[branch, tree].append(Term(offset, (phase,), (branch, tree, k)))
    return found


@cached
def _reach(banks: tuple[Bank, ...], branches: frozenset[int]) -> tuple[int, int]:
    each = [
        own for b in banks for (branch, _), own in terms(b, False).items() if branch in branches
    ]
    offsets = {0, *[term.offset for own in each for term in own]}
    return -min(offsets), max(offsets)


def _levels_of(bank: Bank) -> str:
    """Name the levels that share a bank's kernel. Those after the first read interleaved trees."""
    if bank.stride == 2:
        return "level1"
    phases = [{term.source[0] % 2 for term in own} for own in terms(bank, False).values()]
    return "level2up" if all(len(each) == 1 for each in phases) else "anylevel"


@dataclass(frozen=True)
class Pass:
    """The specification of one kernel, which a stage shares with its siblings.

    Siblings are stages that run together, such as those at one depth of a packet. The kernel
    numbers its targets from 1, and each target's slots from 0.

    Attributes:
        banks: For each axis, the banks that the siblings choose among. In 3D the slices have been
            filtered already, so the kernel filters only along the first axis.
        optional: For each subband, whether some siblings lack it.
        epilogues: The epilogue of each target.
        dtype: The signal's dtype.
        taps: The dtype of a tensor that stands for `Bank.taps`, if there is one.
        added_axes: How many axes the array that a synthesis adds to its result has, or 0 if none.
    """

    banks: tuple[tuple[Bank, ...], ...]
    subbands: tuple[Subband, ...]
    optional: tuple[bool, ...]
    epilogues: tuple[Epilogue, ...]
    border: Border
    direction: Direction = "analysis"
    dtype: torch.dtype = torch.float32
    is_reproducible: bool = False
    taps: torch.dtype | None = None
    added_axes: int = 0

    @property
    def name(self) -> str:
        """A name such as "filterbank2d_analysis_level1". The bands' epilogue gives its start."""
        operation = "learnable" if self.taps else self.epilogues[-1].operation
        return f"{operation}{self.axes}d_{self.direction}_{_levels_of(self.banks[0][0])}"

    @property
    def axes(self) -> int:
        return len(self.banks)

    @property
    def down(self) -> int | None:
        """The axis that a thread walks down."""
        return 0 if self.axes > 1 else None

    @property
    def across(self) -> int | None:
        """The axis along which threads exchange values."""
        return self.axes - 1 if self.axes < 3 else None

    def stride(self, axis: int | None) -> int:
        return 1 if axis is None else self.banks[axis][0].stride

    def reach(self, axis: int | None) -> tuple[int, int]:
        """Return how many positions analysis reads before a thread's own, and how many after."""
        if axis is None:
            return 0, 0
        return _reach(self.banks[axis], frozenset([s.branches[axis] for s in self.subbands]))

    @property
    def pools(self) -> bool:
        return any(epilogue.pools for epilogue in self.epilogues)

    @property
    def margins(self) -> tuple[int, int]:
        """How many neighbouring columns a thread needs before its own, and how many after."""
        before, after = self.reach(self.across)
        if self.direction == "analysis":
            # Pooling needs an even total, which keeps an even column and the next in one group.
            return before, after + (before + after) % 2 * self.pools
        if self.direction == "synthesis":
            return after, before
        most = before + after if self.direction == "gradient" else max(before, after)
        return most, most
