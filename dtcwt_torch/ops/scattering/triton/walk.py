"""Records the launches that take some planes through a scattering graph, or back.

The backward pass keeps only the signal. It recomputes the planes that were split. Then each stage
recomputes its bands, turns each magnitude's gradient into its band's, and synthesises.
"""

import math
from collections.abc import Mapping, Sequence

from ...._torch import Shape
from ....backends.memory import dense_strides
from ....backends.triton.arrays import Array, Buffer
from ....backends.triton.program import Program
from ....plans.graph import NORM, Graph, Node, Pooling
from ....plans.plan import Plan, pruned
from ...filterbank.triton import programs as plans
from ...filterbank.triton.epilogues import (
    Errors,
    MagnitudeGradients,
    Magnitudes,
    Modulus,
    NormGradients,
    Outlet,
    Stored,
)
from ...filterbank.triton.stages import Added, partial_sum_count
from . import means, norms


class Walk:
    """Records a graph's launches, node by node. A node's planes are (items, parents, bands, *size).

    Args:
        results: The graph's results, or in the backward pass their gradients, with None for zero.
        leading: The leading axes of the results. Each of those items has every one of `copies`.
        copies: Which shifted copies of the signal the planes hold.
        known_norms: For the backward pass, those results that are norms.
    """

    def __init__(
        self,
        program: Program,
        graph: Graph,
        results: Sequence[Buffer | None],
        leading: Shape,
        copies: range = range(1),
        known_norms: Mapping[int, Buffer] | None = None,
    ) -> None:
        self.program, self.graph, self.results = program, graph, results
        self.axes, self.leading, self.copies = graph.axes, leading, copies
        self.known_norms = known_norms or {}
        self.modulus = Modulus(graph.real, biased=graph.bias > 0)

    def root(self, signal: Buffer) -> Buffer:
        """View the signal as the planes of the graph's first node."""
        items = math.prod(self.leading) * len(self.copies)
        return signal._replace(shape=(items, 1, 1, *signal.shape[-self.axes :]))

    def forward(self, node: Node, planes: Buffer) -> None:
        if (pooling := node.pooling) is not None:
            place = self._place(pooling, planes.shape)
            means.average(self.program, planes, pooling.window, pooling.log_offset, place)
        if node.plan is None:
            return
        outlets, waiting, energies = {}, [], []
        for k, slots, child, shape in self._outputs(node.plan, node.children, planes):
            if not self._ends_in_the_stage(child, slots, 2):
                outlets[k], rest, inner = self._inner(child, slots, shape)
                waiting.append((rest, inner))
                continue
            assert child.pooling is not None
            place, count = self._place(child.pooling, shape), math.prod(shape[:2])
            if child.pooling.window == NORM:
                shares = self.program.new(
                    *shape[:3], partial_sum_count(self.program, count, shape[3:])
                )
                sums = shares.planes(count, slots)
                outlets[k] = Outlet(Errors(self.modulus, p=2), sums=sums, weight=1.0)
                energies.append((shares, place))
            else:
                *_, window, offset = child.pooling
                kind = Magnitudes(self.modulus, pools=window > 1) if slots else Stored()
                place = place._replace(shift=window - 1)
                outlets[k] = Outlet(kind, place, log_offset=offset, bias=self.graph.bias)
        plans.analyse(self.program, node.plan, planes, outlets)
        for shares, place in energies:
            norms.add_up(self.program, shares, place)
        for rest, inner in waiting:
            self.forward(rest, inner)

    def backward(self, node: Node, planes: Buffer) -> Buffer:
        """Return the gradient of a node's planes. They must reach a result that has a gradient."""
        pooled = self._pooled_gradient(node, planes)
        if self._is_split(node):
            assert node.plan is not None
            plan = pruned(node.plan, tuple(map(self._is_used, node.children)))
            return self._through(plan, [*filter(self._is_used, node.children)], planes, pooled)
        assert pooled is not None
        return means.spread(self.program, planes.shape, pooled)

    def _pooled_gradient(self, node: Node, planes: Buffer) -> Added | None:
        if (pooling := node.pooling) is None or self.results[pooling.result] is None:
            return None
        given = self._place(pooling, planes.shape)
        return means.gradient(self.program, planes, pooling.window, pooling.log_offset, given)

    def _through(
        self, plan: Plan, children: Sequence[Node], planes: Buffer, pooled: Added | None
    ) -> Buffer:
        """Return the gradient of planes that a plan splits, with `pooled` added to it."""
        program, bias = self.program, self.graph.bias
        stored, outlets, waiting = {}, {}, []
        for k, slots, child, shape in self._outputs(plan, children, planes):
            if self._ends_in_the_stage(child, slots, 1):
                outlets[k] = self._last_gradient(child, slots, shape)
                continue
            outlet, rest, inner = self._inner(child, slots, shape)
            waiting.append((k, outlet.epilogue.pools, slots, rest, inner))
            if self._is_split(child) or (child.pooling and child.pooling.log_offset):
                stored[k] = outlet
        is_linear = not stored and not any(plan.slots)
        sources = {} if is_linear else plans.analyse(program, plan, planes, stored)
        for k, is_pooled, slots, rest, inner in waiting:
            found = (
                self._pooled_gradient(rest, inner) if slots and not self._is_split(rest) else None
            )
            given, scale = found or (_as_array(self.backward(rest, inner)), 1.0)
            if is_pooled:
                given, scale = given._replace(shift=given.shift + 1), scale * 0.5**self.axes
            if slots:
                epilogue = MagnitudeGradients(self.modulus)
                outlets[k] = Outlet(epilogue, given=given, scale=scale, bias=bias)
            else:
                outlets[k] = Outlet(Stored(), given)
        return plans.synthesise(program, plan, planes.shape, outlets, None, sources, pooled)

    def _outputs(
        self, plan: Plan, children: Sequence[Node], planes: Buffer
    ) -> list[tuple[int, int, Node, Shape]]:
        """Return the number, slots, node and shape of each of a plan's outputs."""
        items, parents, bands, *size = planes.shape
        sizes = plan.sizes(size)
        return [
            (k, slots, child, (items, parents * bands, slots or 1, *sizes[k]))
            for k, slots, child in zip(plan.outputs, plan.slots, children, strict=True)
        ]

    def _is_used(self, node: Node) -> bool:
        ends = node.pooling is not None and self.results[node.pooling.result] is not None
        return ends or self._is_split(node)

    def _is_split(self, node: Node) -> bool:
        return any(map(self._is_used, node.children))

    def _ends_in_the_stage(self, node: Node, slots: int, widest: int) -> bool:
        """Whether an epilogue can write a node's result, if it pools windows up to `widest`."""
        if node.plan is not None or node.pooling is None:
            return False
        if slots:
            return node.pooling.window <= (widest if self.axes < 3 else 1)
        is_a_whole_result = self.graph.channels[node.pooling.result] == 1
        return node.pooling.window == 1 and is_a_whole_result and not node.pooling.log_offset

    def _inner(self, node: Node, slots: int, shape: Shape) -> tuple[Outlet, Node, Buffer]:
        """Return the outlet that stores a node's planes, the node's remaining work, and the planes.

        Magnitudes that are only pooled are stored at half the size, pooled in part.
        """
        pools = slots > 0 and node.plan is None and self.axes < 3
        if pools:
            assert node.pooling is not None
            node = node._replace(pooling=node.pooling._replace(window=node.pooling.window // 2))
        planes = self.program.new(*shape[:3], *[n >> pools for n in shape[3:]])
        epilogue = Magnitudes(self.modulus, pools=pools) if slots else Stored()
        array = _as_array(planes)._replace(shift=int(pools))
        return Outlet(epilogue, array, bias=self.graph.bias), node, planes

    def _last_gradient(self, node: Node, slots: int, shape: Shape) -> Outlet:
        """Return the outlet that takes a node's gradient straight from that of its result."""
        pooling = node.pooling
        assert pooling is not None
        given = self._place(pooling, shape)
        if not slots:
            return Outlet(Stored(), given)
        if pooling.window == NORM:
            known = given._replace(buffer=self.known_norms[pooling.result])
            return Outlet(NormGradients(self.graph.real), given=given, norms=known)
        kind = MagnitudeGradients(self.modulus)
        return Outlet(kind, given=given, log_offset=pooling.log_offset, bias=self.graph.bias)

    def _place(self, pooling: Pooling, shape: Shape) -> Array:
        """Return the part of a result that holds the windows of planes of this shape."""
        graph, result, (items, parents, bands, *_) = self.graph, self.results[pooling.result], shape
        assert result is not None
        size = result.shape[-self.axes :]
        area, middle, middle_step = math.prod(size), len(self.copies), 0
        channel = area
        # With channels first, the last leading axis lies between the channels and the windows.
        if graph.channels_first:
            middle, middle_step, channel = self.leading[-1], area, self.leading[-1] * area
        outer = graph.channels[pooling.result] * channel
        counts = (items // middle, middle, parents)
        strides = (outer, middle_step, pooling.parent_step * channel)
        if middle == parents == 1:
            counts, strides = (1, 1, items), (0, 0, outer)
        return Array(
            result,
            (*counts, bands, area),
            (*strides, pooling.band_step * channel),
            pooling.channel * channel,
            dense_strides(size),
            oversampling=graph.oversampling,
            first_copy=self.copies.start,
        )


def _as_array(planes: Buffer) -> Array:
    items, parents, bands, *size = planes.shape
    return planes.planes(items * parents, bands, size)
