"""The filter bank's outputs, rearranged in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.memory import unflattened
from ....plans.plan import parsed
from .. import reference as filterbank


def analyse(x: Tensor, text: str) -> list[Tensor]:
    axes, (lowpass, bands) = parsed(text).axes, filterbank.analyse(x, text)
    trees = [lowpass]
    for axis in range(-axes, 0):
        pairs = [unflattened(t, axis, (t.shape[axis] // 2, 2)).unbind(axis) for t in trees]
        trees = [tree for pair in pairs for tree in pair]
    parts = bands.movedim(bands.ndim - 1, bands.ndim - axes - 1).flatten(x.ndim - axes, -axes - 1)
    return [torch.cat([torch.stack(trees, -axes - 1), parts], -axes - 1)]


def synthesise(outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    axes, (_, slots) = parsed(text).axes, parsed(text).slots
    low, high = outputs[0].split([2**axes, 2 * slots], -axes - 1)
    trees = list(low.unbind(-axes - 1))
    for axis in range(-1, -axes - 1, -1):
        pairs = zip(trees[::2], trees[1::2], strict=True)
        trees = [torch.stack(pair, axis).flatten(axis - 1, axis) for pair in pairs]
    bands = unflattened(high, -axes - 1, (slots, 2)) if slots > 1 else high
    bands = bands.movedim(bands.ndim - axes - 1, bands.ndim - 1)
    return filterbank.synthesise([trees[0], bands], size, text)
