"""A scattering graph on a GPU: one program for each direction, with every shifted copy in it."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target
from ....plans.graph import Graph, parsed_graph
from ...common.autograd import Gradients
from ...common.padding.copies import Copies, copied, gather
from ...common.pooling import PoolingGrid
from .walk import Walk

# Copies run together up to this many samples, which fill a GPU. More would only take memory.
_MOST_SAMPLES_AT_ONCE = 2**22


def forward(target: Target, inputs: Sequence[Tensor], text: str) -> list[Tensor]:
    (x,), graph = inputs, parsed_graph(text)
    results = _forward(target, graph, x.shape, x.dtype)(x)
    if not graph.oversampling:
        return results
    (result,), (shape,) = results, graph.result_shapes(x.shape)
    return [result[tuple(map(slice, shape))].contiguous()]


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Gradients,
    needed: Sequence[bool],
    text: str,
) -> list[Tensor]:
    x, graph = inputs[0], parsed_graph(text)
    used = tuple([gradient is not None for gradient in gradients])
    given = [gradient for gradient in gradients if gradient is not None]
    if graph.oversampling:
        sizes = reversed(given[0].shape[-graph.axes :])
        missing = [n for size in sizes for n in (0, -size % 2**graph.oversampling)]
        given = [pad(given[0], missing)] if any(missing) else given
    return [_backward(target, graph, x.shape, x.dtype, used)(*inputs, *given)[0].view(x.shape)]


@bound
def _forward(program: Program, graph: Graph, shape: Shape, dtype: torch.dtype) -> list[Buffer]:
    signal, leading = program.given(shape, dtype), shape[: -graph.axes]
    results = [program.new(*each) for each in _result_shapes(graph, shape)]
    for planes, copies in _some_copies(program, graph, signal):
        walk = Walk(program, graph, results, leading, copies.numbers)
        walk.forward(graph.signal, walk.root(planes))
    return results


@bound
def _backward(
    program: Program, graph: Graph, shape: Shape, dtype: torch.dtype, used: tuple[bool, ...]
) -> list[Buffer]:
    """Record the backward pass.

    Its inputs are the signal, the results that are norms, and the gradients that are `used`.
    """
    signal, shapes = program.given(shape, dtype), _result_shapes(graph, shape)
    norms = {k: program.given(shapes[k]) for k in graph.norms}
    given = [program.given(s) if is_used else None for s, is_used in zip(shapes, used, strict=True)]
    total = program.new(*shape)
    for planes, copies in _some_copies(program, graph, signal):
        walk = Walk(program, graph, given, shape[: -graph.axes], copies.numbers, norms)
        gradient = walk.backward(graph.signal, walk.root(planes))
        if planes == signal:
            return [gradient]
        gather(program, gradient, copies, total, adds=copies.numbers.start > 0)
    return [total]


def _some_copies(program: Program, graph: Graph, signal: Buffer) -> Iterator[tuple[Buffer, Copies]]:
    """Yield the signal's padded and shifted copies in groups, or the signal if it needs none."""
    count, size = len(PoolingGrid.of(graph).offsets()), signal.shape[-graph.axes :]
    together = max(_MOST_SAMPLES_AT_ONCE // math.prod(signal.shape), 1)
    for first in range(0, count, together):
        copies = Copies.of(PoolingGrid.of(graph), size, range(first, min(first + together, count)))
        yield (
            copied(program, signal, copies) if graph.needs_copies(signal.shape) else signal,
            copies,
        )
        program.end_phase()


def _result_shapes(graph: Graph, shape: Shape) -> list[Shape]:
    """Return the results' shapes before cropping: with every window of every shifted copy."""
    return graph.result_shapes((*shape[: -graph.axes], *graph.padded(shape[-graph.axes :])))
