"""The native backend's fused kernels that run a plan."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...backends import native
from ...backends.cache import cached
from ...backends.native import buffer, empty, signal_buffer
from ...backends.precision import precision_of
from ..autograd import Gradients
from ..filterbank import cpu as bank
from ..filterbank.plan import Plan
from ..fused import Kernel
from .graph import Graph, Node, Pooling


class GraphKernel(Kernel):
    """From a signal to a graph's results."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        (x,) = inputs
        results = [empty(shape, x) for shape in _result_shapes(self.graph, x.shape)]
        self._run(x, [buffer(self._by_plane(y), in_place=True) for y in results], None)
        return results

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        (x,), axes = inputs, self.graph.axes
        given = [None if g is None else signal_buffer(self._by_plane(g), axes) for g in gradients]
        gradient = empty(x.shape, x)
        self._run(x, given, buffer(gradient))
        return [gradient]

    def _by_plane(self, result: Tensor) -> Tensor:
        axis = -self.graph.axes - 1
        return result.transpose(axis - 1, axis) if self.graph.channels_first else result

    def _run(self, x: Tensor, results: list[Any], gradient: Any) -> None:
        compiled = _compiled_graph(self.graph, native.kernels(x.dtype), precision_of(x.dtype))
        compiled.run(signal_buffer(x, self.graph.axes), results, gradient, native.threads())


_result_shapes = functools.lru_cache(maxsize=256)(Graph.result_shapes)


@cached
def _compiled_graph(graph: Graph, kernels: Any, dtype: torch.dtype) -> Any:
    nodes: list[Node] = [graph.signal]
    plans: dict[Plan, int] = {}
    specs = []
    for pooling, plan, children, shared in nodes:  # The list grows as it is read.
        number = -1 if plan is None else plans.setdefault(plan, len(plans))
        places = range(len(nodes), len(nodes) + len(children))
        specs.append((*(pooling or Pooling(-1)), number, places, shared))
        nodes += children
    return kernels.Graph(
        [bank.compiled_plan(plan.text, dtype) for plan in plans],
        specs,
        graph.channels,
        graph.bias,
        graph.real,
        graph.multiple,
        2**graph.oversampling,
        graph.shared_reach,
        graph.mirrors,
    )
