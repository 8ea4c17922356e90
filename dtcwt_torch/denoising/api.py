"""`denoise` itself: checks its arguments, arranges the axes, and splits large input into tiles."""

import math
import numbers
import warnings
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from .._torch import Shape
from ..algorithms.finest_bands import last_axes
from ..backends.memory import broadcasts_to, is_readable
from ..backends.precision import precision_of
from ..filters._named import refuse
from ..nn._sigma import is_auto, without_sign
from ..tiling.footprints import Footprint
from ..tiling.tiles import tiled_with_footprint
from ..transforms.arguments import checked_number
from ..transforms.axes import Dim, from_the_end
from . import methods
from .normalising import KnownNoise, Normaliser

Signal = TypeVar("Signal", Tensor, np.ndarray)
NOISES, METHODS = ("white", "correlated", "poisson"), ("auto", "network", "shrinkage")
# The most values that are denoised at once. The network takes about 250 bytes for each.
_VALUES_ON_A_CPU, _VALUES_ON_A_GPU = 1 << 21, 1 << 24
# The noise of a larger item is measured on blocks of this width, by the number of axes.
_BLOCK_WIDTHS = {1: 4096, 2: 128, 3: 32}
_MOST_CHANNELS = 1024


def denoise(
    x: Signal,
    sigma: Any = "auto",
    dim: Dim = (-2, -1),
    channel_dim: int | None = None,
    noise: str = "white",
    *,
    method: str = "auto",
    gain: float | None = None,
    offset: float = 0.0,
) -> Signal:
    """Remove noise from signals, images or volumes.

    Scaling the input by a positive number, or offsetting it, does the same to the result. Large
    input is processed in tiles. Gradients flow to `x`, but not to `sigma` or through the estimates
    of the noise.

    Args:
        x: A tensor or a NumPy array, in any units. The result has the same type, shape, dtype and
            device. Integer results are rounded and clipped, so convert to floats to keep fractions.
        sigma: The noise's standard deviation, in the units of `x`. "auto" estimates it for each
            item and channel. An array must broadcast to `x`, so it may give a value for each
            sample.
        dim: The 1, 2 or 3 axes to denoise along. Each index of the other axes, apart from
            `channel_dim`, is an item that is denoised on its own.
        channel_dim: An axis of colours or other channels, which are then denoised together. With
            -1, the default `dim` is the two axes ahead of it.
        noise: The kind of noise: "white"; "poisson", whose variance grows with the signal, as for
            photon counts; or "correlated", whose strength is estimated in each band. That estimate
            assumes that most of the picture is smooth, since fine texture everywhere cannot be told
            from such noise.
        method: "network" is the trained `WaveletDenoiser2d`. "shrinkage" is an untrained
            `BivariateShrinkage`. "auto" is the network for images, unless their noise is
            correlated, and otherwise shrinkage.
        gain: For "poisson", what one photon adds to `x`. By default it is estimated, and so is
            `offset`. With a gain, `sigma` is that of any additional white noise, by default 0.
        offset: With a `gain`, the value of `x` in the dark.

    Example:
        >>> clean = torch.ones(3, 64, 64).triu()
        >>> noisy = clean + 0.2 * torch.randn_like(clean)
        >>> bool((denoise(noisy, channel_dim=0) - clean).std() < 0.05)
        True
    """
    signal = _as_tensor(x, "x")
    axes, channel = _checked_axes(signal, dim, channel_dim)
    # There is nothing to denoise along an axis of one sample.
    axes = tuple([axis for axis in axes if signal.shape[axis] != 1]) or axes
    method = _checked_method(method, noise, len(axes))
    gain = _checked_gain(noise, sigma, gain, offset)
    sigmas = None if is_auto(sigma) else _checked_sigma(sigma, signal)
    if signal.numel() == 0:
        return x.copy() if isinstance(x, np.ndarray) else signal.clone()

    if signal.is_meta:
        return torch.empty_like(signal)  # type: ignore[return-value]
    if is_readable(signal) and not signal.isfinite().all():
        warnings.warn(
            "x holds NaN or infinity, which spoils the whole of its item; fill such gaps first",
            stacklevel=2,
        )

    layout = _Layout(signal, axes, channel)
    items = layout.as_items(
        torch.view_as_real(signal.resolve_conj()) if signal.is_complex() else signal
    )
    sigmas = (
        None
        if sigmas is None
        else layout.as_items(sigmas[..., None] if signal.is_complex() else sigmas)
    )
    most = _VALUES_ON_A_CPU if signal.is_cpu else _VALUES_ON_A_GPU
    step, size = max(most // items[0].numel(), 1), items.shape[2:]
    chosen = (
        methods.network(signal.device)
        if method == "network"
        else methods.shrinkage(size, signal.device)
    )
    parts = [
        _denoised(
            items[k : k + step],
            None if sigmas is None else sigmas[k : k + step],
            KnownNoise(noise, None, gain, offset),
            chosen,
            most,
        )
        for k in range(0, len(items), step)
    ]
    y = layout.from_items(torch.cat(parts) if len(parts) > 1 else parts[0])
    y = torch.view_as_complex(y) if signal.is_complex() else y
    return y if isinstance(x, Tensor) else y.numpy().astype(x.dtype, copy=False)


def _denoised(
    x: Tensor, sigmas: Tensor | None, known: KnownNoise, method: methods.Method, most: int
) -> Tensor:
    """Denoise (items, channels, *size), in tiles if it is one item of more than `most` values."""
    axes, dtype, channels = x.ndim - 2, _working_precision(x.dtype), x.shape[1]
    shares = None
    if sigmas is not None:
        level = sigmas.to(dtype).amax(last_axes(axes), keepdim=True)
        known = known._replace(sigma=level)
        if sigmas.shape[2:] != level.shape[2:]:
            # Channels are mixed, so they must share one map.
            shares = (
                (sigmas / level.masked_fill(level == 0, 1)).square().mean(1, keepdim=True).sqrt()
            )
    normaliser = Normaliser(_sample_of_blocks(x.detach(), most).to(dtype), known)

    def of_part(part: Tensor) -> Tensor:
        signal, own = part[:, :channels].to(dtype), None if shares is None else part[:, channels:]
        return _in_dtype(normaliser.denoised(signal, own, method), x.dtype)

    whole = x if shares is None else torch.cat([x.to(dtype), shares.expand(-1, 1, *x.shape[2:])], 1)
    if x.numel() <= most:
        return of_part(whole)
    last = last_axes(axes)
    footprint = Footprint(
        method.margin, method.alignment, keeps_planes=False, needs_floats=False, dim=last
    )
    tile = max(round((most / channels) ** (1 / axes)) - 2 * method.margin, 2 * method.margin)
    with torch.set_grad_enabled(torch.is_grad_enabled() and x.requires_grad):
        return tiled_with_footprint(of_part, whole, footprint, tile)


def _sample_of_blocks(x: Tensor, most: int) -> Tensor:
    """Return x or, if it has more than `most` values, evenly spread blocks of it, joined up."""
    axes = x.ndim - 2
    width, indices = _BLOCK_WIDTHS[axes], {}
    if x.numel() <= most:
        return x
    left = most / x.shape[1]
    for done, axis in enumerate(sorted(range(2, x.ndim), key=x.size)):
        count = max(int(left ** (1 / (axes - done))) // width, 2)
        starts = np.linspace(0, x.shape[axis] - width, count).astype(int)
        is_short = x.shape[axis] <= count * width
        indices[axis] = (
            np.arange(x.shape[axis]) if is_short else (starts[:, None] + np.arange(width)).ravel()
        )
        left /= len(indices[axis])
    grid = np.ix_(*[indices[axis] for axis in range(2, x.ndim)])
    picked: tuple[Any, ...] = (..., *[torch.from_numpy(index).to(x.device) for index in grid])
    return x[picked]


class _Layout:
    """Converts between the user's axes and (items, channels, *size).

    A complex number is two channels.
    """

    def __init__(self, x: Tensor, axes: Shape, channel: int | None) -> None:
        self._shape = (*x.shape, 2) if x.is_complex() else tuple(x.shape)
        own = [axis + x.ndim for axis in axes]
        channels = [
            *([] if channel is None else [channel + x.ndim]),
            *range(x.ndim, len(self._shape)),
        ]
        others = [axis for axis in range(x.ndim) if axis not in own + channels]
        self._order, self._axes = others + channels + own, len(axes)
        self._counts = [math.prod([self._shape[a] for a in each]) for each in (others, channels)]
        if self._counts[1] > _MOST_CHANNELS:
            raise ValueError(
                f"channel_dim={channel} has {self._counts[1]} channels, and can have "
                f"{_MOST_CHANNELS} at most; check that it names the right axis"
            )

    def as_items(self, x: Tensor) -> Tensor:
        """Rearrange the signal, or a tensor of its rank that broadcasts to it, as items."""
        moved = x.permute(self._order)
        size, ahead = (
            moved.shape[-self._axes :],
            [self._shape[a] for a in self._order[: -self._axes]],
        )
        return moved.expand(*ahead, *size).reshape(*self._counts, *size)

    def from_items(self, y: Tensor) -> Tensor:
        moved = y.reshape([self._shape[axis] for axis in self._order])
        return moved.permute([self._order.index(axis) for axis in range(moved.ndim)]).contiguous()


def _as_tensor(x: Any, name: str) -> Tensor:
    if isinstance(x, np.ma.MaskedArray):
        raise TypeError(
            f"{name} is a masked array; fill its gaps first, as with their neighbours' mean"
        )
    if isinstance(x, np.ndarray) and x.dtype.kind in "iufc":
        if x.dtype.char in "gG":
            raise TypeError(f"{name} is in extended precision; convert it to float64")
        is_shareable = x.dtype.isnative and all(n >= 0 and n % x.itemsize == 0 for n in x.strides)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Torch warns of read-only arrays; this is only read.
            return torch.from_numpy(
                x if is_shareable else np.array(x, x.dtype.newbyteorder("="), order="C")
            )
    if (
        not isinstance(x, Tensor)
        or x.dtype == torch.bool
        or x.layout != torch.strided
        or x.is_nested
    ):
        found = f"{type(x).__name__} of {x.dtype}" if hasattr(x, "dtype") else type(x).__name__
        raise TypeError(f"{name} must be a dense tensor or a NumPy array of numbers, got {found}")
    return x


def _working_precision(dtype: torch.dtype) -> torch.dtype:
    """Return the dtype to compute in. Wide integers get float64, as float32 would round them."""
    is_wide = not dtype.is_floating_point and dtype.itemsize > 2
    return torch.float64 if is_wide else precision_of(dtype)


def _in_dtype(y: Tensor, dtype: torch.dtype) -> Tensor:
    """Cast y, rounding and clipping it for an integer dtype."""
    if dtype.is_floating_point:
        return y.to(dtype)
    limits = torch.iinfo(dtype)
    return (
        y.round()
        .clamp(limits.min, math.nextafter(limits.max, 0) if limits.bits == 64 else limits.max)
        .to(dtype)
    )


def _checked_axes(x: Tensor, dim: Dim, channel_dim: int | None) -> tuple[Shape, int | None]:
    """Return the axes to denoise along, and the channel axis or None, counted from the end."""
    if x.ndim == 1 and isinstance(dim, tuple) and dim == (-2, -1):
        dim = -1
    axes = from_the_end(dim, x.ndim, "dim")
    if len(axes) > 3:
        raise ValueError(f"dim can name 3 axes at most, got {dim!r}")
    channel = None if channel_dim is None else from_the_end([channel_dim], x.ndim, "channel_dim")[0]
    if channel in axes:
        if dim != (-2, -1):
            raise ValueError(f"channel_dim={channel_dim} is one of dim={dim!r}; they must differ")
        if channel == -2 and x.ndim > 2:
            raise ValueError(
                f"channel_dim={channel_dim} is one of the default axes. Name those to denoise "
                "along, such as dim=-1 for signals of shape (N, C, T)."
            )
        # The default means the last axes besides the channels.
        return tuple([axis for axis in range(-min(x.ndim, 3), 0) if axis != channel]), channel
    if (
        channel is None
        and dim == (-2, -1)
        and x.ndim > 2
        and x.shape[-1] <= 4 < 16 <= min(x.shape[-3:-1])
    ):
        raise ValueError(
            f"an input of shape {tuple(x.shape)} seems to have its channels last. Give "
            "channel_dim=-1 if so, or dim=[-2, -1] if not."
        )
    return axes, channel


def _checked_method(method: str, noise: str, axes: int) -> str:
    """Return "network" or "shrinkage", after checking `method` and `noise`."""
    for name, value, choices in (("noise", noise, NOISES), ("method", method, METHODS)):
        if value not in choices:
            refuse(value, f"{name} must be one of {', '.join(choices)}", choices)
    suits_the_network = axes == 2 and noise != "correlated"
    if method == "network" and not suits_the_network:
        raise ValueError(
            "the network knows only images, with white or Poisson noise; use method='shrinkage'"
        )
    return "network" if suits_the_network and method != "shrinkage" else "shrinkage"


def _checked_gain(noise: str, sigma: Any, gain: float | None, offset: float) -> float | None:
    """Return the gain, after checking that `noise`, `sigma`, `gain` and `offset` go together."""
    if not isinstance(offset, numbers.Real) or not math.isfinite(offset):
        raise ValueError(f"offset must be a finite number, got {offset!r}")
    if gain is not None and noise != "poisson":
        raise ValueError("gain is for noise='poisson'")
    if gain is None and offset != 0:
        raise ValueError("offset needs a gain; without either, both are estimated")
    if not is_auto(sigma) and noise != "white" and (gain is None or np.ndim(sigma) > 0):
        raise ValueError(
            f"with noise={noise!r} the noise is estimated, so leave sigma out. Poisson noise takes "
            "one number for it beside a gain."
        )
    return None if gain is None else checked_number(gain, "gain", positive=True)


def _checked_sigma(sigma: Any, x: Tensor) -> Tensor:
    """Return sigma as a tensor with the rank and device of x, in the working precision."""
    if isinstance(sigma, numbers.Real):
        sigma = np.array(checked_number(sigma, "sigma"))
    if not isinstance(sigma, Tensor | np.ndarray | list | tuple):
        raise TypeError(f"sigma must be 'auto', a number or an array, got {sigma!r}")
    given = _as_tensor(
        np.array(sigma) if isinstance(sigma, list | tuple) else sigma, "sigma"
    ).detach()
    if given.is_complex() or not broadcasts_to(given.shape, x.shape):
        raise ValueError(
            f"sigma must be real and broadcast to x, which is {tuple(x.shape)}; got {given.dtype} "
            f"{tuple(given.shape)}. Give it an axis of length 1 wherever it does not vary."
        )
    given = given.to(_working_precision(x.real.dtype if x.is_complex() else x.dtype)).to(x.device)
    return without_sign(given, "sigma")[(None,) * (x.ndim - given.ndim)]
