"""The scattering transform: magnitudes of bands, of their bands in turn, and local averages."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..backends.cache import static
from ..backends.memory import unflattened
from ..backends.precision import widened
from ..families.fir import Plans, joined
from ..ops.borders import mirrored
from ..ops.filterbank.plan import Plan, parsed, pruned
from ..ops.fused import fused, kept_safe
from ..ops.indexing import selected
from ..ops.scattering.graph import Graph, Node, Pooling
from ..ops.table import fused_kernels
from ..transforms.base import Transform
from ..transforms.recording import exportable
from .octaves import band_magnitudes, octaves

# The (level, band) of each wavelet on the way to a channel. Levels count from 1 and bands from 0.
Path = tuple[tuple[int, int], ...]
Chain = tuple[int, ...]
_MOST_PADDING = 2**20
# The kernels take the logarithm of normal numbers only.
_LEAST_FUSED_OFFSET = 1e-37


def scatter(
    transform: Transform,
    x: Tensor,
    levels: int,
    order: int,
    oversampling: int,
    log_offset: float | None,
    per_octave: int = 1,
    mirrors: bool = False,
) -> Tensor:
    """(..., *size) to (..., paths, *windows), in the order of `paths`, in float32 or float64."""
    window, axes = transform.sizes.stride(levels), transform.axes
    x = transform.exportable(x, levels) if per_octave == 1 else exportable(x, 1, None)
    if window**axes > _MOST_PADDING and window > 2 * max(x.shape[-axes:]):
        raise ValueError(
            f"{levels} levels average over {window} samples, far more than an input of shape "
            f"{tuple(x.shape)} has; use fewer levels"
        )

    def spelling(x: Tensor, *learned: Tensor) -> list[Tensor]:
        def on_windows(copy: Tensor) -> Tensor:
            if per_octave == 1:
                return _scatter(transform.using(learned), copy, window, order)
            return _by_octaves(transform.using(learned), copy, levels, order, per_octave)

        return [logarithms(_on_grid(on_windows, widened(x), axes, window, oversampling, mirrors))]

    def logarithms(y: Tensor) -> Tensor:
        if log_offset is None:
            return y
        # The input's own average may be negative, so it stays as it is.
        mean, rest = y.split([1, y.shape[-axes - 1] - 1], -axes - 1)
        return torch.cat([mean, (rest + log_offset).log()], -axes - 1)

    learned, plans = transform.learned(), transform.fixed_plans()
    kernels = fused_kernels(x, *learned)
    if kernels is None:
        return spelling(x, *learned)[0]
    is_tiny = log_offset is not None and log_offset < _LEAST_FUSED_OFFSET
    if plans is None or per_octave > 1 or is_tiny:
        return fused(None, spelling, kept_safe(x), *learned)[0]
    strides = tuple([transform.sizes.stride(level) for level in range(1, levels + 1)])
    settings = (plans, strides, transform.real, order, log_offset or 0.0, mirrors)
    if kernels.pads_graphs:
        return fused(kernels.graph(_graph(*settings, oversampling)), spelling, kept_safe(x))[0]

    def spelled_windows(copy: Tensor) -> list[Tensor]:
        return [logarithms(_scatter(transform, widened(copy), window, order))]

    def fused_windows(copy: Tensor) -> Tensor:
        kernel = kernels.graph(_graph(*settings, 0))
        return fused(kernel, spelled_windows, kept_safe(x) if copy is x else copy)[0]

    return _on_grid(fused_windows, x, axes, window, oversampling, mirrors)


@static
def _graph(
    plans: Plans,
    strides: tuple[int, ...],
    real: bool,
    order: int,
    log_offset: float,
    mirrors: bool,
    oversampling: int,
) -> Graph:
    bands, windows = parsed(plans[0]).slots[1], _chains(strides, order)
    starts = list(itertools.accumulate([bands ** len(chain) for chain in windows], initial=0))
    first_channels = dict(zip(windows, starts, strict=False))

    shift = strides[-1] >> oversampling if oversampling else 0

    def plan(first: int, levels: int, with_lowpass: bool) -> Plan:
        wanted = (True,) * levels
        return pruned(parsed(joined(plans, first, wanted)), (with_lowpass, *wanted))

    def node(chain: Chain) -> Node:
        offset = log_offset if chain else 0.0
        pooling = Pooling(0, first_channels[chain], bands, 1, windows[chain], offset)
        longer = [(*chain, level + 1) for level in range(len(strides))]
        children = tuple([node(next_chain) for next_chain in longer if next_chain in windows])
        if not children:
            return Node(pooling)
        # Levels whose stride in the signal divides the shifts are a plan of their own.
        unit = strides[-1] // windows[chain]
        shared = sum(unit * stride <= shift for stride in strides[: len(children)])
        if shared in (0, len(children)):
            return Node(pooling, plan(0, len(children), False), children, shared > 0)
        rest = Node(None, plan(shared, len(children) - shared, False), children[shared:])
        return Node(pooling, plan(0, shared, True), (rest, *children[:shared]), True)

    return Graph(node(()), (starts[-1],), 0.0, real, strides[-1], oversampling, False, mirrors)


def _chains(strides: Sequence[int], order: int) -> dict[Chain, int]:
    """The levels along each path, in order, with how many of its last samples make a window."""
    found: dict[Chain, int] = {}
    frontier: dict[Chain, int] = {(): strides[-1]}
    for _ in range(order + 1):
        found |= frontier
        frontier = {
            (*chain, level): window // stride
            for chain, window in frontier.items()
            for level, stride in enumerate(strides, start=1)
            if stride <= window
        }
    return found


def _on_grid(
    on_windows: Callable[[Tensor], Tensor],
    x: Tensor,
    axes: int,
    window: int,
    oversampling: int,
    mirrors: bool,
) -> Tensor:
    """`on_windows` scatters a signal of whole windows."""
    if not oversampling:
        return on_windows(_whole_windows(x, window, (0,) * axes, mirrors))
    # Each point of the finer grid is the usual transform of a shifted signal.
    factor, size = 2**oversampling, x.shape[-axes:]
    step = window // factor
    shifts = [k * step - (window - step) // 2 for k in range(factor)]
    copies = [
        on_windows(_whole_windows(x, window, offsets, mirrors))
        for offsets in itertools.product(shifts, repeat=axes)
    ]
    for axis in range(-1, -axes - 1, -1):
        groups = [copies[k : k + factor] for k in range(0, len(copies), factor)]
        count = (size[axis] + step - 1) // step
        copies = [
            torch.stack(g, axis).flatten(axis - 1, axis).narrow(axis, 0, count) for g in groups
        ]
    return copies[0].contiguous()


def paths(transform: Transform, levels: int, order: int, per_octave: int = 1) -> list[Path]:
    """By order, then by levels, then by bands. A later level counts from the band before it."""
    if per_octave > 1:
        found = octaves(levels, per_octave)
        return [()] + [
            ((level + 1, band), *[(later, 0) for later in chain])
            for _, level, _, chain in _octave_chains(levels, order, per_octave)
            for band in range(len(found[level][1]) - 2)
        ]
    return [
        tuple(zip(chain, bands, strict=True))
        for chain in _chains([transform.sizes.stride(level + 1) for level in range(levels)], order)
        for bands in itertools.product(range(transform.bands), repeat=len(chain))
    ]


def path_frequencies(transform: Transform, levels: int, path: Path, per_octave: int) -> list[float]:
    """The centre of each wavelet on a path, in cycles a sample of the signal."""
    frequencies: list[float] = []
    unit = 1
    for level, band in path:
        if per_octave > 1 and not frequencies:
            unit, points = octaves(levels, per_octave)[level - 1]
            frequencies.append(points[band + 1])
        else:
            frequencies.append(transform.centre_frequencies(level)[band] / unit)
            unit *= transform.sizes.stride(level)
    return frequencies


@static
def _octave_chains(
    levels: int, order: int, per_octave: int
) -> tuple[tuple[int, int, int, Chain], ...]:
    """In order: each one's length, first level from 0, place in that level, and later levels."""
    found = []
    for level, (stride, _) in enumerate(octaves(levels, per_octave)):
        strides = [2**later for later in range(1, levels + 2 - stride.bit_length())]
        chains = list(_chains(strides, order - 1)) if strides else [()]
        found += [(len(chain), level, place, chain) for place, chain in enumerate(chains)]
    return tuple(sorted(found))


def _by_octaves(
    transform: Transform, x: Tensor, levels: int, order: int, per_octave: int
) -> Tensor:
    """The first order has several wavelets to the octave, and later ones are the transform's."""
    bands = band_magnitudes(x, levels, per_octave, periodic=not transform.symmetric)
    by_level = []
    for magnitudes, (stride, _) in zip(bands, octaves(levels, per_octave), strict=True):
        later = levels + 1 - stride.bit_length()
        if later and order > 1:
            by_level.append(scatter(transform, magnitudes, later, order - 1, 0, None).unbind(-2))
        else:
            by_level.append((average(magnitudes, 2**later, 1),))
    chains = _octave_chains(levels, order, per_octave)
    mean = average(x, 2**levels, 1).unsqueeze(-2)
    return torch.cat([mean, *[by_level[level][place] for _, level, place, _ in chains]], -2)


def _whole_windows(x: Tensor, window: int, offsets: Sequence[int], mirrors: bool) -> Tensor:
    """From each offset on, padded to whole windows. Then no level pads, and all grids align."""
    for axis, offset in enumerate(offsets, start=-len(offsets)):
        size = x.shape[axis]
        if offset or size % window:
            end = offset + (size + window - 1) // window * window
            places = torch.arange(offset, end, device=x.device)
            x = selected(x, axis, mirrored(places, size) if mirrors else places.clamp(0, size - 1))
    return x


def _scatter(transform: Transform, x: Tensor, window: int, order: int) -> Tensor:
    axes = transform.axes
    # Each entry is (..., paths, *size), with how many of its samples make a window.
    frontier, averages = [(x.unsqueeze(-axes - 1), window)], []
    for depth in range(order + 1):
        averages += [average(signals, width, axes) for signals, width in frontier]
        parents, frontier = frontier, []
        for signals, width in parents if depth < order else []:
            levels = _levels_within(transform, width)
            _, bands = transform.magnitudes(signals, levels)
            for level, band in enumerate(bands, start=1):
                merged = band.flatten(-axes - 2, -axes - 1) if transform.bands > 1 else band
                frontier.append((merged, width // transform.sizes.stride(level)))
    return torch.cat(averages, -axes - 1)


def _levels_within(transform: Transform, window: int) -> int:
    levels = 0
    while transform.sizes.stride(levels + 1) <= window:
        levels += 1
    return levels


def average(x: Tensor, width: int, axes: int) -> Tensor:
    """The mean of each window along the last axes. `width` divides their sizes."""
    if width == 1:
        return x
    for axis in range(-axes, 0):
        x = _window_sums(x, axis, width)
    return x / width**axes


def _window_sums(x: Tensor, axis: int, width: int) -> Tensor:
    # Adding slices is several times faster on the CPU than avg_pool, or a sum over a short axis.
    windows = unflattened(x, axis, (x.shape[axis] // width, width))
    if width > 4:
        return windows.sum(axis)
    parts: Sequence[Tensor] = windows.unbind(axis)
    return sum(parts[1:], parts[0])
