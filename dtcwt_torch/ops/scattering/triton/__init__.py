"""A scattering graph on a GPU. Torch pads and shifts the signal, and a program takes each copy."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends.triton.self_check import Target
from ...autograd import Gradients
from ..graph import parsed_graph
from . import programs


def forward(target: Target, inputs: Sequence[Tensor], text: str) -> list[Tensor]:
    (x,), graph = inputs, parsed_graph(text)

    def of_copy(copy: Tensor) -> list[Tensor]:
        return programs.forward(target, graph, copy.shape, copy.dtype)(copy)

    if graph.needs_copies(x.shape):
        return [graph.grid.results(lambda copy: of_copy(copy)[0], x)]
    results = of_copy(x)
    for k in graph.norms:
        results[k] = results[k].sum(-1).view(graph.result_shapes(x.shape)[k]).sqrt()
    return results


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Gradients,
    needed: Sequence[bool],
    text: str,
) -> list[Tensor]:
    (x, *norms), graph, gradients = inputs, parsed_graph(text), list(gradients)
    used = tuple([gradient is not None for gradient in gradients])
    for k, norm in zip(graph.norms, norms, strict=True):
        if (gradient := gradients[k]) is not None:
            gradients[k] = (gradient / norm).masked_fill_(
                norm < torch.finfo(norm.dtype).tiny ** 0.5, 0
            )
    given = [gradient for gradient in gradients if gradient is not None]

    def of_copy(copy: Tensor, *shares: Tensor) -> Tensor:
        run = programs.backward(target, graph, copy.shape, copy.dtype, used)
        return run(copy, *shares)[0].view(copy.shape)

    if graph.needs_copies(x.shape):
        return [graph.grid.gradient(of_copy, x, *given)]
    return [of_copy(x, *given)]
