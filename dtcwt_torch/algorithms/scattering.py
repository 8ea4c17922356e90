"""The scattering transform: magnitudes of bands, of their bands in turn, and local averages."""

from __future__ import annotations

import itertools
import operator
from collections import Counter
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from .._torch.modes import RECORDING, current_mode
from ..backends.memory import reshaped, unflattened
from ..backends.precision import widened
from ..families.fir import Plans, joined
from ..ops.common.autograd import recomputed
from ..ops.common.magnitude import magnitude
from ..ops.common.padding import padded
from ..ops.common.pooling import PoolingGrid, average
from ..ops.scattering import run_graph
from ..ops.scattering.band_scattering import BAND_SCATTERING
from ..ops.scattering.band_scattering.reference import scattered
from ..ops.scattering.band_scattering.roots import Root
from ..ops.scattering.octaves import OCTAVES
from ..ops.scattering.octaves.wavelets import extension, groups, octaves
from ..plans.graph import Graph, Node, Pooling
from ..plans.plan import Plan, parsed, pruned
from ..transforms.base import Transform
from ..transforms.calls import by_side, real_and_imaginary
from ..transforms.padding import check_stride_fits
from ..transforms.recording import exportable

# The (level, band) of each wavelet on the way to a channel. Levels count from 1 and bands from 0.
Path = tuple[tuple[int, int], ...]
# The levels along a path, without its bands.
Chain = tuple[int, ...]
# Each chain is a node of the graph, and each path a channel.
_MOST_CHAINS, _MOST_PATHS = 2**16, 2**24
# With no fixed plan, the CPU takes a few planes at a time, so that their bands stay in cache.
_SAMPLES_AT_A_TIME = 2**18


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
    """Scatter (..., *size) to (..., paths, *windows), in float32 or float64.

    The channels are in the order of `paths`. A complex signal gives (..., 2, paths, *windows).
    Along the new axis, path 0 has its real and imaginary parts, and the other paths start on each
    side of the spectrum.
    """
    window, axes, has_sides = transform.sizes.stride(levels), transform.axes, x.is_complex()
    if has_sides and transform.real:
        raise TypeError("scattering a complex signal needs complex bands, so leave out real=True")
    x = real_and_imaginary(x, axes) if has_sides else x
    x = transform.exportable(x, levels) if per_octave == 1 else exportable(x, 1, None)
    check_stride_fits(window, x.shape[-axes:], levels)

    plans, wavelet = transform.scattering_plans()
    if plans is not None and per_octave == 1 and not has_sides:
        strides = tuple([transform.sizes.stride(level) for level in range(1, levels + 1)])
        options = (order, log_offset or 0.0, mirrors, oversampling, 0.0, wavelet)
        return run_graph(_graph(plans, strides, transform.real, *options), x)[0]

    # With dynamic=True, torch 2.6 makes symbols of these, and cannot shift by one.
    border = "symmetric" if mirrors else "edge"
    grid = PoolingGrid(axes, operator.index(window), operator.index(oversampling), border)
    if plans is not None and per_octave > 1:
        settings = (levels, order, per_octave, log_offset or 0.0, has_sides)
        return grid.results(
            lambda copy: _scatter_by_octaves(transform, copy, *settings), widened(x)
        )

    def level_by_level(x: Tensor, *learned: Tensor) -> Tensor:
        def of_copy(copy: Tensor) -> Tensor:
            if per_octave == 1:
                return _scatter(transform.using(learned), copy, window, order, has_sides)
            return _scatter_by_octaves(
                transform.using(learned), copy, levels, order, per_octave, 0.0, has_sides
            )

        y = grid.results(of_copy, widened(x))
        if log_offset is None:
            return y
        # The input's own average may be negative, so it stays as it is.
        mean, rest = y.split([1, y.shape[-axes - 1] - 1], -axes - 1)
        return torch.cat([mean, (rest + log_offset).log()], -axes - 1)

    learned = transform.learned()
    if not x.is_cpu or current_mode() in RECORDING or x.numel() <= _SAMPLES_AT_A_TIME:
        return recomputed(level_by_level, x, *learned)
    leading, size = x.shape[: -axes - has_sides], x.shape[-axes - has_sides :]
    parts = x.reshape(-1, *size).split(max(_SAMPLES_AT_A_TIME // size.numel(), 1))
    y = torch.cat([recomputed(level_by_level, part, *learned) for part in parts])
    return reshaped(y, (*leading, *y.shape[1:]))


@cached_for_compiler
def _graph(
    plans: Plans,
    strides: tuple[int, ...],
    real: bool,
    order: int,
    log_offset: float,
    mirrors: bool,
    oversampling: int,
    signal_log_offset: float = 0.0,
    wavelet: str = "",
) -> str:
    """Return the text of the scattering `Graph`, which has a node for each chain of levels."""
    bands, windows = parsed(plans[0]).slots[1], chains_of(strides, order)
    starts = list(itertools.accumulate([bands ** len(chain) for chain in windows], initial=0))
    first_channels = dict(zip(windows, starts, strict=False))

    # Shifted copies can share only what is far from their borders, and so only short filters.
    shift = strides[-1] >> oversampling if oversampling and not wavelet else 0

    def plan(first: int, levels: int, with_lowpass: bool) -> Plan:
        wanted = (True,) * levels
        return pruned(parsed(joined(plans, first, wanted)), (with_lowpass, *wanted))

    def node(chain: Chain) -> Node:
        offset = log_offset if chain else signal_log_offset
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

    options = (0.0, real, strides[-1], oversampling, False, mirrors, wavelet)
    return Graph(node(()), (starts[-1],), *options).text


def chains_of(strides: Sequence[int], order: int) -> dict[Chain, int]:
    """Map each chain of up to `order` levels, in channel order, to its pooling window.

    The window is counted in samples of the chain's last band.
    """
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


def check_paths(transform: Transform, levels: int, order: int) -> None:
    """Refuse more paths than could be listed, without listing them."""
    # `frontier` counts the chains of the current order by their pooling window.
    strides = [transform.sizes.stride(level + 1) for level in range(levels)]
    frontier, chains, count = Counter({strides[-1]: 1}), 0, 0
    for depth in range(min(order, levels) + 1):
        chains += frontier.total()
        count += frontier.total() * transform.bands**depth
        parents, frontier = frontier, Counter()
        for (window, number), stride in itertools.product(parents.items(), strides):
            frontier[window // stride] += number if stride <= window else 0
    if count > _MOST_PATHS or chains > _MOST_CHAINS:
        raise ValueError(
            f"{levels} levels at order {order} give {count:,} paths, through {chains:,} choices of "
            f"levels. There can be {_MOST_PATHS:,} and {_MOST_CHAINS:,} at most; order 2 is usual."
        )


def paths(transform: Transform, levels: int, order: int, per_octave: int = 1) -> list[Path]:
    """List the paths by order, then levels, then bands. A level counts from the band before it."""
    if per_octave > 1:
        found = octaves(levels, per_octave)
        return [()] + [
            ((level + 1, band), *[(later, 0) for later in chain])
            for _, level, _, chain in _octave_chains(levels, order, per_octave)
            for band in range(len(found[level][1]) - 2)
        ]
    return [
        tuple(zip(chain, bands, strict=True))
        for chain in chains_of(
            [transform.sizes.stride(level + 1) for level in range(levels)], order
        )
        for bands in itertools.product(range(transform.bands), repeat=len(chain))
    ]


def path_frequencies(transform: Transform, levels: int, path: Path, per_octave: int) -> list[float]:
    """Return the centre frequency of each wavelet on a path, in cycles a sample of the signal."""
    frequencies: list[float] = []
    unit = 1
    for level, band in path:
        if per_octave > 1 and not frequencies:
            unit, points = octaves(levels, per_octave)[level - 1]
            frequencies.append(points[band + 1])
        else:
            frequencies.append(transform.band_table().centre_frequencies(level)[band] / unit)
            unit *= transform.sizes.stride(level)
    return frequencies


@cached_for_compiler
def _octave_chains(
    levels: int, order: int, per_octave: int
) -> tuple[tuple[int, int, int, Chain], ...]:
    """List the chains of scattering with `per_octave`, in channel order.

    Each entry is (number of later levels, octave from 0, index in that octave, later levels).
    """
    found = []
    for level, (stride, _) in enumerate(octaves(levels, per_octave)):
        strides = [2**later for later in range(1, levels + 2 - stride.bit_length())]
        chains = list(chains_of(strides, order - 1)) if strides else [()]
        found += [(len(chain), level, place, chain) for place, chain in enumerate(chains)]
    return tuple(sorted(found))


def _scatter_by_octaves(
    transform: Transform,
    x: Tensor,
    levels: int,
    order: int,
    per_octave: int,
    log_offset: float,
    has_sides: bool,
) -> Tensor:
    """Scatter with `per_octave` wavelets to the octave at order 1, and the transform's after that.

    Only a transform with fixed plans takes the logarithm here.
    """
    window, plans = 2**levels, transform.fixed_plans()
    size = (x.shape[-1] // window,)
    before, total = extension(int(x.shape[-1]), levels, not transform.symmetric)
    wanted = (True,) * len(groups(levels, per_octave))
    extended = padded(x, "symmetric", ((before, 0),), total - before) if total else x
    bands = OCTAVES.analyse(extended, levels, per_octave, wanted)
    bands = [by_side(parts, x.ndim - 2) for parts in bands] if has_sides else bands
    roots = _roots(plans, levels, order, per_octave, before, log_offset)

    def by_the_transform(root: Root, magnitudes: Tensor) -> Tensor:
        if len(root.channels) == 1:
            return average(magnitudes, root.window, 1).unsqueeze(-2)
        return scatter(transform, magnitudes, root.window.bit_length() - 1, order - 1, 0, None)

    if plans is None:
        rest = scattered(bands, roots, size, by_the_transform)
    else:
        (rest,) = BAND_SCATTERING(bands, roots, size=size)
    return torch.cat([unflattened(x, -1, (1, *size, window)).mean(-1), rest], -2)


@cached_for_compiler
def _roots(
    plans: Plans | None, levels: int, order: int, per_octave: int, before: int, log_offset: float
) -> tuple[Any, ...]:
    """Return a `Root`, as a plain tuple, for each octave. Without plans its graph only pools."""
    found, chains = octaves(levels, per_octave), _octave_chains(levels, order, per_octave)
    counts = [len(points) - 2 for _, points in found]
    starts = itertools.accumulate([counts[level] for _, level, _, _ in chains], initial=0)
    channels = dict(zip([(level, place) for _, level, place, _ in chains], starts, strict=False))
    strides, roots = [stride for stride, _ in found], []
    for level, stride in enumerate(strides):
        window = 2**levels // stride
        own = tuple([channels[key] for key in sorted(channels) if key[0] == level])
        text = Graph(Node(Pooling(0, window=window, log_offset=log_offset)), (1,)).text
        if plans is not None and len(own) > 1:
            later = tuple([2**k for k in range(1, window.bit_length())])
            text = _graph(plans, later, False, order - 1, log_offset, False, 0, log_offset)
        place = sorted(set(strides)).index(stride), sum(counts[strides.index(stride) : level])
        roots.append(tuple(Root(*place, counts[level], before // stride, window, text, own)))
    return tuple(roots)


def _scatter(
    transform: Transform, x: Tensor, window: int, order: int, has_sides: bool = False
) -> Tensor:
    """Scatter one order after another on stored bands, for a call that no graph can run."""
    axes = transform.axes
    # Each entry is (..., paths, *size), with how many of its samples make a window.
    frontier, averages = [(x.unsqueeze(-axes - 1), window)], []
    for depth in range(order + 1):
        averages += [average(signals, width, axes) for signals, width in frontier]
        parents, frontier = frontier, []
        for signals, width in parents if depth < order else []:
            levels = _levels_within(transform, width)
            if has_sides and depth == 0:
                _, found = transform.decompose(signals, (True,) * levels)
                bands = [magnitude(by_side(h, x.ndim - axes - 1)) for h in found if h is not None]
            else:
                bands = transform.magnitudes(signals, levels)
            for level, band in enumerate(bands, start=1):
                merged = band.flatten(-axes - 2, -axes - 1) if transform.bands > 1 else band
                frontier.append((merged, width // transform.sizes.stride(level)))
    return torch.cat(averages, -axes - 1)


def _levels_within(transform: Transform, window: int) -> int:
    levels = 0
    while transform.sizes.stride(levels + 1) <= window:
        levels += 1
    return levels
