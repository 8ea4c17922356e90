"""Pictures of coefficients and wavelets.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns them. This module needs
matplotlib, from the `plot` extra, and `import dtcwt_torch` does not load it.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .backends.choice import own_work
from .families.description import Description
from .families.origins import transform_from_origin
from .nn import CWT1d
from .nn._base import ForwardLayer, checked_layer, transform_of
from .plans.continuous import cone_of_influence
from .transforms.arguments import checked_number
from .transforms.atoms import atoms as _atoms
from .transforms.axes import resolved, to_last
from .transforms.pyramid import Pyramid, known_size, signal_rank

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("plots need matplotlib: pip install 'dtcwt-torch[plot]'") from error

__all__ = ["atoms", "pyramid", "scalogram", "spectra", "wavelets"]

_ROW_SPACING = 1.02
_SECONDS, _HERTZ, _CYCLES = "time (seconds)", "frequency (Hz)", "cycles a sample"


def pyramid(
    coefficients: Pyramid, ax: Axes | None = None, *, sample_rate: float | None = None
) -> Axes:
    """Plot the magnitudes of a 1D or 2D pyramid, averaged over its leading axes.

    The finest level is on top. In 1D each coefficient is drawn at its position, and with a
    `sample_rate` in hertz the axes show seconds and hertz. In 2D each level has its own colour
    scale.
    """
    if not isinstance(coefficients, Pyramid) or len(known_size(coefficients)) not in (1, 2):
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
    if len(size) == 1:
        return _signal_levels(coefficients, levels, _checked_rate(sample_rate), ax)
    if sample_rate is not None:
        raise ValueError("sample_rate is for the pyramid of a signal, and this is an image's")
    ax, top, middles = _given_or_new(ax), 0.0, []
    for bands in levels.values():
        columns = min(6, len(bands)) if len(bands) <= 30 else math.ceil(math.sqrt(2 * len(bands)))
        height = math.ceil(len(bands) / columns) / columns * size[0] / size[1]
        _show(ax, _mosaic(bands, columns), bands.max().item(), (0, 1, top + height, top))
        middles.append(top + height / 2)
        top += height * _ROW_SPACING
    ax.set(xlim=(0, 1), ylim=(top, 0), xlabel="band", ylabel="level", xticks=[], aspect=1)
    ax.set_yticks(middles, [str(level) for level in levels])
    return ax


def _signal_levels(
    coefficients: Pyramid, levels: dict[int, Tensor], rate: float | None, ax: Axes | None
) -> Axes:
    """Draw a 1D pyramid's bands as rows, in falling frequency."""
    (length,), unit = coefficients.size or (), rate or 1
    try:
        transform = transform_from_origin(coefficients.origin or "")
    except ValueError:  # Without its filters, a level is spread evenly over the signal.
        if rate:
            raise
        transform = None
    ax, brightest, labels = _given_or_new(ax), max(h.max().item() for h in levels.values()), []
    for row, (level, bands) in enumerate(levels.items()):
        begin, end, label = 0.0, float(length), str(level)
        if transform is not None:
            described = Description(transform, coefficients.levels)
            (middles,), half = described.positions(length, level), described.strides[level - 1] / 2
            begin, end = middles[0].item() - half, middles[-1].item() + half
            # A level's bands are equally wide, and the first begins one width above 0.
            width = unit * transform.band_table().centre_frequencies(level)[0] / 1.5
            label = f"{width:.4g} to {width * (described.bands + 1):.4g}" if rate else label
        top = row * _ROW_SPACING
        _show(ax, bands.flip(0), brightest, (begin / unit, end / unit, top + 1, top))
        labels.append(label)
    ax.set(xlim=(0, length / unit), ylim=(len(levels) * _ROW_SPACING, 0), aspect="auto")
    ax.set(xlabel=_SECONDS if rate else "sample", ylabel=_HERTZ if rate else "level")
    ax.set_yticks([row * _ROW_SPACING + 0.5 for row in range(len(levels))], labels)
    return ax


def _show(ax: Axes, image: Tensor, most: float, extent: tuple[float, float, float, float]) -> None:
    ax.imshow(image.numpy(), "magma", vmin=0, vmax=most, extent=extent, interpolation="nearest")


def _checked_rate(sample_rate: float | None) -> float | None:
    return (
        None if sample_rate is None else checked_number(sample_rate, "sample_rate", positive=True)
    )


@torch.no_grad()
def scalogram(layer: CWT1d, x: Tensor, ax: Axes | None = None) -> Axes:
    """Plot the magnitudes that a `CWT1d` gives for `x`, averaged over its leading axes.

    The cone of influence, where the border affects them, is hatched. With the layer's default
    `sample_rate` the axes show samples, and otherwise seconds and hertz.
    """
    if not isinstance(layer, CWT1d):
        raise TypeError(f"expected a CWT1d and then a signal, got {type(layer).__name__} first")
    magnitudes, dims = layer.magnitudes(x), resolved(layer.dim, 1, x.ndim)
    magnitudes, rate = to_last(magnitudes, dims, x.ndim).cpu(), layer.sample_rate
    if magnitudes.numel() == 0:
        raise ValueError(f"there is no signal to show in a batch of shape {tuple(x.shape)}")
    frequencies, rows = np.unique(layer.frequencies.tolist(), return_index=True)
    image = magnitudes.reshape(-1, *magnitudes.shape[-2:]).mean(0).numpy()[rows]
    # Each row reaches halfway to its neighbours on a logarithmic axis.
    middles = np.log(frequencies)
    gaps = np.diff(middles) if len(middles) > 1 else np.array([2 / layer.width])
    edges = np.exp(
        [middles[0] - gaps[0] / 2, *(middles + np.append(gaps, gaps[-1])[: len(middles)] / 2)]
    )
    times = (np.arange(image.shape[1] + 1) - 0.5) * layer.stride / rate
    ax, end = _given_or_new(ax), (x.shape[dims[0] if dims else -1] - 0.5) / rate
    ax.pcolormesh(times, edges, image, cmap="magma", vmin=0, rasterized=True)
    heights, start = np.geomspace(edges[0], edges[-1], 200), -0.5 / rate
    reach = np.minimum([cone_of_influence(layer.width, f) for f in heights], (end - start) / 2)
    for border, inner in ((start, start + reach), (end, end - reach)):
        ax.fill_betweenx(heights, border, inner, fc=(1, 1, 1, 0.25), ec="w", hatch="x", lw=0.8)
    ax.set(xlim=(start, end), yscale="log", ylim=(edges[0], edges[-1]))
    ax.set(xlabel=_SECONDS if rate != 1 else "sample", ylabel=_HERTZ if rate != 1 else _CYCLES)
    ax.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5)) if edges[-1] > 8 * edges[0] else MaxNLocator(6)
    )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
    return ax


@own_work()
def wavelets(
    layer: ForwardLayer,
    level: int | None = None,
    ax: Axes | None = None,
    *,
    sample_rate: float | None = None,
) -> Axes:
    """Plot the wavelets of one level of a 1D layer, by default its last.

    With a `sample_rate` in hertz, time is in seconds.
    """
    rate = _checked_rate(sample_rate)
    found = _atoms_of(checked_layer(layer, (1,)), level, 32)
    found = _cropped(found / found.abs().max())
    ax = _given_or_new(ax)
    time = (torch.arange(found.shape[-1]) - found.shape[-1] // 2) / (rate or 1)
    for band, wavelet in enumerate(found):
        curves = {"real": wavelet.real}
        if wavelet.is_complex():
            curves |= {"imaginary": wavelet.imag, "magnitude": wavelet.abs()}
        for (name, curve), style in zip(curves.items(), ("C0", "C1", "k:"), strict=False):
            ax.plot(time, band + 0.45 * curve, style, linewidth=1, label=None if band else name)
    ax.set(xlabel=_SECONDS if rate else "sample", ylabel="band", yticks=range(len(found)))
    ax.legend(fontsize="small", loc="upper right")
    return ax


@own_work()
def spectra(
    layer: ForwardLayer,
    levels: Sequence[int] | None = None,
    ax: Axes | None = None,
    *,
    sample_rate: float | None = None,
) -> Axes:
    """Plot the magnitude spectra of a 1D layer's wavelets, each level scaled to a peak of 1.

    `levels` lists those to draw, counted from 1, and is by default all. A coefficient is the sum of
    the signal times its wavelet, and an ideal wavelet has only positive frequencies. With a
    `sample_rate`, frequencies are in hertz.
    """
    rate = _checked_rate(sample_rate)
    ax, unit = _given_or_new(ax), rate or 1
    levels = range(1, checked_layer(layer, (1,)).levels + 1) if levels is None else levels
    # The deepest goes first, so that one that is too deep is refused at once.
    found = {level: _atoms_of(layer, level, 256) for level in sorted(levels, reverse=True)}
    for level in levels:
        magnitudes = torch.fft.fft(found[level]).abs()
        frequencies, order = torch.fft.fftfreq(magnitudes.shape[-1], 1 / unit).sort()
        lines = ax.plot(
            frequencies, (magnitudes / magnitudes.max())[:, order].T, f"C{level - 1}", lw=1
        )
        lines[0].set_label(f"level {level}")
    ax.set(xlabel=_HERTZ if rate else _CYCLES, xlim=(-unit / 2, unit / 2))
    ax.legend(fontsize="small", loc="upper left")
    return ax


@own_work()
def atoms(layer: ForwardLayer, level: int | None = None, ax: Axes | None = None) -> Axes:
    """Plot the real parts of a 2D layer's oriented wavelets at one level, by default its last."""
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
    """Crop the atoms to the middle part, outside which all are below a fiftieth of their peak."""
    length = found.shape[-1]
    visible = (found.abs().amax(0) > found.abs().max() / 50).nonzero()
    begin, end = int(visible.min()), int(visible.max()) + 1
    middle = slice(max(begin - 1, 0), min(end + 1, length))
    return found[(slice(None), *[middle] * (found.ndim - 1))]


def _mosaic(tiles: Tensor, columns: int) -> Tensor:
    """Arrange the tiles in rows, with lines of NaN between them, which are drawn blank."""
    padded = torch.nn.functional.pad(tiles, (0, 1, 0, 1, 0, -len(tiles) % columns), value=math.nan)
    return torch.cat([torch.cat(list(row), 1) for row in padded.split(columns)])[:-1, :-1]
