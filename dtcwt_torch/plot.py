"""Pictures of coefficients and wavelets. Each function draws on `ax`, or a new one, and returns it.

This module needs matplotlib, the `plot` extra, and `import dtcwt_torch` does not load it.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .backends.choice import own_work
from .nn._base import ForwardLayer, checked_layer, transform_of
from .transforms.atoms import atoms as _atoms
from .transforms.axes import to_last
from .transforms.pyramid import Pyramid, signal_rank

try:
    from matplotlib.axes import Axes
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("plots need matplotlib: pip install 'dtcwt-torch[plot]'") from error

__all__ = ["atoms", "pyramid", "spectra", "wavelets"]


def pyramid(coefficients: Pyramid, ax: Axes | None = None) -> Axes:
    """The magnitudes of a 1D or 2D pyramid, averaged over its leading axes, finest level on top.

    In 2D each level has its own colour scale.
    """
    if not isinstance(coefficients, Pyramid) or len(coefficients.size or ()) not in (1, 2):
        raise ValueError(f"expected a Pyramid from a 1D or 2D transform, got {coefficients!r}")
    size, rank = coefficients.size or (), signal_rank(coefficients)
    last = coefficients.map(lambda tensor: to_last(tensor, coefficients.dim, rank))
    leading = last.lowpass.shape[: rank - len(size)].numel()
    levels = {
        level: h.detach().abs().cpu().reshape(leading, -1, *h.shape[-len(size) :]).mean(0)
        for level, h in enumerate(last.highpasses, start=1)
        if h is not None
    }
    if not levels:
        raise ValueError("this pyramid has no bands to show")
    ax, top, middles = _given_or_new(ax), 0.0, []
    brightest = max(bands.max().item() for bands in levels.values())
    for bands in levels.values():
        if len(size) == 1:
            image, width, height = bands.flip(0), size[0], 1.0
        else:
            columns = (
                min(6, len(bands)) if len(bands) <= 30 else math.ceil(math.sqrt(2 * len(bands)))
            )
            image, width, brightest = _mosaic(bands, columns), 1, bands.max().item()
            height = math.ceil(len(bands) / columns) / columns * size[0] / size[1]
        extent = (0, width, top + height, top)
        ax.imshow(
            image.numpy(), "magma", vmin=0, vmax=brightest, extent=extent, interpolation="nearest"
        )
        middles.append(top + height / 2)
        top += height * 1.02
    ax.set(xlim=(0, width), ylim=(top, 0), ylabel="level", aspect="auto" if len(size) == 1 else 1)
    ax.set_yticks(middles, [str(level) for level in levels])
    ax.set(**({"xlabel": "sample"} if len(size) == 1 else {"xlabel": "band", "xticks": []}))
    return ax


@own_work()
def wavelets(layer: ForwardLayer, level: int | None = None, ax: Axes | None = None) -> Axes:
    """The wavelets of one level of a 1D layer, by default its last."""
    found = _atoms_of(checked_layer(layer, (1,)), level, 32)
    found = _cropped(found / found.abs().max())
    ax, time = _given_or_new(ax), torch.arange(found.shape[-1]) - found.shape[-1] // 2
    for band, wavelet in enumerate(found):
        curves = {"real": wavelet.real}
        if wavelet.is_complex():
            curves |= {"imaginary": wavelet.imag, "magnitude": wavelet.abs()}
        for (name, curve), style in zip(curves.items(), ("C0", "C1", "k:"), strict=False):
            ax.plot(time, band + 0.45 * curve, style, linewidth=1, label=None if band else name)
    ax.set(xlabel="sample", ylabel="band", yticks=range(len(found)))
    ax.legend(fontsize="small", loc="upper right")
    return ax


@own_work()
def spectra(
    layer: ForwardLayer, levels: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The magnitude spectra of a 1D layer's wavelets, each level scaled to a peak of 1.

    A coefficient is the sum of the signal times its wavelet. An ideal wavelet has
    only positive frequencies.
    """
    ax = _given_or_new(ax)
    levels = range(1, checked_layer(layer, (1,)).levels + 1) if levels is None else levels
    # The deepest goes first, so that one that is too deep is refused at once.
    found = {level: _atoms_of(layer, level, 256) for level in sorted(levels, reverse=True)}
    for level in levels:
        magnitudes = torch.fft.fft(found[level]).abs()
        frequencies, order = torch.fft.fftfreq(magnitudes.shape[-1]).sort()
        lines = ax.plot(
            frequencies, (magnitudes / magnitudes.max())[:, order].T, f"C{level - 1}", lw=1
        )
        lines[0].set_label(f"level {level}")
    ax.set(xlabel="cycles a sample", xlim=(-0.5, 0.5))
    ax.legend(fontsize="small", loc="upper left")
    return ax


@own_work()
def atoms(layer: ForwardLayer, level: int | None = None, ax: Axes | None = None) -> Axes:
    """The real parts of the oriented wavelets of one level of a 2D layer, by default its last."""
    found = _cropped(_atoms_of(checked_layer(layer, (2,)), level, 16))
    tiles = found.real / found.abs().amax((1, 2), keepdim=True)
    columns = min(6, len(tiles)) if len(tiles) <= 30 else math.ceil(math.sqrt(len(tiles)))
    ax, step = _given_or_new(ax), tiles.shape[-1] + 1
    ax.imshow(_mosaic(tiles, columns).numpy(), "RdBu_r", vmin=-1, vmax=1)
    for band, angle in enumerate(transform_of(layer).band_table().orientations()):
        corner = (band % columns * step, band // columns * step)
        ax.annotate(f"{angle:.0f}°", corner, va="top", fontsize="x-small")
    ax.set_axis_off()
    return ax


def _atoms_of(layer: ForwardLayer, level: int | None, coefficients: int) -> Tensor:
    return _atoms(transform_of(layer), layer.levels if level is None else level, coefficients)


def _given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _cropped(found: Tensor) -> Tensor:
    """The middle of each atom, out to where all have faded to a fiftieth of their peak."""
    length = found.shape[-1]
    visible = (found.abs().amax(0) > found.abs().max() / 50).nonzero()
    begin, end = int(visible.min()), int(visible.max()) + 1
    middle = slice(max(begin - 1, 0), min(end + 1, length))
    return found[(slice(None), *[middle] * (found.ndim - 1))]


def _mosaic(tiles: Tensor, columns: int) -> Tensor:
    """Tiles in rows, with blank lines between them."""
    padded = torch.nn.functional.pad(tiles, (0, 1, 0, 1, 0, -len(tiles) % columns), value=math.nan)
    return torch.cat([torch.cat(list(row), 1) for row in padded.split(columns)])[:-1, :-1]
