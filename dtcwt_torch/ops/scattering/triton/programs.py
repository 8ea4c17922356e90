"""Programs that run a scattering graph on one copy of the signal, which is of whole windows.

The backward pass keeps only the signal. It computes the planes that were split again, and then
runs each plan once more with epilogues that turn a magnitude's gradient into its band's.
"""

import dataclasses
import math
from collections.abc import Sequence

import torch

from ...._torch import Shape
from ....backends.triton.program import Array, Buffer, Program, bound
from ...filterbank.plan import Plan, pruned
from ...filterbank.triton import programs as plans
from ...filterbank.triton.epilogues import (
    EnergyGradients,
    Errors,
    MagnitudeGradients,
    Magnitudes,
    Modulus,
    Outlet,
    Stored,
)
from ...filterbank.triton.stages import lanes, run_stage
from ..graph import NORM, Graph, Node, Pooling
from . import means


class _Walk:
    """The planes of a node are a buffer (items, parents, bands, *size).

    `results` are the graph's, or in the backward pass their gradients, None where that is 0.
    """

    def __init__(
        self, program: Program, graph: Graph, shape: Shape, results: list[Buffer | None]
    ) -> None:
        self.program, self.graph, self.results = program, graph, results
        self.axes, self.leading = graph.axes, shape[: -graph.axes]
        self.items = math.prod(self.leading)
        self.modulus = Modulus(graph.real, biased=graph.bias > 0)

    def root(self, signal: Buffer) -> Buffer:
        return signal._replace(shape=(self.items, 1, 1, *signal.shape[-self.axes :]))

    def forward(self, node: Node, planes: Buffer) -> None:
        if (pooling := node.pooling) is not None:
            place = self._place(pooling, planes.shape)
            means.average(
                self.program, planes, self.axes, pooling.window, pooling.log_offset, place
            )
        if node.plan is None:
            return
        outlets, waiting = {}, []
        for k, slots, child, shape in self._outputs(node.plan, node.children, planes):
            if self._ends_in_the_stage(child, slots):
                outlets[k] = self._last_outlet(child, slots, shape)
            else:
                waiting.append((child, self.program.new(*shape)))
                outlets[k] = self._inner_outlet(waiting[-1][1], slots)
        plans.analyse(self.program, node.plan, planes, outlets)
        for child, inner in waiting:
            self.forward(child, inner)

    def backward(self, node: Node, planes: Buffer) -> Buffer:
        """The gradient of a node's planes. Some result that they reach must have one."""
        gradient, keep = None, tuple(map(self._is_used, node.children))
        if node.plan is not None and any(keep):
            children = [child for child in node.children if self._is_used(child)]
            gradient = self._through_plan(pruned(node.plan, keep), children, planes)
        if (pooling := node.pooling) is not None and self.results[pooling.result] is not None:
            given, (window, offset) = self._place(pooling, planes.shape), pooling[-2:]
            gradient = means.spread(
                self.program, planes, self.axes, window, offset, given, gradient
            )
        assert gradient is not None
        return gradient

    def _through_plan(self, plan: Plan, children: Sequence[Node], planes: Buffer) -> Buffer:
        program, count = self.program, math.prod(planes.shape[:3])
        # What the first analysis gives, what a second one does, and what the synthesis takes.
        first, second, gradients, waiting = {}, {}, {}, []
        for k, slots, child, shape in self._outputs(plan, children, planes):
            if slots:
                gradients[k] = program.new(*shape, 2).planes(count, slots)
            if not self._ends_in_the_stage(child, slots):
                waiting.append((k, slots, child, program.new(*shape)))
                if child.plan is not None or (child.pooling and child.pooling.log_offset):
                    first[k] = self._inner_outlet(waiting[-1][-1], slots)
            elif slots:
                first[k] = self._gradient_outlet(child, shape, gradients[k])
            else:
                assert child.pooling is not None
                gradients[k] = self._place(child.pooling, shape)
        is_linear = not first and not any(plan.slots)
        sources = {} if is_linear else plans.analyse(program, plan, planes, first)
        for k, slots, child, inner in waiting:
            found = plans.as_bands(self.backward(child, inner), count, slots)
            if slots:
                epilogue = MagnitudeGradients(self.modulus)
                second[k] = Outlet(epilogue, gradients[k], found, bias=self.graph.bias)
            else:
                gradients[k] = found
        for stage in plan.stages if second else ():
            run_stage(program, stage, plan.repeat_padding, sources[stage.source], second)
        outlets = {k: Outlet(Stored(), array) for k, array in gradients.items()}
        return plans.synthesise(program, plan, planes.shape, outlets)

    def _outputs(
        self, plan: Plan, children: Sequence[Node], planes: Buffer
    ) -> list[tuple[int, int, Node, Shape]]:
        """The number, slots, node and shape of each."""
        items, parents, bands, *size = planes.shape
        sizes = plan.sizes(size)
        return [
            (k, slots, child, (items, parents * bands, slots or 1, *sizes[k]))
            for k, slots, child in zip(plan.outputs, plan.slots, children, strict=True)
        ]

    def _is_used(self, node: Node) -> bool:
        ends = node.pooling is not None and self.results[node.pooling.result] is not None
        return ends or any(map(self._is_used, node.children))

    def _ends_in_the_stage(self, node: Node, slots: int) -> bool:
        if node.plan is not None or node.pooling is None or node.pooling.window > 1:
            return False
        is_a_whole_result = self.graph.channels[node.pooling.result] == 1
        return slots > 0 or (is_a_whole_result and not node.pooling.log_offset)

    def _inner_outlet(self, planes: Buffer, slots: int) -> Outlet:
        array = plans.as_bands(planes, math.prod(planes.shape[:2]), slots)
        epilogue = Magnitudes(self.modulus) if slots else Stored()
        return Outlet(epilogue, array, bias=self.graph.bias)

    def _last_outlet(self, node: Node, slots: int, shape: Shape) -> Outlet:
        pooling = node.pooling
        assert pooling is not None
        if pooling.window == NORM:
            shares = self.program.new(*shape[:3], lanes(math.prod(shape[:2]), shape[3:]))
            self.results[pooling.result] = shares
            sums = shares.planes(math.prod(shape[:2]), slots)
            return Outlet(Errors(self.modulus, p=2), sums=sums, number=1.0)
        kind = Magnitudes(self.modulus, bool(pooling.log_offset)) if slots else Stored()
        place = self._place(pooling, shape)
        return Outlet(kind, place, number=pooling.log_offset, bias=self.graph.bias)

    def _gradient_outlet(self, node: Node, shape: Shape, target: Array) -> Outlet:
        pooling = node.pooling
        assert pooling is not None
        given = self._place(pooling, shape)
        if pooling.window == NORM:
            return Outlet(EnergyGradients(self.graph.real), target, given)
        kind = MagnitudeGradients(self.modulus, bool(pooling.log_offset))
        return Outlet(kind, target, given, number=pooling.log_offset, bias=self.graph.bias)

    def _place(self, pooling: Pooling, shape: Shape) -> Array:
        """Where the windows of planes of this shape lie in their result."""
        result, (_, parents, bands, *size) = self.results[pooling.result], shape
        assert result is not None
        channels, area = self.graph.channels[pooling.result], 1
        if pooling.window != NORM:
            area = math.prod(size) // pooling.window**self.axes
        if channels == 1:
            return result.planes(self.items)
        # With channels first, the last leading axis lies between the channels and the windows.
        middle = self.leading[-1] if self.graph.channels_first else 1
        channel = middle * area
        outer = self.items // middle
        if middle == parents == 1:
            steps = (0, 0, channels * channel, pooling.band_step * channel)
            return Array(result, (1, 1, outer, bands, area), steps, pooling.channel * channel)
        steps = (
            channels * channel,
            area,
            pooling.parent_step * channel,
            pooling.band_step * channel,
        )
        return Array(
            result, (outer, middle, parents, bands, area), steps, pooling.channel * channel
        )


@bound
def forward(program: Program, graph: Graph, shape: Shape, dtype: torch.dtype) -> list[Buffer]:
    """For a result of norms it gives the shares of their squares."""
    signal = program.given(shape, dtype)
    results: list[Buffer | None] = [program.new(*each) for each in _result_shapes(graph, shape)]
    walk = _Walk(program, graph, shape, results)
    walk.forward(graph.signal, walk.root(signal))
    return [result for result in results if result is not None]


@bound
def backward(
    program: Program, graph: Graph, shape: Shape, dtype: torch.dtype, used: tuple[bool, ...]
) -> list[Buffer]:
    """For a result of norms it takes their gradients divided by them."""
    signal = program.given(shape, dtype)
    pairs = zip(_result_shapes(graph, shape), used, strict=True)
    walk = _Walk(program, graph, shape, [program.given(s) if u else None for s, u in pairs])
    return [walk.backward(graph.signal, walk.root(signal))]


def _result_shapes(graph: Graph, shape: Shape) -> list[Shape]:
    return dataclasses.replace(graph, oversampling=0).result_shapes(shape)
