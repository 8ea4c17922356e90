"""The shrinkage rules on a GPU.

One launch serves several levels. A thread belongs to one band of one item, and takes every
`lanes`-th coefficient of it at each level. It sums its share of the gradient of each parameter, and
torch adds the shares, so that the result does not depend on the order in which threads run.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound, expanded_for_modulo_indexing
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Pair, Source, Value, add_to, dot, unravel_index
from ...common.autograd import Gradients
from . import reference

_LEVELS_IN_A_LAUNCH = 4
# The bivariate rule's backward pass ends by gathering from each coefficient's neighbours.
Step = Literal["forward", "backward", "gather"]


def forward(target: Target, inputs: Sequence[Tensor], axes: int, window: int) -> list[Tensor]:
    return _run(target, inputs, [], axes, window)


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Gradients,
    needed: Sequence[bool],
    axes: int,
    window: int,
) -> list[Tensor]:
    pairs = zip(inputs[:-1], gradients, strict=True)
    given = [torch.zeros_like(x) if g is None else g for x, g in pairs]
    *found, sums = _run(target, inputs, given, axes, window)
    return [*found, sums.sum_to_size(*inputs[-1].shape, 1).squeeze(-1)]


def _run(
    target: Target, inputs: Sequence[Tensor], gradients: list[Tensor], axes: int, window: int
) -> list[Tensor]:
    *levels, parameters = inputs
    *leading, bands = levels[0].shape[: -axes - 1]
    parameters = expanded_for_modulo_indexing(
        parameters, leading, (len(levels), bands, *([4] if window else []))
    )
    shapes = tuple([x.shape for x in (*levels, parameters)])
    return _program(target, axes, window, shapes, bool(gradients))(*levels, parameters, *gradients)


@dataclass(frozen=True)
class _Rule:
    """The kernel for one step of a rule. A window of 0 is the soft threshold, on flat bands."""

    axes: int
    window: int
    levels: int
    step: Step

    @property
    def name(self) -> str:
        return f"{'bivariate' if self.window else 'soft_threshold'}_{self.step}"

    def write(self, k: Source) -> None:
        for level in range(self.levels):
            _LevelLoop(k, self, level).write()

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        size = {1: (75,), 2: (9, 19), 3: (3, 5, 9)}[self.axes]
        shapes = [(3, 2, 6, *[-(-n >> j) for n in size], 2) for j in range(self.levels)]
        parameters = target.noise(2, self.levels, 6, *([4] if self.window else [])).abs() + 0.1
        inputs = [*[target.noise(*shape) for shape in shapes], parameters]
        rule = (self.axes, self.window)
        if self.step == "forward":
            return forward(target, inputs, *rule), reference.forward(
                [*map(as_cpu_float64, inputs)], *rule
            )
        gradients = [x.flip(0) for x in inputs[:-1]]
        expected = exact_gradients(
            lambda *given: reference.forward(given, *rule), inputs, gradients
        )
        return backward(target, inputs, gradients, (), *rule), expected


class _LevelLoop:
    """Writes one level's loop. Level j's kernel arguments end in j + 1, and its child's in j."""

    def __init__(self, k: Source, rule: _Rule, level: int) -> None:
        self.k, self.rule, self.own, self.lanes = k, rule, level + 1, k.integer("lanes")
        self.size, self.tiny = self.size_of(self.own), torch.finfo(k.precision).tiny
        self.plane, self.lane = unravel_index(k.thread, self.lanes)
        self.item, self.band = unravel_index(self.plane, k.integer("bands"))
        self.level, self.parameter_count = k.integer("first") + level, 4 if rule.window else 1

    def size_of(self, number: int) -> list[Value]:
        return [self.k.integer(f"size{number}_{axis}") for axis in range(self.rule.axes)]

    def pointer(self, name: str, step: int = 0) -> Value:
        return self.k.pointer(f"{name}{self.own + step}")

    def parameter_places(self, item: Value) -> list[Value]:
        k = self.k
        band = (item * k.integer("levels") + self.level) * k.integer("bands") + self.band
        return [band * self.parameter_count + i for i in range(self.parameter_count)]

    def write(self) -> None:
        k, step = self.k, self.rule.step
        places = [] if step == "gather" else self.parameter_places(self.item % k.integer("period"))
        parameters = [k.load(k.pointer("parameters"), place) for place in places]
        totals = [k.variable() for _ in parameters if step == "backward"]
        with k.loop(k.integer(f"turns{self.own}")) as turn:
            area = math.prod(self.size)
            position = turn * self.lanes + self.lane
            self.mask = k.active & (position < area)
            position = k.call("minimum", position, area - 1)
            self.indices = unravel_index(position, *self.size[1:])
            self.place = self.plane * area + position
            z = k.load_pair(self.pointer("bands"), self.place)
            terms: list[Value] = []
            if step == "gather":
                result = self.gathered(z)
            else:
                result, terms = (self.bivariate if self.rule.window else self.soft)(z, *parameters)
            k.store_pair(self.pointer("result"), self.place, result, self.mask)
            add_to(totals, [k.where(self.mask, term, 0.0) for term in terms])
        for total, place in zip(totals, self.parameter_places(self.item), strict=False):
            k.store(k.pointer("sums"), place * self.lanes + self.lane, total, k.active)

    def at_least(self, value: Value, least: float) -> Value:
        """Clamp a value from below. Unlike Triton's maximum, this keeps NaN."""
        return self.k.where(value < least, least, value)

    def shrunk(self, z: Pair, energy: Value, threshold: Value) -> tuple[Pair, list[Value]]:
        """Return the shrunk z, or in the backward pass the gradients of z, threshold and energy."""
        k = self.k
        radius = k.call("sqrt", self.at_least(energy, self.tiny))
        inverse = 1.0 / radius
        gain = self.at_least(radius - threshold, 0.0) * inverse
        if self.rule.step == "forward":
            return [part * gain for part in z], []
        given = k.load_pair(self.pointer("given"), self.place)
        is_zero, derivative = radius <= threshold, dot(given, z) * inverse
        of_energy = k.where(
            energy < self.tiny, 0.0, derivative * (threshold * inverse) * inverse * 0.5
        )
        of_energy = k.where(is_zero, 0.0, of_energy)
        of_z = [g * gain + part * (2 * of_energy) for g, part in zip(given, z, strict=True)]
        return of_z, [k.where(is_zero, 0.0, -derivative), of_energy]

    def soft(self, z: Pair, threshold: Value) -> tuple[Pair, list[Value]]:
        result, gradients = self.shrunk(z, dot(z, z), threshold)
        return result, gradients[:1]

    def bivariate(
        self, z: Pair, floor: Value, least: Value, scale: Value, parent_weight: Value
    ) -> tuple[Pair, list[Value]]:
        k, reach, total = self.k, self.rule.window // 2, self.k.variable()
        with self.neighbours() as line:
            pairs = [k.load_pair(self.pointer("bands"), *neighbour) for neighbour in line]
            total.set(sum([dot(pair, pair) for pair in pairs], total))
        share = 1.0 / math.prod(
            k.as_real(k.call("minimum", i, reach) + k.call("minimum", n - 1 - i, reach) + 1)
            for i, n in zip(self.indices, self.size, strict=True)
        )
        excess = total * share - floor
        variance = self.at_least(excess, 0.0) + least
        per_deviation = 1.0 / k.call("sqrt", self.at_least(variance, self.tiny))
        threshold = scale * per_deviation
        above = self.located([i // 2 for i in self.indices], self.size_of(self.own + 1))
        parent = k.load_pair(self.pointer("bands", 1), *above)
        parent_energy = dot(parent, parent)
        result, gradients = self.shrunk(z, dot(z, z) + parent_weight * parent_energy, threshold)
        if not gradients:
            return result, []
        of_threshold, of_energy = gradients
        of_scale = of_threshold * per_deviation
        of_variance = of_scale * (threshold * per_deviation) * -0.5
        of_variance = k.where(variance < self.tiny, 0.0, of_variance)
        of_excess = k.where(excess <= 0.0, 0.0, of_variance)
        k.store(self.pointer("for_neighbours"), self.place, of_excess * share, self.mask)
        k.store(self.pointer("for_parent"), self.place, of_energy * parent_weight, self.mask)
        return result, [-of_excess, of_variance, of_scale, of_energy * parent_energy]

    def gathered(self, z: Pair) -> Pair:
        """Add to z's gradient the terms from its neighbours' windows and from its children."""
        k, total = self.k, self.k.variable()
        with self.neighbours() as line:
            total.set(sum([k.load(self.pointer("for_neighbours"), *n) for n in line], total))
        of_energy = total
        for offsets in itertools.product((0, 1), repeat=self.rule.axes):
            indices = [2 * i + offset for i, offset in zip(self.indices, offsets, strict=True)]
            child = self.located(indices, self.size_of(self.own - 1))
            of_energy = of_energy + k.load(self.pointer("for_parent", -1), *child)
        earlier = k.load_pair(self.pointer("result"), self.place, self.mask)
        return [e + part * (2 * of_energy) for e, part in zip(earlier, z, strict=True)]

    @contextlib.contextmanager
    def neighbours(self) -> Iterator[list[tuple[Value, Value]]]:
        """Write loops over the window's lines, and yield one line's `located` coefficients."""
        window, reach = self.rule.window, self.rule.window // 2
        with contextlib.ExitStack() as loops:
            outer = [
                i - reach + loops.enter_context(self.k.loop(window)) for i in self.indices[:-1]
            ]
            line = [self.indices[-1] + (offset - reach) for offset in range(window)]
            yield [self.located([*outer, index], self.size) for index in line]

    def located(self, indices: Sequence[Value], size: Sequence[Value]) -> tuple[Value, Value]:
        """Return a coefficient's index, and whether it exists. A missing level has size 0."""
        place, checks = self.plane, []
        for index, length in zip(indices, size, strict=True):
            place = place * length + index
            checks.append((index >= 0) & (index < length))
        return place, functools.reduce(Value.__and__, checks)


@bound
def _program(
    program: Program, axes: int, window: int, shapes: tuple[Shape, ...], backward: bool
) -> list[Buffer]:
    """Record the launches, for `shapes` of the levels and then the parameters.

    The backward pass gives the parameters' gradient as partial sums.
    """
    *levels, parameters = [program.given(shape) for shape in shapes]
    buffers = {"bands": levels, "result": [program.new(*x.shape) for x in levels]}
    if backward:
        buffers["given"] = [program.given(x.shape) for x in levels]
        for name in ("for_neighbours", "for_parent"):
            buffers[name] = [program.new(*x.shape[:-1]) for x in levels]
    *leading, bands = shapes[0][: -axes - 1]
    sizes = [x.shape[-axes - 1 : -1] for x in levels]
    sizes = sizes if window else [(math.prod(size),) for size in sizes]
    planes, largest = math.prod(leading) * bands, max(map(math.prod, sizes))
    lanes = -(-largest // program.work_for_a_thread(planes * largest, 8, 64))
    own = (len(levels), bands, *([4] if window else []))
    sums = program.new(*leading, *own, lanes)
    arguments: dict[str, Any] = {
        "parameters": parameters,
        "sums": sums,
        "lanes": lanes,
        "bands": bands,
    }
    arguments |= {"levels": len(levels), "period": math.prod(parameters.shape[: -len(own)])}
    steps: list[Step] = ["backward" if backward else "forward"]
    if backward and window:
        steps.append("gather")
    for step, first in itertools.product(steps, range(0, len(levels), _LEVELS_IN_A_LAUNCH)):
        rule = _Rule(len(sizes[0]), window, min(len(levels) - first, _LEVELS_IN_A_LAUNCH), step)
        for number, level in enumerate(range(first - 1, first + rule.levels + 1)):
            nearest = min(max(level, 0), len(levels) - 1)
            size = [n * (level == nearest) for n in sizes[nearest]]
            arguments |= {f"{name}{number}": each[nearest] for name, each in buffers.items()}
            arguments |= {f"size{number}_{axis}": n for axis, n in enumerate(size)}
            arguments[f"turns{number}"] = -(-math.prod(size) // lanes)
        program.launch(rule, rule, planes * lanes, first=first, **arguments)
    return [*buffers["result"], sums] if backward else buffers["result"]
