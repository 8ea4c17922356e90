"""Plans: backend-neutral descriptions of a tree of filter-bank stages.

A stage pads each axis of one real array to a multiple of its bank's stride, extends the border and
filters. One branch along each axis makes a subband, with 2^axes values, one for each choice of
trees, at every position. Arrays are known by number, and array 0 is the signal.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from .._cache import cached
from .._torch import Shape
from .sizes import rounded_up
from .subbands import BAND_COUNTS, HIGH, LOW, SLOTS

Border = Literal["symmetric", "periodic", "zero"]
_BANDPASS = 2


class Tree(NamedTuple):
    """One tree's filter: y[n] = sum over k of taps[k] * x[stride * n + origin - step * k]."""

    taps: Iterable[float]
    origin: int
    step: int = 1


class Bank(NamedTuple):
    """The filters along one axis: two trees for each branch, such as the lowpass or highpass.

    y[branch, tree, n] = sum over k of taps[branch][tree][k] * x[stride * n + start + k].
    """

    stride: int
    start: int
    taps: tuple[tuple[tuple[float, ...], ...], ...]

    @staticmethod
    def of(stride: int, branches: Sequence[tuple[Tree, Tree]]) -> "Bank":
        """Build a bank from each branch's two trees, padding all taps to one range of offsets."""
        sparse = [
            [{t.origin - t.step * k: float(tap) for k, tap in enumerate(t.taps)} for t in trees]
            for trees in branches
        ]
        offsets = {0, stride - 1}.union(*(tree for trees in sparse for tree in trees))
        span = range(min(offsets), max(offsets) + 1)
        dense = tuple(tuple(tuple(t.get(i, 0.0) for i in span) for t in trees) for trees in sparse)
        return Bank(stride, span.start, dense)

    @property
    def width(self) -> int:
        return len(self.taps[0][0])

    @property
    def mirrored(self) -> bool:
        """Whether tree 1 is tree 0 reflected. A symmetric border then keeps a bank orthogonal."""
        centred = 2 * self.start + self.width == self.stride
        return centred and all(first == second[::-1] for first, second in self.taps)

    def count(self, size: int) -> int:
        """The number of outputs that each tree gives from `size` samples."""
        return (size + self.stride - 1) // self.stride


# A bank that only splits an array into the trees that it interleaves.
TREES = Bank(2, 0, (((1.0, 0.0), (0.0, 1.0)),))


class Subband(NamedTuple):
    """Where the result of one branch along each axis goes.

    With no slots it is the real array `target`, its trees interleaved along every axis. Otherwise
    it is 2^(axes - 1) complex bands of `target`: tree 0 + j tree 1 along the last axis, and tree 0
    +/- j tree 1 along the others, scaled to keep energy. `slots` has the index of each
    along the target's axis of bands, + before -.
    """

    branches: tuple[int, ...]
    target: int
    slots: tuple[int, ...] = ()


class Stage(NamedTuple):
    """One filtering step: the array that it splits, a bank for each axis, and its results."""

    source: int
    banks: tuple[Bank, ...]
    subbands: tuple[Subband, ...]
    border: Border


@dataclass(frozen=True, eq=False)
class Plan:
    """Stages in order. Each array is either split by one stage or listed in `outputs`.

    Attributes:
        slots: The number of complex bands in each output, 0 for a real one. A complex output is
            (..., slots, *size, 2), with no axis for a single slot. A real one is (..., *size).
        repeat_padding: Pad with the edge samples, or else with zeros. The adjoint of zero padding
            is the crop that an inverse transform needs.
        multiple: The signal is first padded at its ends until this divides its size. Only the
            operators `analyse` and `synthesise` take a plan in which it is above 1.
        padding: What `multiple` pads the signal with: "symmetric" or "zeros".
        text: The plan as a string, which is how compiled code and custom operators hold it.
    """

    stages: tuple[Stage, ...]
    outputs: tuple[int, ...]
    slots: tuple[int, ...]
    repeat_padding: bool
    multiple: int = 1
    padding: str = "zeros"
    axes: int = field(init=False)
    text: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        fields = [self.stages, self.outputs, self.slots, self.repeat_padding]
        fields += [self.multiple, self.padding] if self.multiple > 1 else []
        object.__setattr__(self, "axes", len(self.stages[0].banks))
        object.__setattr__(self, "text", json.dumps(fields, separators=(",", ":")))

    @property
    def has_unmirrored_border(self) -> bool:
        """Whether a stage has a symmetric border, and trees that do not mirror each other."""
        symmetric = [stage for stage in self.stages if stage.border == "symmetric"]
        return not all(bank.mirrored for stage in symmetric for bank in stage.banks)

    def sizes(self, size: Sequence[int]) -> dict[int, Shape]:
        """The size of every array, for a signal of this size."""
        sizes = {0: rounded_up(size, self.multiple) if self.multiple > 1 else tuple(size)}
        for stage in self.stages:
            counts = [b.count(n) for b, n in zip(stage.banks, sizes[stage.source], strict=True)]
            for subband in stage.subbands:
                sizes[subband.target] = tuple([n if subband.slots else 2 * n for n in counts])
        return sizes

    def output_shapes(self, shape: Sequence[int]) -> list[Shape]:
        """The shape of each output, for a signal of this shape."""
        leading, sizes = tuple(shape[: -self.axes]), self.sizes(shape[-self.axes :])
        return [
            (*leading, *([slots] if slots > 1 else []), *sizes[array], *([2] if slots else []))
            for array, slots in zip(self.outputs, self.slots, strict=True)
        ]

    def planar_shape(self, shape: Sequence[int]) -> Shape:
        """The shape of a stage's outputs as real planes: one per lowpass tree and band part."""
        count = sum(2 * slots or 2**self.axes for slots in self.slots)
        banks, size = self.stages[0].banks, shape[-self.axes :]
        counts = [bank.count(n) for bank, n in zip(banks, size, strict=True)]
        return (*shape[: -self.axes], count, *counts)

    def leading_shape(self, first_output: Sequence[int]) -> Shape:
        """The leading axes, from the shape of the first output."""
        return tuple(first_output[: -self.axes - min(self.slots[0], 2)])

    def flops(self, shape: Sequence[int]) -> int:
        """Count the FLOPs, filtering an axis at a time: two for each non-zero tap of each value."""
        sizes, total = self.sizes(shape[-self.axes :]), 0
        for source, banks, subbands, _ in self.stages:
            size = list(sizes[source])
            for axis, bank in enumerate(banks):
                size[axis] = bank.count(size[axis])
                paths = {subband.branches[: axis + 1] for subband in subbands}
                taps = sum(t != 0 for path in paths for tree in bank.taps[path[-1]] for t in tree)
                total += 2 * taps * 2**axis * math.prod(size)
        return total * math.prod(shape[: -self.axes])

    def then(self, later: "Plan") -> "Plan":
        """This plan with its first output split further. `later`'s first output takes its place."""
        shift = max(subband.target for stage in self.stages for subband in stage.subbands)
        stages = tuple(
            stage._replace(
                source=stage.source + shift if stage.source else self.outputs[0],
                subbands=tuple(s._replace(target=s.target + shift) for s in stage.subbands),
            )
            for stage in later.stages
        )
        head, *tail = (array + shift for array in later.outputs)
        return replace(
            self,
            stages=self.stages + stages,
            outputs=(head, *self.outputs[1:], *tail),
            slots=(later.slots[0], *self.slots[1:], *later.slots[1:]),
        )


@cached
def pruned(plan: Plan, keep: tuple[bool, ...]) -> Plan:
    """Return the plan with only the outputs in `keep`, at least one, and the work they need."""
    if all(keep):
        return plan
    kept = [k for k, wanted in enumerate(keep) if wanted]
    needed = {plan.outputs[k] for k in kept}
    stages: list[Stage] = []
    for stage in reversed(plan.stages):
        if subbands := tuple(s for s in stage.subbands if s.target in needed):
            stages.insert(0, stage._replace(subbands=subbands))
            needed.add(stage.source)
    outputs, slots = tuple(plan.outputs[k] for k in kept), tuple(plan.slots[k] for k in kept)
    return replace(plan, stages=tuple(stages), outputs=outputs, slots=slots)


@cached
def parsed(text: str) -> Plan:
    """The plan whose `text` this is."""
    stages, outputs, slots, *padding = json.loads(text)
    stages = tuple(
        Stage(
            source,
            tuple(
                Bank(stride, start, tuple(tuple(map(tuple, trees)) for trees in taps))
                for stride, start, taps in banks
            ),
            tuple(Subband(tuple(path), target, tuple(at)) for path, target, at in subbands),
            border,
        )
        for source, banks, subbands, border in stages
    )
    return Plan(stages, tuple(outputs), tuple(slots), *padding)


def level_plan(axes: int, bank: Bank, border: Border, repeat_padding: bool) -> str:
    """Return the text of the plan of one dual-tree level. A third branch serves the diagonals."""
    diagonal = {(HIGH,) * axes: (_BANDPASS,) * axes} if len(bank.taps) > _BANDPASS else {}
    bands = [Subband(diagonal.get(path, path), 2, slots) for path, slots in SLOTS[axes].items()]
    stage = Stage(0, (bank,) * axes, (Subband((LOW,) * axes, 1), *bands), border)
    return Plan((stage,), (1, 2), (0, BAND_COUNTS[axes]), repeat_padding).text


def level_plan_without_taps(kind: str, border: Border) -> Plan:
    """A plan of just the strides and bands of a "first" or "later" 2D frequency-domain level."""
    bank = Bank(2 if kind == "first" else 4, 0, (((), ()),) * 2)
    return parsed(level_plan(2, bank, border, True))
