"""Scattering on the CPU. It calls csrc/scattering/oversampling.h, which also pads and shifts."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._cache import cached
from ..._torch import Shape
from ...backends import channels_last, native
from ...backends.native import buffer, empty, signal_buffer, to_dlpack
from ...backends.precision import precision_of
from ...plans.graph import Graph, Node, Pooling, parsed_graph
from ...plans.plan import Plan
from ..common.autograd import Gradients
from ..filterbank.cpu import cached_native_plan
from ..spectral.plans import with_responses


def forward(inputs: Sequence[Tensor], text: str) -> list[Tensor]:
    (x,), graph = inputs, parsed_graph(text)
    if _keeps_channels_last(graph, x):
        return [_with_channels_last(graph, [x], _result_shapes(graph, x.shape)[0])]
    results = [empty(shape, x) for shape in _result_shapes(graph, x.shape)]
    _run(graph, x, [to_dlpack(_by_plane(graph, y)) for y in results], None)
    return results


def backward(
    inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool], text: str
) -> list[Tensor]:
    x, graph = inputs[0], parsed_graph(text)
    if _keeps_channels_last(graph, x) and gradients[0] is not None:
        return [_with_channels_last(graph, [x, gradients[0]], x.shape)]
    given = [
        None if g is None else signal_buffer(_by_plane(graph, g), graph.axes) for g in gradients
    ]
    gradient = empty(x.shape, x)
    _run(graph, x, given, buffer(gradient))
    return [gradient]


def _by_plane(graph: Graph, result: Tensor) -> Tensor:
    """View a result with its channels after every leading axis, as the kernel expects."""
    axis = -graph.axes - 1
    return result.transpose(axis - 1, axis) if graph.channels_first else result


def _keeps_channels_last(graph: Graph, x: Tensor) -> bool:
    """Whether the result should be channels-last, like x.

    That is only for scattering itself, whose one result becomes a layer's channels.
    """
    is_scattering = graph.multiple > 1 and len(graph.channels) == 1 and not graph.channels_first
    return is_scattering and channels_last.wants_channels_last(x, graph.axes)


def _with_channels_last(graph: Graph, given: list[Tensor], shape: Shape) -> Tensor:
    result = channels_last.empty(shape, graph.axes, given[0])
    buffers = channels_last.buffers(*given, result)
    _compiled_for(graph, given[0]).run_for_one_result(buffers, native.threads())
    return result


def _run(graph: Graph, x: Tensor, results: list[Any], gradient: Any) -> None:
    _compiled_for(graph, x).run(signal_buffer(x, graph.axes), results, gradient, native.threads())


def _compiled_for(graph: Graph, x: Tensor) -> Any:
    size = graph.padded(x.shape[-graph.axes :]) if graph.wavelet else ()
    return _compiled(graph, native.kernels(x.dtype), size, precision_of(x.dtype))


@cached
def _result_shapes(graph: Graph, shape: Shape) -> list[Shape]:
    return graph.result_shapes(shape)


@cached
def _compiled(graph: Graph, kernels: Any, size: Shape, dtype: torch.dtype) -> Any:
    """Return the C++ form of a graph. `size` is empty unless the plans depend on it."""
    nodes: list[tuple[Node, Shape]] = [(graph.signal, size)]
    plans: dict[tuple[Plan, Shape], int] = {}
    specs = []
    for (pooling, plan, children, shared), own in nodes:  # The list grows as it is read.
        number = -1 if plan is None else plans.setdefault((plan, own), len(plans))
        places = range(len(nodes), len(nodes) + len(children))
        specs.append((*(pooling or Pooling(-1)), number, places, shared))
        if plan is not None:
            sizes = [own and plan.sizes(own)[array] for array in plan.outputs]
            nodes += zip(children, sizes, strict=True)
    return kernels.Graph(
        [
            with_responses(kernels, plan, graph.wavelet, own, dtype)
            if own
            else cached_native_plan(kernels, plan.text)
            for plan, own in plans
        ],
        specs,
        graph.channels,
        graph.bias,
        graph.real,
        graph.multiple,
        2**graph.oversampling,
        graph.shared_reach,
        graph.mirrors,
    )
