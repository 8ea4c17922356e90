"""Each layer's `Footprint`: how much input it needs around a cut, and where cuts may lie."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.scattering import chains_of
from ..nn import BandConv, BivariateShrinkage, CWT1d
from ..nn._base import ForwardLayer, transform_of
from ..nn._features import _Scattering
from ..nn._mixing import ChannelMap
from ..nn._packet_tree import _WaveletPacket
from ..nn._resampling import _Down, _Resampling
from ..plans.spec import known_spec
from ..transforms.axes import Dims
from ..transforms.base import Transform


class Footprint(NamedTuple):
    """A model's needs along an axis, in samples of its input.

    Attributes:
        margin: Results on one side of a cut depend on only this many samples on the other. It is a
            multiple of `alignment`, or None if the filters never reach zero.
        alignment: Cuts must lie at multiples of this, to keep the model's grid.
        stride: The input samples to each sample of the result, or None if that must be measured.
        padding: How far beyond the signal's end the model may pad. It reads as far back to do so.
        wraps: Whether a border is periodic.
        has_moving_grid: Whether the grid depends on the length, if `alignment` does not divide it.
        keeps_planes: Whether its result has the input's shape, and each plane of it comes from
            that plane alone. The other axes can then be cut too, with no margin.
        needs_floats: Whether it is known to refuse integers.
        dim: The axes that the model works along, as its layers give them, if they agree.
    """

    margin: int | None = 0
    alignment: int = 1
    stride: Fraction | None = Fraction(1)
    padding: int = 0
    wraps: bool = False
    has_moving_grid: bool = False
    keeps_planes: bool = True
    needs_floats: bool = True
    dim: Dims = None

    @property
    def is_from_filters(self) -> bool:
        """Whether the footprint comes from this package's layers, and not from a user's margin."""
        return self.stride is not None

    def then(self, later: "Footprint") -> "Footprint":
        """Return the footprint of this model followed by `later`."""
        assert self.stride is not None
        assert later.stride is not None
        alignment = math.lcm(self.alignment, (later.alignment * self.stride).numerator)
        margin = None
        if self.margin is not None and later.margin is not None:
            # An earlier layer's border can leave a length that moves the later one's grid.
            has_earlier_layers = self.dim is not None
            moved = 2 * later.alignment if later.has_moving_grid and has_earlier_layers else 0
            margin = self.margin + aligned_up((later.margin + moved) * self.stride, self.alignment)
        return Footprint(
            None if margin is None else aligned_up(margin, alignment),
            alignment,
            self.stride * later.stride,
            self.padding + math.ceil(later.padding * self.stride),
            self.wraps or later.wraps,
            self.has_moving_grid or later.has_moving_grid,
            self.keeps_planes and later.keeps_planes,
            dim=later.dim,
        )


def aligned_up(length: int | Fraction, alignment: int) -> int:
    return -(-length // alignment) * alignment


def footprint_of_transform(
    layer: ForwardLayer, on_bands: Sequence[Any], inverts: bool
) -> Footprint:
    """Return the footprint of a forward layer, the layers `on_bands` and, if any, the inverse."""
    transform, levels = transform_of(layer), layer.levels
    margin = _margin_of_levels(transform, levels, on_bands, inverts)
    return _aligned_footprint(transform, levels, margin, layer.dim)._replace(
        has_moving_grid=transform.grid_moves() and levels > 1,
        keeps_planes=inverts and not any(map(_needs_all_channels, on_bands)),
    )


def footprint_of_layer(layer: Any, on_bands: Sequence[Any], inverts: bool) -> Footprint | None:
    """Return the footprint of a layer that takes a signal, or None if its kind is unknown.

    `on_bands` are the layers that then take its pyramid, and `inverts` says if an inverse follows.
    """
    if isinstance(layer, ForwardLayer):
        return footprint_of_transform(layer, on_bands, inverts)
    if isinstance(layer, _Scattering):
        transform = transform_of(layer.transform)
        found = _aligned_footprint(
            transform, layer.levels, _margin_of_scattering(layer), layer.transform.dim
        )
        return found._replace(stride=Fraction(layer.stride))
    if isinstance(layer, _Resampling):
        transform, goes_down = transform_of(layer), isinstance(layer, _Down)
        first, last = transform.band_table(not goes_down).support(1, with_lowpass=True) or (0, 0)
        found = _aligned_footprint(transform, 1, max(-first, last - 1), layer.dim)
        if goes_down:
            return found._replace(stride=Fraction(2))
        return found._replace(margin=(found.margin or 0) // 2, alignment=1, stride=Fraction(1, 2))
    if isinstance(layer, _WaveletPacket):  # Its margin is left to the user.
        stride, wraps = 2**layer.depth, layer.mode.lower().startswith("per")
        if layer.wavelet is not None and layer.mode.lower() not in ("per", "periodization"):
            raise ValueError(
                f"with mode={layer.mode!r} a real packet tree lengthens its bands, so the parts do "
                "not fit together; give it mode='periodization'"
            )
        return Footprint(None, stride, wraps=wraps, dim=layer.dim or (-2, -1)[-layer._axes :])
    if isinstance(layer, CWT1d):
        return Footprint(None, layer.stride, dim=layer.dim or (-1,))
    return None


def _needs_all_channels(layer: Any) -> bool:
    """Whether a layer mixes channels or has a setting for each, so that they cannot be cut."""
    is_per_channel = getattr(layer, "channels", 1) > 1 or np.ndim(getattr(layer, "sigma", 0)) > 0
    return is_per_channel or isinstance(layer, ChannelMap)


def _aligned_footprint(
    transform: Transform, levels: int, margin: int | None, dim: Dims
) -> Footprint:
    """Return a footprint with this margin, aligned to the stride of the deepest level."""
    alignment = transform.sizes.stride(levels) if levels and transform.sizes.decimates else 1
    spec = known_spec(transform.origin)
    # Haar's wavelets end where the signal does, unless an odd length takes a periodic sample.
    stays_inside = margin == 0 and spec.mode == "periodization"
    return Footprint(
        None if margin is None else aligned_up(margin, alignment),
        alignment,
        padding=alignment,
        wraps=spec.is_periodic and not stays_inside,
        keeps_planes=False,
        dim=dim or tuple(range(-transform.axes, 0)),
    )


def _margin_of_levels(
    transform: Transform, levels: int, on_bands: Sequence[Any], inverts: bool
) -> int | None:
    """Find the margin, by following a cut at sample 0 back from the result to the signal."""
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
    corrected = sum(map(transform.corrected_samples, numbers)) if inverts else 0
    return max([0, *map(max, ends)]) + corrected


def _needed_by(
    layer: Any, needed: list[tuple[int, int]], transform: Transform
) -> list[tuple[int, int]]:
    """Widen each level's range of needed coefficients, from a layer's output to its input."""
    if not isinstance(layer, BivariateShrinkage | BandConv):
        return needed
    radius = (layer.kernel_size if isinstance(layer, BandConv) else layer.window) // 2
    found = [(low - radius, high + radius) for low, high in needed]
    if isinstance(layer, BivariateShrinkage) and transform.sizes.ratio == 2:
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


def _margin_of_scattering(layer: _Scattering) -> int | None:
    """Return the margin of a scattering layer, or None if its wavelets never reach zero."""
    transform = transform_of(layer.transform)
    table, levels = transform.band_table(), range(1, layer.levels + 1)
    if layer.per_octave > 1 or table.support(1) is None:
        return None
    strides = [transform.sizes.stride(level) for level in levels]

    def along(chain: Sequence[int]) -> int:
        """Return how far a chain of wavelets reaches beyond its stride, in its input's samples."""
        if not chain:
            return 0
        (first, last), stride = table.support(chain[0]) or (0, 0), strides[chain[0] - 1]
        return max(-first, last + 1 - stride) + stride * along(chain[1:])

    shift = (strides[-1] - layer.stride + 1) // 2
    return shift + max(map(along, chains_of(strides, layer.order)))
