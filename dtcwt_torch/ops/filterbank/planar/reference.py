"""The filter bank's outputs, rearranged in plain torch."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.constants import cached_tensors
from ....backends.memory import unflattened
from ....backends.precision import widened
from ....plans.plan import parsed
from .. import exported
from .. import reference as filterbank


def analyse(x: Tensor, text: str) -> list[Tensor]:
    if exported.suits(plan := parsed(text)):
        planes = widened(x).reshape(math.prod(x.shape[:-2]), 1, *x.shape[-2:])
        channels = exported.convolved(plan, 0, planes).index_select(1, _order(False, x.device))
        return [channels.reshape(*x.shape[:-2], *channels.shape[1:])]
    axes, (lowpass, bands) = parsed(text).axes, filterbank.analyse(x, text)
    trees = [lowpass]
    for axis in range(-axes, 0):
        pairs = [unflattened(t, axis, (t.shape[axis] // 2, 2)).unbind(axis) for t in trees]
        trees = [tree for pair in pairs for tree in pair]
    parts = bands.movedim(bands.ndim - 1, bands.ndim - axes - 1).flatten(x.ndim - axes, -axes - 1)
    return [torch.cat([torch.stack(trees, -axes - 1), parts], -axes - 1)]


def synthesise(outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    if exported.suits(plan := parsed(text)):
        (y,), leading = outputs, outputs[0].shape[:-3]
        channels = y.reshape(math.prod(leading), *y.shape[-3:]).index_select(
            1, _order(True, y.device)
        )
        return exported.deconvolved(plan, 0, channels, size).reshape(*leading, *size)
    axes, (_, slots) = parsed(text).axes, parsed(text).slots
    low, high = outputs[0].split([2**axes, 2 * slots], -axes - 1)
    trees = list(low.unbind(-axes - 1))
    for axis in range(-1, -axes - 1, -1):
        pairs = zip(trees[::2], trees[1::2], strict=True)
        trees = [torch.stack(pair, axis).flatten(axis - 1, axis) for pair in pairs]
    bands = unflattened(high, -axes - 1, (slots, 2)) if slots > 1 else high
    bands = bands.movedim(bands.ndim - axes - 1, bands.ndim - 1)
    return filterbank.synthesise([trees[0], bands], size, text)


@cached_tensors
def _order(back: bool, device: torch.device) -> Tensor:
    """Return the indices that put `exported`'s channels in the planes' order, or the reverse.

    `exported` has every band's real part before any imaginary part.
    """
    order = torch.tensor([0, 1, 2, 3, *[4 + 6 * part + k for k in range(6) for part in (0, 1)]])
    return (order.argsort() if back else order).to(device)
