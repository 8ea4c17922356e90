"""A picture of one item beside its bands."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator
from torch import Tensor

from .._text import printable
from ..backends.choice import own_work
from ..nn._base import ForwardLayer
from .batches import Batches
from .features import make_transform
from .fitting import to_float
from .planning import find_source
from .settings import Settings

_DECIBELS_SHOWN = 60


@own_work()
def save_picture(path: Path, out: Path, settings: Settings, item: int = 0) -> str:
    """Save the picture, and return a description of it with any warnings."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give one file")
    if out.exists() and path.exists() and out.samefile(path):
        raise ValueError(f"the picture would replace {path}; give another name")
    source, settings = find_source(path, settings, set())
    form = source.form
    if len(form.size) == 3:
        raise ValueError(f"{path} holds volumes, and only 1D and 2D can be shown")
    if not 0 <= item < source.count:
        raise ValueError(f"item must be from 0 to {source.count - 1}, got {item}")
    batch = Batches(source, settings.fit)[item, item + 1]
    if batch.inputs is None:
        raise ValueError("{name}: {reason}".format(**batch.skipped[0]))
    if settings.levels is None and len(form.size) == 1 and settings.transform != "packet":
        levels = min(max(form.size[0].bit_length() - 4, 1), 10)
        settings = dataclasses.replace(settings, levels=levels)
    layer, x = make_transform(settings, len(form.size)), to_float(batch.inputs)[0]
    pyramid = layer.magnitudes(x)
    # Each level is (bands, *size), averaged over the channels.
    bands = [h.mean(0).reshape(-1, *h.shape[-len(form.size) :]) for h in pyramid[1]]
    figure = Figure(figsize=(12, 7), layout="constrained")
    if len(form.size) == 1:
        _draw_signal(figure, x, bands, layer, form.rate)
    else:
        _draw_image(figure, x, bands, layer)
    shown = printable(batch.names[0])
    shown += f", item {item} of 0 to {source.count - 1} (--item)" if source.count > 1 else ""
    shown += f", class {source.classes[batch.labels[0]]}" if batch.labels[0] >= 0 else ""
    figure.suptitle(f"{shown}\n{pyramid.origin}", parse_math=False)
    figure.savefig(out, dpi=100)
    return "\n".join(map(printable, [f"showing {shown}", *source.doubts, *batch.losses]))


def _draw_signal(
    figure: Figure, x: Tensor, levels: list[Tensor], layer: ForwardLayer, rate: float | None
) -> None:
    """Draw the signal, and below it each band at its frequencies, on the same axis of time."""
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    scale, length, described = rate or 1, x.shape[-1], layer.description
    above.plot(torch.arange(length) / scale, x[:16].T, linewidth=0.7)
    above.set(ylabel="input", xlim=(0, length / scale))
    peak = max(bands.max().item() for bands in levels) or 1.0
    limits = (-_DECIBELS_SHOWN, 0) if rate else (0, peak)
    for level, (bands, centres) in enumerate(zip(levels, layer.centre_frequencies, strict=True), 1):
        # The bands of a level are equally wide, and the first begins one width above 0.
        edges = centres[0] / 1.5 * torch.arange(1, len(bands) + 2)
        (middles,), stride = described.positions(length, level), described.strides[level - 1]
        times = torch.cat([middles, middles[-1:] + stride]) - stride / 2
        values = 20 * (bands / peak).clamp(min=1e-9).log10() if rate else bands
        mesh = below.pcolormesh(
            times / scale, edges * scale, values, cmap="magma", vmin=limits[0], vmax=limits[1]
        )
    below.set_yscale("log", base=10 if rate else 2)
    below.yaxis.set_major_formatter(
        FuncFormatter(lambda f, _: f"{f:g}" if rate else f"1/{1 / f:g}")
    )
    if rate:
        low, high = below.get_ylim()
        ticks = [n * 10**k for k in range(-1, 6) for n in (1, 2, 5)]
        below.set_yticks([tick for tick in ticks if low <= tick <= high])
    below.yaxis.set_minor_locator(NullLocator())
    below.set_xlabel("time (seconds)" if rate else "sample")
    below.set_ylabel("frequency (Hz)" if rate else "frequency (cycles a sample)")
    figure.colorbar(mesh, ax=below, label="magnitude (dB below the peak)" if rate else "magnitude")


def _draw_image(figure: Figure, x: Tensor, levels: list[Tensor], layer: ForwardLayer) -> None:
    """Draw the image on the left, and on the right each level with its own colour bar."""
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 2.6))[0]
    _draw_input(left.subplots(), x)
    angles = layer.orientations
    assert angles is not None
    columns = 6 if len(angles) == 6 else math.ceil(math.sqrt(2 * len(levels) * len(angles)))
    rows = math.ceil(len(angles) / columns)
    grid = right.subplots(len(levels) * rows, columns, squeeze=False).reshape(len(levels), -1)
    for level, (bands, axes) in enumerate(zip(levels, grid, strict=True), start=1):
        # A few strong edges would leave all the rest dark.
        brightest = float(np.quantile(bands.numpy(), 0.99)) or bands.max().item() or 1.0
        for ax in axes[len(bands) :]:
            ax.set_axis_off()
        for band, angle, ax in zip(bands, angles, axes, strict=False):
            image = ax.imshow(band, "magma", vmin=0, vmax=brightest)
            ax.set(xticks=[], yticks=[])
            ax.set_title(f"{angle:.0f}°", fontsize="medium" if rows == 1 else "x-small", pad=2)
        axes[0].set_ylabel(f"level {level}")
        right.colorbar(
            image, ax=axes, label="magnitude", shrink=0.8, aspect=12, pad=0.02, extend="max"
        )


def _draw_input(ax: Axes, x: Tensor) -> None:
    if len(x) == 3 and x.min() >= 0 and 0.25 < x.max() <= 1:
        ax.imshow(x.permute(1, 2, 0))
    else:
        ax.imshow(x.mean(0), "gray")
    ax.set_title("input" if len(x) in (1, 3) else f"input, the mean of {len(x)} channels")
