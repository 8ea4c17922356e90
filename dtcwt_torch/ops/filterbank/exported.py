"""A 2D plan in the form that an export holds, which suits ONNX Runtime.

There, moving values along a short last axis costs several times the filtering. So a stage is one
dense convolution, and its results stay as whole planes (planes, channels, H, W) for as long as they
can. For each array that a stage makes, its channels are the four trees of a real one, or the real
parts of its bands and then their imaginary parts.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad, pixel_shuffle, pixel_unshuffle

from ..._cache import cached
from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from ...backends.precision import exact_conv2d
from ...plans.plan import Plan, Stage
from ...plans.subbands import tree_mixing
from .borders import extend, fold

# A dense convolution's cost grows with the square of the coefficients that a filter spans.
_MOST_SPAN = 12
# The adjoint makes square blocks with this side, whose 16 samples are channels that fill a vector.
_BLOCK = 4
# Maps a plan, a stage's number and its input (planes, 1, H, W) to the stage's channels.
Filter = Callable[[Plan, int, Tensor], Tensor]
# The adjoint of a `Filter`, which is also given the input's size.
Adjoint = Callable[[Plan, int, Tensor, Shape], Tensor]


def suits(plan: Plan) -> bool:
    """Whether to use this form: in an export, for a 2D plan whose filters are short."""
    is_short = all(b.width <= _MOST_SPAN * b.stride for s in plan.stages for b in s.banks)
    return current_mode() is Mode.EXPORT and plan.axes == 2 and is_short


def convolved(plan: Plan, index: int, x: Tensor) -> Tensor:
    """Apply stage `index` to planes (planes, 1, H, W), and return its channels."""
    stage = plan.stages[index]
    for axis, bank in enumerate(stage.banks, start=2):
        x = extend(x, axis, bank, stage.border, plan.repeat_padding)
    strides = stage.banks[0].stride, stage.banks[1].stride
    return exact_conv2d(x, _weight(plan, index, x.dtype, x.device), strides, (0, 0))


def deconvolved(plan: Plan, index: int, channels: Tensor, size: Shape) -> Tensor:
    """Apply the adjoint of `convolved`, and return planes of this size.

    It uses the polyphase form, which is many times faster than a transposed convolution.
    """
    stage = plan.stages[index]
    down, across = stage.banks
    before = [(bank.width - 1) // bank.stride for bank in stage.banks]
    channels = pad(channels, (before[1], before[1] + 1, before[0], before[0] + 1))
    weight = _adjoint_weight(plan, index, channels.dtype, channels.device)
    strides = _BLOCK // down.stride, _BLOCK // across.stride
    x = pixel_shuffle(exact_conv2d(channels, weight, strides, (0, 0)), _BLOCK)
    for axis, bank in enumerate(stage.banks, start=2):
        x = fold(x, axis, size[axis - 2], bank, stage.border, plan.repeat_padding)
    return x


def analysis(plan: Plan, x: Tensor, filtered: Filter = convolved) -> list[Tensor]:
    leading, size = x.shape[:-2], x.shape[-2:]
    arrays = {0: x.reshape(math.prod(leading), 1, *size)}
    pieces: dict[int, list[tuple[Shape, Tensor]]] = {}
    for index, stage in enumerate(plan.stages):
        channels, made = filtered(plan, index, arrays.pop(stage.source)), _targets(stage)
        each = channels.split([2 * len(slots) or 4 for _, slots in made], 1)
        for (target, slots), own in zip(made, each, strict=True):
            if slots:
                pieces.setdefault(target, []).append((slots, own.unflatten(1, (2, len(slots)))))
            else:
                arrays[target] = pixel_shuffle(own, 2)
    outputs = []
    for target, count in zip(plan.outputs, plan.slots, strict=True):
        y = _in_order(pieces[target]) if count else arrays[target]
        parts, bands = [2] if count else [], [count] if count > 1 else []
        y = y.reshape(*leading, *parts, *bands, *y.shape[-2:])
        # This comes last, so that ONNX Runtime can cancel it with the next operation's reverse.
        outputs.append(y.movedim(len(leading), y.ndim - 1).contiguous() if count else y)
    return outputs


def synthesis(
    plan: Plan, outputs: Sequence[Tensor], size: Shape, adjoint: Adjoint = deconvolved
) -> Tensor:
    leading, sizes, arrays = plan.leading_shape(outputs[0].shape), plan.sizes(size), {}
    for target, count, y in zip(plan.outputs, plan.slots, outputs, strict=True):
        y = y.movedim(y.ndim - 1, len(leading)) if count else y
        arrays[target] = y.reshape(
            math.prod(leading), *((2, count) if count else (1,)), *sizes[target]
        )
    for index, stage in reversed(list(enumerate(plan.stages))):
        channels = []
        for target, slots in _targets(stage):
            y = arrays[target]
            if slots and len(slots) < y.shape[2]:
                y = y.index_select(2, _index(slots, y.device))
            channels.append(y.flatten(1, 2) if slots else pixel_unshuffle(y, 2))
        arrays[stage.source] = adjoint(plan, index, torch.cat(channels, 1), sizes[stage.source])
    return arrays[0].reshape(*leading, *size).contiguous()


@cached
def routing(stage: Stage) -> np.ndarray:
    """Return the weights that combine a stage's filters into its channels.

    Their axes are [channel, branch down, tree down, branch across, tree across].
    """
    shape, rows = (len(stage.banks[0].taps), 2, len(stage.banks[1].taps), 2), {}
    for (down, across), target, slots in stage.subbands:
        for k, weights in enumerate(tree_mixing(1) if slots else np.eye(4)):
            row = rows[(target, k % 2, slots[k // 2]) if slots else (target, k, 0)] = np.zeros(
                shape
            )
            row[down, :, across, :] = weights.reshape(2, 2)
    return np.stack([rows[key] for key in sorted(rows)])


def _targets(stage: Stage) -> list[tuple[int, Shape]]:
    """Return the arrays that a stage makes, each with the slots that it fills, in rising order."""
    slots: dict[int, list[int]] = {}
    for subband in stage.subbands:
        slots.setdefault(subband.target, []).extend(subband.slots)
    return [(target, tuple(sorted(slots[target]))) for target in sorted(slots)]


def _in_order(pieces: list[tuple[Shape, Tensor]]) -> Tensor:
    """Join the bands that several stages have made for one array, in the order of their slots."""
    if len(pieces) == 1:
        return pieces[0][1]
    slots, bands = [slot for own, _ in pieces for slot in own], torch.cat([y for _, y in pieces], 2)
    return bands.index_select(2, _index(tuple(map(slots.index, sorted(slots))), bands.device))


@cached_tensors
def _index(places: Shape, device: torch.device) -> Tensor:
    return torch.tensor(places, device=device)


@cached_tensors
def _weight(plan: Plan, index: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    stage = plan.stages[index]
    dense = _combined(stage, *[np.array(bank.taps) for bank in stage.banks])
    return torch.tensor(dense, dtype=dtype, device=device).unsqueeze(1).contiguous()


@cached_tensors
def _adjoint_weight(plan: Plan, index: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return the convolution weight that maps a stage's channels to each sample of a block."""
    stage, phases = plan.stages[index], []
    for bank in stage.banks:
        before = (bank.width - 1) // bank.stride
        coefficients = np.arange(before + _BLOCK // bank.stride) - before
        taps = np.arange(_BLOCK)[:, None] - bank.stride * coefficients
        # Taps that are out of range on either side fall on the zeros.
        phases.append(np.pad(bank.taps, [(0, 0), (0, 0), (0, 2 * _BLOCK)])[..., taps.ravel()])
    dense = _combined(stage, *phases)
    by_phase = dense.reshape(len(dense), _BLOCK, dense.shape[1] // _BLOCK, _BLOCK, -1)
    weight = torch.tensor(by_phase, dtype=dtype, device=device).permute(1, 3, 0, 2, 4)
    return weight.flatten(0, 1).contiguous()


def _combined(stage: Stage, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return each channel's 2D filter, given taps [branch, tree, tap] along each axis."""
    return np.einsum("oasbt,asi,btj->oij", routing(stage), down, across, optimize=True)
