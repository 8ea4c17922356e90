"""How much of the input a model needs around a cut, and where cuts may lie."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from torch import nn

from ..algorithms.scattering import chains_of
from ..nn import BandConv, BandHistogram1d, BivariateShrinkage, SubbandEnergy
from ..nn._bandwise import Bandwise
from ..nn._base import ForwardLayer, InverseLayer, transform_of
from ..nn._features import _Scattering
from ..nn._mixing import ChannelMap
from ..nn._resampling import _Down, _Resampling
from ..plans.spec import known_spec
from ..transforms.arguments import checked_count
from ..transforms.axes import Dims
from ..transforms.base import Transform
from ..transforms.entry import Layer


class Footprint(NamedTuple):
    """A model's needs along an axis, in samples of its input.

    Attributes:
        margin: Results on one side of a cut depend on only so many samples on the other. It is a
            multiple of `alignment`, or None if the filters never reach zero.
        alignment: Cuts must lie at multiples of this, to keep the model's grid.
        stride: The input's samples for each of the result's, or None if that must be measured.
        padding: How far beyond the signal's end the model may pad. It reads as far back to do so.
        wraps: Whether a border is periodic.
        has_moving_grid: Whether the grid depends on the length, if `alignment` does not divide it.
        keeps_planes: Whether its result has the input's shape, and each plane of it comes from
            that plane alone. The other axes can then be cut too, with no margin.
        dim: The axes that the model works along, as its layers give them, if they agree.
    """

    margin: int | None = 0
    alignment: int = 1
    stride: Fraction | None = Fraction(1)
    padding: int = 0
    wraps: bool = False
    has_moving_grid: bool = False
    keeps_planes: bool = True
    dim: Dims = None

    def then(self, later: "Footprint") -> "Footprint":
        assert self.stride is not None
        assert later.stride is not None
        alignment = math.lcm(self.alignment, (later.alignment * self.stride).numerator)
        margin = None
        if self.margin is not None and later.margin is not None:
            # An earlier layer's border can leave a length that moves the later one's grid.
            moved = 2 * later.alignment if later.has_moving_grid and self.dim else 0
            margin = self.margin + aligned_up((later.margin + moved) * self.stride, self.alignment)
        return Footprint(
            None if margin is None else aligned_up(margin, alignment),
            alignment,
            self.stride * later.stride,
            self.padding + math.ceil(later.padding * self.stride),
            self.wraps or later.wraps,
            self.has_moving_grid or later.has_moving_grid,
            self.keeps_planes and later.keeps_planes,
            later.dim,
        )


def aligned_up(length: int | Fraction, alignment: int) -> int:
    return -(-length // alignment) * alignment


def footprint_of(model: Any, margin: int | None, alignment: int | None) -> Footprint:
    """With a margin that is known. A margin or an alignment that is given is checked, and used."""
    if not callable(model):
        raise TypeError(f"model must be a layer or a function, got {type(model).__name__}")
    margin = None if margin is None else checked_count(margin, "margin", least=0)
    alignment = None if alignment is None else checked_count(alignment, "alignment")
    layers = list(_in_order(model))
    for layer in layers:
        if isinstance(layer, SubbandEnergy | BandHistogram1d):
            raise ValueError(
                f"{type(layer).__name__} describes a whole signal, so no part of one gives its "
                "result; use scattering, or call it on windows of your own"
            )
    held = [*_layers_within(layers[0] if _is_magnitudes(model) else model)]
    for layer in held:
        if isinstance(getattr(layer, "sigma", None), str):
            raise ValueError(
                f"a {type(layer).__name__} with sigma='auto' would find another noise level in "
                "each part; give it a number, such as estimate_sigma of a typical part"
            )
    found = _of_chain(layers)
    if found is None:
        if margin is None:
            raise ValueError(_why_a_margin_is_needed(layers))
        found = _of_any_function(model, held, margin, alignment)
    elif found.margin is None and margin is None:
        raise ValueError(
            "this model has filters in the frequency domain, which reach everywhere, so its parts "
            "cannot equal the whole. Give margin=, beyond which they are then cut off, or use a "
            "transform with FIR filters, such as the DT-CWT."
        )
    alignment = math.lcm(found.alignment, alignment or 1)
    margin = aligned_up((found.margin or 0) if margin is None else margin, alignment)
    return found._replace(margin=margin, alignment=alignment)


def _is_magnitudes(model: Any) -> bool:
    return getattr(model, "__func__", None) is ForwardLayer.magnitudes


def _in_order(model: Any) -> Iterator[Any]:
    """The steps of a model, with each `nn.Sequential` opened."""
    if _is_magnitudes(model):
        yield model.__self__
    elif isinstance(model, nn.Sequential) and type(model).forward is nn.Sequential.forward:
        for step in model:
            yield from _in_order(step)
    else:
        yield model


def _layers_within(model: Any) -> Iterator[Layer]:
    if isinstance(model, Layer):
        yield model
    elif isinstance(model, nn.Module):
        for child in model.children():
            yield from _layers_within(child)


def _is_ours(step: Any) -> bool:
    """A subclass with a `forward` of its own may do anything."""
    kinds = ForwardLayer | InverseLayer | Bandwise | _Scattering | _Resampling
    return isinstance(step, kinds) and type(step).forward.__module__.startswith("dtcwt_torch.")


def _why_a_margin_is_needed(steps: Sequence[Any]) -> str:
    others = [getattr(s, "__name__", type(s).__name__) for s in steps if not _is_ours(s)]
    cause = (
        f"{others[0]} is not among them"
        if others
        else "they must take a signal, and all work along the same axes"
    )
    return (
        "give margin=, the most samples that a result depends on to either side. It is found only "
        f"for this package's transforms and layers, alone or in an nn.Sequential, and {cause}."
    )


def _of_chain(layers: Sequence[Any]) -> Footprint | None:
    """None unless the layers are all ours, and lead from a signal along the same axes."""
    if not layers or not all(map(_is_ours, layers)):
        return None
    total, waiting = Footprint(), list(layers)
    while waiting:
        first, on_bands = waiting.pop(0), []
        inverts = False
        while isinstance(first, ForwardLayer) and waiting and not inverts:
            inverts = isinstance(waiting[0], InverseLayer)
            if not (inverts or isinstance(waiting[0], Bandwise)):
                return None
            on_bands.append(waiting.pop(0))
        step = _of_layer(first, on_bands, inverts)
        if step is None or total.dim not in (None, step.dim):
            return None
        total = total.then(step)
    return total


def _of_any_function(
    model: Any, held: Sequence[Layer], margin: int, alignment: int | None
) -> Footprint:
    own = [found for layer in held if (found := _of_layer(layer, (), False)) is not None]
    dims = {found.dim for found in own}
    for module in model.modules() if isinstance(model, nn.Module) else ():
        if isinstance(module, nn.Conv1d | nn.Conv2d | nn.Conv3d):
            dims.add(tuple(range(-len(module.kernel_size), 0)))
    # A network's grid is seldom coarser than half of what it sees to either side.
    likely = 1 << max(margin.bit_length() - 2, 0)
    alignment = math.lcm(alignment or likely, *[found.alignment for found in own])
    wraps, moves = any(f.wraps for f in own), any(f.has_moving_grid for f in own)
    dim = dims.pop() if len(dims) == 1 else None
    return Footprint(margin, alignment, None, alignment, wraps, moves, False, dim)


def _of_layer(layer: Any, on_bands: Sequence[Any], inverts: bool) -> Footprint | None:
    """Of a layer that takes a signal, and of the layers that then take its pyramid."""
    if isinstance(layer, ForwardLayer):
        transform, levels = transform_of(layer), layer.levels
        margin = _margin_of_levels(transform, levels, on_bands, inverts)
        found = _on_its_grid(transform, levels, margin, layer.dim)
        sees_channels = any(
            isinstance(each, ChannelMap) or getattr(each, "channels", 1) > 1 for each in on_bands
        )
        moves = transform.grid_moves() and levels > 1
        return found._replace(has_moving_grid=moves, keeps_planes=inverts and not sees_channels)
    if isinstance(layer, _Scattering):
        transform = transform_of(layer.transform)
        found = _on_its_grid(transform, layer.levels, _of_scattering(layer), layer.transform.dim)
        return found._replace(stride=Fraction(layer.stride))
    if isinstance(layer, _Resampling):
        transform, goes_down = transform_of(layer), isinstance(layer, _Down)
        first, last = transform.band_table(not goes_down).support(1, with_lowpass=True) or (0, 0)
        found = _on_its_grid(transform, 1, max(-first, last - 1), layer.dim)
        if goes_down:
            return found._replace(stride=Fraction(2))
        return found._replace(margin=(found.margin or 0) // 2, alignment=1, stride=Fraction(1, 2))
    return None


def _on_its_grid(transform: Transform, levels: int, margin: int | None, dim: Dims) -> Footprint:
    alignment = transform.sizes.stride(levels) if levels and transform.sizes.decimates else 1
    return Footprint(
        None if margin is None else aligned_up(margin, alignment),
        alignment,
        padding=alignment,
        wraps=known_spec(transform.origin).is_periodic,
        keeps_planes=False,
        dim=dim or tuple(range(-transform.axes, 0)),
    )


def _margin_of_levels(
    transform: Transform, levels: int, on_bands: Sequence[Any], inverts: bool
) -> int | None:
    """Follow a cut at sample 0 back from the result to the signal, level by level."""
    if transform.band_table().support(1) is None:
        return None
    sizes, numbers = transform.sizes, range(1, levels + 1)
    strides = [sizes.stride(level) if sizes.decimates else 1 for level in numbers]

    def supports(inverse: bool) -> Iterator[tuple[int, int, int]]:
        for level, stride in zip(numbers, strides, strict=True):
            first, last = transform.band_table(inverse).support(level, with_lowpass=True) or (0, 0)
            offset = sizes.offset(sizes.stride(levels), level)
            yield stride, first + offset, last + offset

    # For each level, the first coefficient that results after the cut need, and the last that
    # those before it need.
    needed = [(0, -1)] * levels
    if inverts:
        needed = [(-(last // s), (-1 - first) // s) for s, first, last in supports(True)]
    for layer in reversed(on_bands):
        needed = _needed_by(layer, needed, transform)
    each = zip(needed, supports(False), strict=True)
    ends = [(-s * low - first, s * high + last + 1) for (low, high), (s, first, last) in each]
    return max([0, *map(max, ends)])


def _needed_by(
    layer: Any, needed: list[tuple[int, int]], transform: Transform
) -> list[tuple[int, int]]:
    """From the coefficients that are needed of a layer's result to those of its input."""
    if not isinstance(layer, BivariateShrinkage | BandConv):
        return needed
    radius = (layer.kernel_size if isinstance(layer, BandConv) else layer.window) // 2
    found = [(low - radius, high + radius) for low, high in needed]
    if isinstance(layer, BivariateShrinkage):
        ratio = 2 if transform.sizes.decimates else 1
        # A real DWT's parent starts further before the signal than its child does.
        lead = transform.sizes.band((ratio,), 1)[0] - 1 if ratio == 2 else 0
        for parent, (low, high) in enumerate(needed[:-1], start=1):
            own_low, own_high = found[parent]
            found[parent] = (
                min(own_low, (low + lead) // ratio),
                max(own_high, (high + lead) // ratio),
            )
    return found


def _of_scattering(layer: _Scattering) -> int | None:
    transform = transform_of(layer.transform)
    table, levels = transform.band_table(), range(1, layer.levels + 1)
    if layer.per_octave > 1 or table.support(1) is None:
        return None
    strides = [transform.sizes.stride(level) for level in levels]

    def along(chain: Sequence[int]) -> int:
        """Each wavelet reaches beyond its own stride, in samples of the band before it."""
        if not chain:
            return 0
        (first, last), stride = table.support(chain[0]) or (0, 0), strides[chain[0] - 1]
        return max(-first, last + 1 - stride) + stride * along(chain[1:])

    shift = (strides[-1] - layer.stride + 1) // 2
    return shift + max(map(along, chains_of(strides, layer.order)))
