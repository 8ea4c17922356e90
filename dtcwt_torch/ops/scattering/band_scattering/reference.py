"""Band scattering by the `magnitude` and `scattering` operations, one root after another."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ...._torch import Shape
from ....plans.graph import parsed_graph
from ...common.magnitude import magnitude
from .. import run_graph
from ..reference import pooled
from .roots import Root


def forward(inputs: Sequence[Tensor], roots: Sequence[Any], size: Shape) -> list[Tensor]:
    return [scattered(inputs, roots, size, _by_its_graph)]


def scattered(
    inputs: Sequence[Tensor],
    roots: Sequence[Any],
    size: Shape,
    scatter: Callable[[Root, Tensor], Tensor],
) -> Tensor:
    """Crop each root's magnitudes, apply `scatter` to them, and put the channels in order.

    `scatter` must return (..., bands, channels, windows).
    """
    magnitudes = [magnitude(bands) for bands in inputs]
    placed: dict[int, Tensor] = {}
    for root in [Root(*each) for each in roots]:
        own = magnitudes[root.source]
        own = own if own.shape[-2] == root.bands else own.narrow(-2, root.first, root.bands)
        found = scatter(root, own.narrow(-1, root.start, size[0] * root.window))
        placed |= dict(zip(root.channels, found.unbind(-2), strict=True))
    return torch.cat([placed[channel] for channel in sorted(placed)], -2)


def _by_its_graph(root: Root, magnitudes: Tensor) -> Tensor:
    pooling, plan, *_ = parsed_graph(root.graph).signal
    if plan is not None:
        return run_graph(root.graph, magnitudes)[0]
    assert pooling is not None
    return pooled(magnitudes, pooling, 1).unsqueeze(-2)
