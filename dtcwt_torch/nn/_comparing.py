"""What the layers that compare two signals share: their checks, masks and reductions."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..algorithms.masks import masks_of
from ..backends.memory import is_readable
from ..ops.shrinkage import broadcasts_to
from ..transforms.arguments import checked_signal
from ..transforms.axes import from_last, resolved, signal_to_last, to_last
from ._base import ForwardLayer, transform_of


def checked_pair(input: Tensor, target: Tensor, layer: ForwardLayer) -> tuple[Tensor, Tensor]:
    """Two signals of one shape, with the layer's axes last. If one is complex, both become so."""
    axes = transform_of(layer).axes
    x, y = [signal_to_last(signal, layer.dim, axes)[0] for signal in (input, target)]
    for signal in (x, y):
        is_complex = isinstance(signal, Tensor) and signal.is_complex()
        checked_signal(signal.real if is_complex else signal, axes, widen=False)
    if x.shape != y.shape:
        raise ValueError(
            f"input and target must have one shape, got {tuple(input.shape)} and "
            f"{tuple(target.shape)}"
        )
    if not (x.is_complex() or y.is_complex()):
        return x, y
    dtype = torch.complex128 if precision_of_both(x, y) == torch.float64 else torch.complex64
    return x.to(dtype), y.to(dtype)


def precision_of_both(x: Tensor, y: Tensor) -> torch.dtype:
    is_double = any(signal.dtype in (torch.float64, torch.complex128) for signal in (x, y))
    return torch.float64 if is_double else torch.float32


def level_masks(
    mask: Tensor,
    input: Tensor,
    precision: torch.dtype,
    layer: ForwardLayer,
    wanted: tuple[bool, ...],
) -> list[Tensor]:
    """For the lowpass and each wanted level. Leading axes that broadcast stay as they are."""
    if not isinstance(mask, Tensor) or mask.is_complex():
        raise TypeError(
            f"mask must be a real or boolean tensor, got {getattr(mask, 'dtype', type(mask))}"
        )
    if not broadcasts_to(mask.shape, input.shape) or mask.device != input.device:
        raise ValueError(
            f"mask is {tuple(mask.shape)} on {mask.device}, and must broadcast to the input, which "
            f"is {tuple(input.shape)} on {input.device}"
        )
    transform, rank = transform_of(layer), input.ndim
    axes, dims = transform.axes, resolved(layer.dim, transform.axes, rank)
    own = to_last(mask.to(precision)[(None,) * (rank - mask.ndim)], dims, rank)
    if is_readable(own) and own.numel() and own.amin() < 0:
        raise ValueError("mask has weights below 0")
    size = to_last(input, dims, rank).shape[-axes:]
    return masks_of(transform, own.expand(*own.shape[:-axes], *size), wanted)


def for_each_plane(masks: Sequence[Tensor], x: Tensor, axes: int) -> list[Tensor]:
    return [mask.expand(*x.shape[:-axes], *mask.shape[-axes:]) for mask in masks]


def mean_weight(masks: Sequence[Tensor], axes: int) -> Tensor:
    """Of each plane, over these masks."""
    means = [mask.flatten(-axes).mean(-1) for mask in masks]
    return means[0] if len(means) == 1 else sum(means[1:], means[0]) / len(means)


def reduced(values: Tensor, reduction: str, weight: Tensor | None = None) -> Tensor:
    """With each plane's mean `weight`, the values become weighted means, or 0 if it has none."""
    if reduction == "mean":
        values, weight = values.mean(), None if weight is None else weight.mean()
    if weight is not None:
        values = values / weight.masked_fill(weight == 0, 1)
    return values.sum() if reduction == "sum" else values


def as_the_input(field: Tensor, layer: ForwardLayer) -> Tensor:
    """With the layer's axes back where they were."""
    return from_last(field, resolved(layer.dim, transform_of(layer).axes, field.ndim), field.ndim)
