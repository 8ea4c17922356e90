"""The similarity on a GPU: one launch for all the levels, and one more for their gradients.

A thread owns one column in a strip of rows of one band. It sums each row across the window once,
and keeps those sums in registers while the window slides down.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Part, Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import (
    Operand,
    Source,
    Value,
    add_to,
    conjugate_product,
    dot,
    product,
    unravel_index,
)
from ...common.autograd import vjp_by_autograd
from ...common.magnitude.triton import polar
from ...common.reduction import without_masks
from . import reference

WIDEST_WINDOW = 31
_SHORTEST_STRIP, _LONGEST_STRIP = 2, 32


def forward(target: Target, inputs: Sequence[Tensor], *settings: Any) -> list[Tensor]:
    axes, window, k, levels, needed = settings
    shapes, needed = tuple([x.shape for x in inputs]), without_masks(needed, 2 * levels)
    shares, *gradients = _program(target, shapes, axes, window, k, needed)(*inputs)
    return [shares.sum(-1), *gradients]


class _Window:
    """A thread's position and its sliding window. Missing leading axes of 3 have a length of 1."""

    def __init__(self, k: Source, axes: int, window: int) -> None:
        self.k, self.widths = k, [1] * (3 - axes) + [window] * axes
        self.size = depth, _, columns = [k.integer(name) for name in ("depth", "rows", "columns")]
        self.band, self.slice, strip, self.column = unravel_index(
            k.thread, depth, k.integer("strips"), columns
        )
        self.top = strip * k.integer("strip")

    def place(self, indices: Sequence[Value], band: Value | None = None) -> tuple[Value, Value]:
        """Return a coefficient's index in the thread's band or in `band`, and whether it exists."""
        place, exists = self.band if band is None else band, self.k.active
        for index, length in zip(indices, self.size, strict=True):
            place, exists = place * length + index, exists & (index >= 0) & (index < length)
        return place, exists

    def share(self, indices: Sequence[Value]) -> Operand:
        """Return 1 over the number of coefficients in the window around these indices."""
        k, counts = self.k, []
        for i, n, width in zip(indices, self.size, self.widths, strict=True):
            if reach := width // 2:
                counts.append(k.call("minimum", i, reach) + k.clamp(n - 1 - i, 0, reach) + 1)
        return 1.0 / k.as_real(math.prod(counts[1:], start=counts[0])) if counts else 1.0

    @contextlib.contextmanager
    def sums(
        self, terms: Callable[[Value, Value], Sequence[Value]]
    ) -> Iterator[tuple[list[Value], list[Value]]]:
        """Write the loop down the strip. Yield a coefficient's indices and three window sums."""
        k, (deep, high, wide) = self.k, self.widths
        kept = [[k.variable() for _ in range(3)] for _ in range(high - 1)]
        with k.loop(k.integer("strip") + (high - 1)) as step:
            row, fresh = self.top + (step - high // 2), [k.variable() for _ in range(3)]
            with k.loop(deep) as i, k.loop(wide) as j:
                indices = [self.slice + (i - deep // 2), row, self.column + (j - wide // 2)]
                add_to(fresh, terms(*self.place(indices)))
            with k.when(step >= high - 1):
                totals = [
                    k.weighted_sum((v, 1) for v in own) for own in zip(fresh, *kept, strict=True)
                ]
                yield [self.slice, row - high // 2, self.column], totals
            for variables, values in zip(kept, [*kept, fresh][1:], strict=True):
                for variable, value in zip(variables, values, strict=True):
                    variable.set(value)


@dataclass(frozen=True)
class _Similarity:
    """The forward kernel. If `with_gradients`, it also stores the gradients of the window sums."""

    axes: int
    window: int
    with_gradients: bool
    is_masked: bool

    @property
    def name(self) -> str:
        return f"similarity{self.axes}d_forward"

    def write(self, k: Source) -> None:
        window, total = _Window(k, self.axes, self.window), k.variable()

        def terms(place: Value, exists: Value) -> list[Value]:
            a, b = [k.load_pair(k.pointer(name), place, exists) for name in "ab"]
            return [*conjugate_product(a, b), dot(a, a) + dot(b, b)]

        with window.sums(terms) as (indices, (re, im, energy)):
            (place, exists), share = window.place(indices), window.share(indices)
            size, phase = polar(k, (re * share, im * share))
            below = energy * share + k.real("k")
            ratio = (2 * size + k.real("k")) / below
            factor: Operand = 1.0
            if self.is_masked:
                plane, _ = unravel_index(window.band, k.integer("bands"))
                factor = k.load(k.pointer("mask"), *window.place(indices, plane))
            total.set(total + k.where(exists, ratio * factor, 0.0))
            if self.with_gradients:
                scale = k.real("weight") * share / below * 2 * factor
                k.store_pair(k.pointer("of_product"), place, [p * scale for p in phase], exists)
                k.store(k.pointer("of_energy"), place, -ratio * scale, exists)
        item, lane = unravel_index(k.thread, k.integer("lanes"))
        place = item * k.integer("all_lanes") + k.integer("first_lane") + lane
        k.store(k.pointer("shares"), place, total * k.real("weight"), k.active)


@dataclass(frozen=True)
class _SimilarityGradient:
    """The backward kernel: each coefficient sums the gradients of the windows that it is in.

    `_Similarity` has already doubled the energy's gradient.
    """

    axes: int
    window: int
    needed: tuple[bool, ...]

    @property
    def name(self) -> str:
        return f"similarity{self.axes}d_backward"

    def write(self, k: Source) -> None:
        window = _Window(k, self.axes, self.window)

        def terms(place: Value, exists: Value) -> list[Value]:
            of_product = k.load_pair(k.pointer("of_product"), place, exists)
            return [*of_product, k.load(k.pointer("of_energy"), place, exists)]

        with window.sums(terms) as (indices, (*of_product, of_energy)):
            place, exists = window.place(indices)
            a, b = [k.load_pair(k.pointer(name), place, exists) for name in "ab"]
            each = (
                ("of_a", a, product(b, of_product)),
                ("of_b", b, conjugate_product(a, of_product)),
            )
            for (name, own, crossed), is_needed in zip(each, self.needed, strict=True):
                if is_needed:
                    gradient = [c + part * of_energy for c, part in zip(crossed, own, strict=True)]
                    k.store_pair(k.pointer(name), place, gradient, exists)


@dataclass(frozen=True)
class _Trial:
    axes: int
    window: int
    needed: tuple[bool, ...]
    is_masked: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        levels = len(self.needed) // 2
        settings = (self.axes, self.window, 0.3, levels)
        size = {1: (75,), 2: (9, 19), 3: (3, 5, 9)}[self.axes]
        first = [target.noise(3, 2, *[-(-n >> j) for n in size], 2) for j in range(levels)]
        inputs = [*first, *[x + x.flip(0).flip(1) for x in first]]
        inputs += [x[:, 1, ..., 0].flip(0) for x in first if self.is_masked]
        given = [*map(as_cpu_float64, inputs)]
        needed = self.needed + ((False,) * levels if self.is_masked else ())
        (expected,) = reference.forward(given, *settings)
        found = forward(target, inputs, *settings, needed)
        if not any(self.needed):
            return found, [expected]
        ones = [expected.new_ones(expected.shape)]
        gradients = vjp_by_autograd(lambda *x: reference.forward(x, *settings), given, ones, needed)
        return found, [
            expected,
            *[gradient.detach() for gradient in gradients if gradient is not None],
        ]


@bound
def _program(
    program: Program,
    shapes: tuple[Shape, ...],
    axes: int,
    window: int,
    k: float,
    needed: tuple[bool, ...],
) -> list[Buffer]:
    """Record each thread's partial sum of its plane's similarity, and the needed gradients."""
    given, levels, leading = [*map(program.given, shapes)], len(needed) // 2, shapes[0][: -axes - 2]
    inputs, masks = given[: 2 * levels], given[2 * levels :]
    gradients = [program.new(*x.shape) if n else None for x, n in zip(inputs, needed, strict=True)]
    each, all_lanes = [], 0
    for j, shape in enumerate(shapes[:levels]):
        bands, (depth, rows, columns) = shape[-axes - 2], (1, 1, *shape[-axes - 1 : -1])[-3:]
        work = program.work_for_a_thread(math.prod(shape[:-1]), _SHORTEST_STRIP, _LONGEST_STRIP)
        strips = -(-rows // work)
        own: dict[str, Any] = {"depth": depth, "rows": rows, "columns": columns, "k": k}
        own |= {"strips": strips, "strip": -(-rows // strips), "first_lane": all_lanes}
        own |= {"lanes": bands * depth * strips * columns, "bands": bands}
        own |= {"mask": masks[j] if masks else None}
        own |= {"weight": 1 / (levels * math.prod(shape[-axes - 2 : -1]))}
        own |= dict(
            zip(("a", "b", "of_a", "of_b"), inputs[j::levels] + gradients[j::levels], strict=True)
        )
        each.append(
            own | {"of_product": program.new(*shape), "of_energy": program.new(*shape[:-1])}
        )
        all_lanes += own["lanes"]
    shares = program.new(*leading, all_lanes)
    first: list[Part] = []
    second: list[Part] = []
    for j, own in enumerate(each):
        threads, wanted = math.prod(leading) * own["lanes"], needed[j::levels]
        own |= {"shares": shares, "all_lanes": all_lanes}
        first.append((_Similarity(axes, window, any(wanted), bool(masks)), threads, own))
        if any(wanted):
            second.append((_SimilarityGradient(axes, window, wanted), threads, own))
    for parts in (first, second):
        program.launch_side_by_side(parts, _Trial(axes, window, needed, bool(masks)))
    return [shares, *[gradient for gradient in gradients if gradient is not None]]
