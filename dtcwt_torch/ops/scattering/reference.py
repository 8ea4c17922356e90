"""A scattering graph in plain torch, on stored bands."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...backends.precision import widened
from ...plans.graph import NORM, Graph, Node, Pooling, kind_of, parsed_graph
from ...plans.plan import Plan
from ..common.autograd import recomputed
from ..common.magnitude import magnitude
from ..common.magnitude.reference import root
from ..common.pooling import PoolingGrid, average
from ..filterbank import analyse
from ..spectral import SPECTRAL
from ..spectral.mirrored import MIRRORED_SPECTRAL


def forward(inputs: Sequence[Tensor], text: str) -> list[Tensor]:
    graph, x = parsed_graph(text), widened(inputs[0])
    if graph.multiple == 1:
        return _results(graph, x)

    def on_the_grid(x: Tensor) -> Tensor:
        return PoolingGrid.of(graph).results(lambda copy: _results(graph, copy)[0], x)

    # On a GPU a wavelet's graph runs here, and like the kernels it should keep only its input.
    return [recomputed(on_the_grid, x) if graph.wavelet else on_the_grid(x)]


def _results(graph: Graph, x: Tensor) -> list[Tensor]:
    axis = x.ndim - graph.axes
    planes = x.unsqueeze(axis).unsqueeze(axis)
    pieces = sorted(_pieces(graph, graph.signal, planes), key=lambda piece: piece[0].channel)
    results = []
    for k in range(len(graph.channels)):
        own = [channels for pooling, channels in pieces if pooling.result == k]
        result = torch.cat(own, axis) if len(own) > 1 else own[0]
        results.append(
            (result.transpose(axis - 1, axis) if graph.channels_first else result).contiguous()
        )
    return results


def _pieces(graph: Graph, node: Node, planes: Tensor) -> Iterator[tuple[Pooling, Tensor]]:
    """Yield the pooled channels of a node and its descendants, each with its `Pooling`.

    The node's planes are (..., parents, bands, *size).
    """
    axis = planes.ndim - graph.axes - 2
    if (pooling := node.pooling) is not None:
        means = pooled(planes, pooling, graph.axes)
        is_by_band = 0 < pooling.parent_step < pooling.band_step
        yield (
            pooling,
            (means.transpose(axis, axis + 1) if is_by_band else means).flatten(axis, axis + 1),
        )
    if node.plan is None:
        return
    outputs = _analysed(graph, node.plan, planes.flatten(axis, axis + 1))
    for slots, child, y in zip(node.plan.slots, node.children, outputs, strict=True):
        y = y if slots > 1 else y.unsqueeze(axis + 1)
        y = 2**0.5 * y[..., :1] if slots and graph.real else y
        if child.pooling is not None and child.pooling.window == NORM:
            energies = y.square().sum(list(range(axis + 2, y.ndim)), keepdim=True).squeeze(-1)
            yield child.pooling, root(energies).flatten(axis, axis + 1)
        else:
            yield from _pieces(graph, child, magnitude(y, graph.bias) if slots else y)


def _analysed(graph: Graph, plan: Plan, x: Tensor) -> Sequence[Tensor]:
    if not graph.wavelet:
        return analyse(plan.text, x)
    kinds = tuple([kind_of(stage) for stage in plan.stages])
    operation = MIRRORED_SPECTRAL if plan.stages[0].border == "symmetric" else SPECTRAL
    return operation.analyse(x, graph.wavelet, 2, kinds, False, (False, *[True] * len(kinds)))


def pooled(planes: Tensor, pooling: Pooling, axes: int) -> Tensor:
    means = average(planes, pooling.window, axes)
    return (means + pooling.log_offset).log() if pooling.log_offset else means
