"""The base class of the layers that compare two signals: checks, masks and reductions."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from .._torch.modes import RECORDING, Mode, current_mode
from ..algorithms.margins import margins_for, with_mirror_images, without_margins
from ..algorithms.masks import level_masks, margin_masks
from ..backends.memory import broadcasts_to, is_readable, size_of
from ..ops.common.padding import padded
from ..plans.sizes import Margins
from ..transforms.arguments import checked_signal, kind_of
from ..transforms.axes import from_last, resolved, signal_to_last, to_last
from ..transforms.base import Transform
from ..transforms.entry import Layer, entry_point_with_shortcuts
from ._base import ForwardLayer, checked_layer, transform_of
from ._warnings import warn_if_it_looks_like_signals, warn_if_the_batch_lands_on_channels

# For each plane, the mean of weight times value, and the mean weight (None if unweighted).
Weighted = tuple[Tensor, Tensor | None]


class Comparing(Layer):
    """A layer that compares an input with a target, under an optional mask.

    A subclass implements `_compare` and `_field`, which get signals with the transformed axes last.
    """

    transform: ForwardLayer
    _chose_2d_itself = False  # The default serves layers that were pickled without it.

    def __init__(self, transform: ForwardLayer | None, default: Callable[[], ForwardLayer]) -> None:
        super().__init__()
        self.transform = checked_layer(default() if transform is None else transform)
        self._chose_2d_itself = transform is None

    def _wanted(self) -> tuple[bool, ...]:
        """Return whether each level counts, which it does unless the transform skips it."""
        skipped = self.transform.skip_levels
        return tuple([j not in skipped for j in range(1, self.transform.levels + 1)])

    def _signals(self, x: Tensor, y: Tensor) -> list[Tensor]:
        """Return the signals to transform in order to compare x with y."""
        return [x, y]

    def _compare(self, signals: list[Tensor], masks: list[Tensor]) -> Tensor:
        """Return a value for each plane. `masks` is empty, or has the lowpass's and the levels'."""
        raise NotImplementedError

    def _field(self, signals: list[Tensor]) -> Tensor:
        """Return the value at each sample."""
        raise NotImplementedError

    def _weighted(self, input: Tensor, target: Tensor, mask: Tensor | None) -> Weighted:
        """Compare the signals under `mask`, replacing non-finite samples that have no weight."""
        if mask is None:
            return self._unmasked(input, target)
        x, y = self._checked_pair(input, target)
        mask = self._checked_mask(mask, input, precision_of_both(x, y))
        # Where reading a value is free, try first without filling gaps: a finite result has none.
        if is_readable(x) and is_readable(y) and is_readable(mask):
            values, weight = self._under_mask(x, y, mask)
            if values.isfinite().all():
                return values, weight
        is_kept = (mask != 0) | (x.detach() - y.detach()).isfinite()
        x, y = (_with_gaps_filled(each, is_kept, self.transform._axes) for each in (x, y))
        return self._under_mask(x, y, mask)

    @entry_point_with_shortcuts
    def _unmasked(self, input: Tensor, target: Tensor) -> Weighted:
        return self._under_mask(*self._checked_pair(input, target), None)

    def _under_mask(self, x: Tensor, y: Tensor, mask: Tensor | None) -> Weighted:
        """Compare two checked signals. The mirrored margins that are added get no weight."""
        transform, wanted = transform_of(self.transform), self._wanted()
        signals, margins = self._with_margins(transform, x, y)
        axes, size = transform.axes, size_of(x, transform.axes)
        is_mirrored = any(after for _, after in margins)
        if mask is None and not is_mirrored:
            return self._compare(signals, []), None
        if mask is None and current_mode() is Mode.EAGER:
            masks, weight = margin_masks(transform, signals[0], margins, wanted)
        else:
            if mask is None:
                mask = torch.ones(size, dtype=precision_of_both(x, y), device=x.device)
            mask = padded(_expanded_to(mask, size), "zeros", margins) if is_mirrored else mask
            masks = level_masks(transform, _expanded_to(mask, size_of(signals[0], axes)), wanted)
            weight = masks[-1].flatten(-axes).mean(-1)
        for_each_plane = [m.expand(*x.shape[:-axes], *m.shape[-axes:]) for m in masks]
        return self._compare(signals, for_each_plane), weight

    def _mapped(self, input: Tensor, target: Tensor) -> Tensor:
        """Return the value at each sample, from `_field`, in the input's shape."""
        x, y = self._checked_pair(input, target)
        signals, margins = self._with_margins(transform_of(self.transform), x, y)
        field, axes = without_margins(self._field(signals), margins), len(margins)
        return from_last(field, resolved(self.transform.dim, axes, field.ndim), field.ndim)

    def _with_margins(
        self, transform: Transform, x: Tensor, y: Tensor
    ) -> tuple[list[Tensor], Margins]:
        """Return the signals, mirrored out to a size that no level pads, and their margins."""
        levels = self.transform.levels
        signals = [transform.exportable(each, levels) for each in self._signals(x, y)]
        margins = margins_for(transform, size_of(signals[0], transform.axes), levels)
        return [with_mirror_images(each, margins) for each in signals], margins

    def _checked_pair(self, input: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """Return both signals with the transformed axes last, and both complex if either is."""
        axes = self.transform._axes
        x, y = [signal_to_last(signal, self.transform.dim, axes)[0] for signal in (input, target)]
        for signal in (x, y):
            is_complex = isinstance(signal, Tensor) and signal.is_complex()
            checked_signal(signal.real if is_complex else signal, axes, widen=False)
        if x.shape != y.shape:
            raise ValueError(
                f"input and target must have one shape, got {tuple(input.shape)} and "
                f"{tuple(target.shape)}"
            )
        if self._chose_2d_itself and current_mode() not in RECORDING:
            warn_if_it_looks_like_signals(type(self).__name__, x.shape)
        if not (x.is_complex() or y.is_complex()):
            return x, y
        dtype = torch.complex128 if precision_of_both(x, y) == torch.float64 else torch.complex64
        return x.to(dtype), y.to(dtype)

    def _checked_mask(self, mask: Tensor, input: Tensor, precision: torch.dtype) -> Tensor:
        """Return the mask with the input's rank, transformed axes last, and not yet broadcast."""
        if not isinstance(mask, Tensor) or mask.is_complex():
            raise TypeError(f"mask must be a real or boolean tensor, got {kind_of(mask)}")
        if not broadcasts_to(mask.shape, input.shape) or mask.device != input.device:
            raise ValueError(
                f"mask is {tuple(mask.shape)} on {mask.device}, and must broadcast to the input, "
                f"which is {tuple(input.shape)} on {input.device}"
            )
        axes, rank = self.transform._axes, input.ndim
        dims = resolved(self.transform.dim, axes, rank)
        if dims is None:
            warn_if_the_batch_lands_on_channels("mask", mask.shape[:-axes], input.shape[:-axes])
        own = to_last(mask.to(precision)[(None,) * (rank - mask.ndim)], dims, rank)
        if is_readable(own) and own.numel() and own.amin() < 0:
            raise ValueError("mask has weights below 0")
        return own


def _with_gaps_filled(x: Tensor, is_kept: Tensor, axes: int) -> Tensor:
    """Replace the samples that are not kept with the mean of their plane's kept ones.

    Zeros would give both signals the same sharp edges.
    """
    last = list(range(-axes, 0))
    total = x.where(is_kept, 0).sum(last, True, dtype=torch.promote_types(x.dtype, torch.float32))
    return x.where(is_kept, (total / is_kept.sum(last, True).clamp(min=1)).to(x.dtype))


def _expanded_to(mask: Tensor, size: Sequence[int]) -> Tensor:
    return mask.expand(*mask.shape[: -len(size)], *size)


def precision_of_both(x: Tensor, y: Tensor) -> torch.dtype:
    is_double = any(signal.dtype in (torch.float64, torch.complex128) for signal in (x, y))
    return torch.float64 if is_double else torch.float32


def reduced(values: Tensor, weight: Tensor | None, reduction: str) -> Tensor:
    """Apply `reduction` to each plane's value, dividing by the mean `weight` if there is one.

    Where the weight is 0 the result is 0.
    """
    if reduction == "mean":
        values, weight = values.mean(), None if weight is None else weight.mean()
    if weight is not None:
        values = values / weight.masked_fill(weight == 0, 1)
    return values.sum() if reduction == "sum" else values
