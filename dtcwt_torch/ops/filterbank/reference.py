"""The filter bank in plain torch: one convolution for each axis of a stage, on any device.

Between convolutions a tensor is (planes, *size, channels), with a channel for each choice of branch
and tree along the axes done so far. The last convolution also combines the trees.

`movedim` gets no negative axes in this package, since the older ONNX exporter would keep them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._cache import cached
from ..._torch import Shape
from ...backends.constants import cached_tensors
from ...backends.memory import is_readable, reshaped
from ...backends.precision import widened, with_precision
from ...plans.plan import Bank, Plan, parsed
from ...plans.sizes import Margins, rounded_up
from ...plans.subbands import tree_mixing
from ..common.convolution import convolved, merged_phases
from ..common.padding import reference as padding
from . import exported
from .borders import extend, fold


def analyse(x: Tensor, text: str) -> list[Tensor]:
    plan = parsed(text)
    if plan.multiple > 1:
        (x,) = padding.analyse(x, *_padding_of(plan))
    return analysis(plan, widened(x))


def synthesise(outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    plan = parsed(text)
    if plan.multiple == 1:
        return synthesis(plan, outputs, size)
    padded = synthesis(plan, outputs, rounded_up(size, plan.multiple))
    return padding.synthesise([padded], size, *_padding_of(plan))


def _padding_of(plan: Plan) -> tuple[str, Margins, int]:
    return plan.padding, ((0, 0),) * plan.axes, plan.multiple


def analysis(plan: Plan, x: Tensor, taps: Tensor | None = None) -> list[Tensor]:
    """Return the plan's outputs. `taps`, if given, replaces `Bank.taps` and gets gradients."""
    if taps is None and exported.suits(plan):
        return exported.analysis(plan, x)
    leading, size = x.shape[: -plan.axes], x.shape[-plan.axes :]
    arrays = {0: x.reshape(math.prod(leading), *size)}
    bands: dict[int, dict[int, Tensor]] = {}
    for index, stage in enumerate(plan.stages):
        y = arrays.pop(stage.source).unsqueeze(-1)
        for axis, weight in enumerate(_weights(plan, index, False, x, taps), start=1):
            bank = stage.banks[axis - 1]
            y = extend(y, axis, bank, stage.border, plan.repeat_padding)
            y = convolved(y, axis, weight, bank.stride, 0)
        for subband, trees in zip(stage.subbands, y.split(2**plan.axes, -1), strict=True):
            if subband.slots:
                placed = zip(subband.slots, trees.split(2, -1), strict=True)
                bands.setdefault(subband.target, {}).update(placed)
            else:
                arrays[subband.target] = _rearranged(_interleaved, [trees])
    for target, by_slot in bands.items():
        pairs = [by_slot[slot] for slot in sorted(by_slot)]
        arrays[target] = _rearranged(_stacked, pairs)
    return [reshaped(arrays[k], (*leading, *arrays[k].shape[1:])) for k in plan.outputs]


def synthesis(
    plan: Plan, outputs: Sequence[Tensor], size: Shape, taps: Tensor | None = None
) -> Tensor:
    """Apply the adjoint of `analysis`, and return a signal of this size."""
    if taps is None and exported.suits(plan):
        return exported.synthesis(plan, outputs, size)
    first, leading = outputs[0], plan.leading_shape(outputs[0].shape)
    planes, sizes = math.prod(leading), plan.sizes(size)
    arrays = {
        k: output.reshape((planes, slots, *sizes[k], 2) if slots else (planes, *sizes[k]))
        for k, slots, output in zip(plan.outputs, plan.slots, outputs, strict=True)
    }
    for index, stage in reversed(list(enumerate(plan.stages))):
        pairs: list[Tensor] = []
        for subband in stage.subbands:
            array = arrays[subband.target]
            pairs += [array[:, k] for k in subband.slots] if subband.slots else pairs_of(array)
        y = _rearranged(lambda parts: torch.cat(parts, -1), pairs)
        weights = _weights(plan, index, True, first, taps)
        for axis in range(plan.axes, 0, -1):
            bank, weight = stage.banks[axis - 1], weights[axis - 1]
            phases = convolved(y, axis, weight, 1, weight.shape[-1] - 1)
            y = merged_phases(phases, axis, bank.stride)
            length = sizes[stage.source][axis - 1]
            y = fold(y, axis, length, bank, stage.border, plan.repeat_padding)
        arrays[stage.source] = y.squeeze(-1)
    return reshaped(arrays[0], (*leading, *size))


def _rearranged(move: Callable[[list[Tensor]], Tensor], parts: list[Tensor]) -> Tensor:
    """Return `move(parts)`, where `move` keeps each pair of values on the last axis together.

    On the CPU, torch copies a pair several times faster if it is one complex number.
    """
    if not all(map(_can_be_complex, parts)):
        return move(parts)
    numbers = [part.view(with_precision(torch.complex64, part.dtype)) for part in parts]
    return torch.view_as_real(move(numbers)).flatten(-2)


def _can_be_complex(x: Tensor) -> bool:
    if not is_readable(x) or x.requires_grad or x.is_neg() or x.numel() == 0:
        return False
    *outer, inner = x.stride()
    is_aligned = inner == 1 and not any(step % 2 for step in (x.storage_offset(), *outer))
    return is_aligned and x.dtype in (torch.float32, torch.float64)


def _stacked(bands: list[Tensor]) -> Tensor:
    """Stack bands along axis 1. A single band is only copied, and gets no such axis."""
    return (
        torch.stack(bands, 1)
        if len(bands) > 1
        else bands[0].clone(memory_format=torch.contiguous_format)
    )


def _interleaved(parts: list[Tensor]) -> Tensor:
    """Interleave the trees of one (planes, *count, 2^axes) tensor into (planes, *(2 * count)).

    The tensor may instead be complex, with half as many channels; see `_rearranged`.
    """
    (trees,) = parts
    planes, *counts, channels = trees.shape
    axes = len(counts)
    lengths = [*[2] * (axes - 1), channels // 2 ** (axes - 1)]
    order = [dim for axis in range(1, axes + 1) for dim in (axis, axis + axes)]
    blocks = trees.reshape(planes, *counts, *lengths).permute(0, *order)
    return blocks.contiguous().view(planes, *[n * k for n, k in zip(counts, lengths, strict=True)])


def pairs_of(array: Tensor) -> list[Tensor]:
    """Undo `_interleaved`: return one (planes, *count, 2) for each choice of the outer trees."""
    pairs = [array.reshape(*array.shape[:-1], array.shape[-1] // 2, 2)]
    for axis in range(1, array.ndim - 1):
        before = (slice(None),) * axis
        pairs = [pair[(*before, slice(tree, None, 2))] for pair in pairs for tree in (0, 1)]
    return pairs


def _weights(
    plan: Plan, index: int, adjoint: bool, like: Tensor, taps: Tensor | None
) -> list[Tensor]:
    """Return one (out, in, taps) convolution weight for each axis of a stage."""
    if taps is None:
        return _fixed_weights(plan, index, adjoint, like.dtype, like.device)
    routings = _routing_tensors(plan, index, like.dtype, like.device)
    pairs = zip(routings, plan.stages[index].banks, strict=True)
    return [_weight(routing, taps.to(like.dtype), bank, adjoint) for routing, bank in pairs]


@cached_tensors
def _fixed_weights(
    plan: Plan, index: int, adjoint: bool, dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    weights = []
    for bank, routing in zip(plan.stages[index].banks, _routings(plan, index), strict=True):
        exact = [torch.tensor(a, dtype=torch.float64, device="cpu") for a in (routing, bank.taps)]
        weight = _weight(exact[0], exact[1], bank, adjoint)
        weights.append(weight.to(dtype).contiguous().to(device))
    return weights


@cached_tensors
def _routing_tensors(
    plan: Plan, index: int, dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    return [torch.tensor(r, dtype=dtype, device=device) for r in _routings(plan, index)]


def _weight(routing: Tensor, taps: Tensor, bank: Bank, adjoint: bool) -> Tensor:
    # Not a matrix product, which autocast and TF32 would round.
    weight = (routing.unsqueeze(-1) * taps).sum((2, 3))
    if not adjoint:
        return weight
    # A transposed convolution is many times slower than this, its polyphase form.
    phases = pad(weight, (0, -bank.width % bank.stride)).unflatten(-1, (-1, bank.stride))
    return phases.flip(2).permute(3, 1, 0, 2).flatten(0, 1)


@cached
def _routings(plan: Plan, index: int) -> list[list[float]]:
    """Return, for each axis, the factors [out, in, branch, tree] that make its weight from taps."""
    stage = plan.stages[index]
    routings = []
    sources: list[Shape] = [()]
    for axis, bank in enumerate(stage.banks):
        paths = list(dict.fromkeys(s.branches[: axis + 1] for s in stage.subbands))
        trees = 2**axis
        routing = np.zeros((len(paths), 2 * trees, len(sources), trees, len(bank.taps), 2))
        for k, path in enumerate(paths):
            combines = axis == plan.axes - 1 and stage.subbands[k].slots
            mixing = tree_mixing(axis) if combines else np.eye(2 * trees)
            routing[k, :, sources.index(path[:-1]), :, path[-1]] = mixing.reshape(-1, trees, 2)
        routings.append(routing.reshape(2 * trees * len(paths), -1, len(bank.taps), 2).tolist())
        sources = paths
    return routings
