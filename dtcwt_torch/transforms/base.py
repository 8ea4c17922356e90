"""What every family shares: the checks, the sizes, and padding between levels."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import torch
from torch import Tensor

from ..kernels.plan import Shape
from ..kernels.spellings import root
from .arguments import checked_levels, checked_signal, checked_skips
from .coefficients import (
    Coefficients,
    Size,
    as_pyramid,
    check_shapes,
    checked_size,
    checked_tensors,
)
from .magnitude import magnitude
from .pyramid import Pyramid
from .recording import as_bands, as_parts, exportable, size_of
from .subbands import BandKey, bands_in_order

Bands = list[Tensor | None]
# What a level gives: bands with a last axis of 2, their magnitudes, or the 2-norm of each.
Form = Literal["bands", "magnitudes", "norms"]


class Transform:
    """A family with its filters chosen. Its attributes are plain values, for torch.compile's sake.

    A family supplies `_analyse` and `_synthesise`, which work on bands with a last axis of 2.

    Attributes:
        origin: What its pyramids say made them. Saved pyramids hold this text, so it cannot change.
        bands: The bands in each level.
        first_stride: The input samples for each coefficient of level 1, along an axis.
        ratio: The same from each level to the next. The lowpass has two samples a coefficient.
        pads_itself: Whether `_analyse` takes any size, or only those that its strides divide.
        real: Whether its bands are real.
        has_tree_axis: Whether users' lowpass has an axis for the trees, and does not interleave
            them.
        decimates: Whether its bands are smaller than the signal. Otherwise strides are the
            DT-CWT's.
    """

    origin: str
    axes: int
    bands: int
    first_stride = 2
    ratio = 2
    pads_itself = False
    real = False
    has_tree_axis = False
    decimates = True

    def forward(
        self,
        x: Tensor,
        levels: int,
        skip_levels: int | Iterable[int],
        keep_lowpasses: bool,
        magnitudes: bool = False,
    ) -> Pyramid:
        levels = checked_levels(levels)
        skips = checked_skips(skip_levels, levels)
        wanted = tuple([level not in skips for level in range(1, levels + 1)])
        # The FIR kernels widen half precision themselves, as they load it.
        signal = checked_signal(x, self.axes, widen=not (levels and self.pads_itself))
        signal = self.exportable(signal, levels)
        ending: Form = "magnitudes" if magnitudes else "bands"
        lowpasses, bands = self.decompose(signal, wanted, keep_lowpasses, ending)
        if not magnitudes:
            bands = [None if band is None else self._given_band(band) for band in bands]
        lowpasses = [self._given_lowpass(lowpass) for lowpass in lowpasses[1:]]
        return Pyramid(
            lowpasses[-1] if levels else signal,
            bands,
            lowpasses=lowpasses if keep_lowpasses else (),
            size=size_of(signal, self.axes),
            origin=self.origin,
        )

    def decompose(
        self,
        x: Tensor,
        wanted: tuple[bool, ...],
        singly: bool = False,
        ending: Form = "bands",
        bias: float = 0.0,
    ) -> tuple[list[Tensor], Bands]:
        """`x` and the lowpass after each run of levels, and each level. `bias` is `magnitude`'s."""
        x = self.exportable(x, len(wanted))
        lowpasses: list[Tensor] = [x]
        bands: Bands = []
        for first, end in self._runs(x.shape[-self.axes :], len(wanted), singly):
            signal, run = self.padded(lowpasses[-1], first), wanted[first:end]
            if ending == "bands":
                lowpass, found = self._analyse(signal, first, run)
            else:
                lowpass, found = self._measure(signal, first, run, ending, bias)
            lowpasses.append(lowpass)
            remaining = iter(found)
            bands += [next(remaining) if is_wanted else None for is_wanted in run]
        return lowpasses, bands

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        """x, with an export told which dynamic sizes this transform can take."""
        return exportable(x, self.axes, self.stride(levels)) if levels else x

    def magnitudes(self, x: Tensor, levels: int, bias: float = 0.0) -> tuple[Tensor, list[Tensor]]:
        """The lowpass, and the `magnitude` of the bands."""
        lowpasses, bands = self.decompose(x, (True,) * levels, ending="magnitudes", bias=bias)
        return lowpasses[-1], [band for band in bands if band is not None]

    def own(self, band: Tensor) -> Tensor:
        """The parts of a band from `decompose` that users get."""
        return band

    def energies(self, x: Tensor, levels: int) -> Tensor:
        """The 2-norm of each band, as (..., levels, bands), with no axis for a single band."""
        x = checked_signal(x, self.axes)
        _, norms = self.decompose(x, (True,) * checked_levels(levels, least=1), ending="norms")
        return self._by_level([level for level in norms if level is not None])

    def energies_of(self, bands: list[Tensor]) -> Tensor:
        """The same, from bands with a last axis of 2 that have both parts in use."""
        return self._by_level([self._norms_of_parts(band) for band in bands])

    def inverse(self, coefficients: Coefficients, size: Size, adjoint: bool = False) -> Tensor:
        """Or else the adjoint of `forward`, to which kept lowpasses add too."""
        given = as_pyramid(coefficients, self.origin)
        pyramid = self._standard_form(given)
        known = pyramid.size if size is None else checked_size(size, self.axes)
        size = self._implied_size(pyramid) if known is None else known
        x, levels = pyramid.lowpass, pyramid.levels
        trees, slots = self._lowpass_trees(levels), (self.bands,) * (self.bands > 1)
        leading = x.shape[: -self.axes - len(trees)]
        shapes = [(*leading, *slots, *self.band_size(size, j + 1)) for j in range(levels)]
        check_shapes(pyramid, [(*leading, *trees, *self.lowpass_size(size, levels)), *shapes], size)
        bands = [h if h is None else as_parts(h) for h in pyramid.highpasses]
        kept = given.lowpasses if adjoint else []
        for first, end in self._runs(size, levels, len(kept) > 0)[::-1]:
            if kept:
                x = x + self._standard_form(Pyramid(kept[first], [None])).lowpass
            inner = self.lowpass_size(size, first)
            x = self._synthesise(
                x, bands[first:end], first, self._padded_size(inner, first), adjoint
            )
            for axis in range(-self.axes, 0) if not self.pads_itself else ():
                x = _unpadded(x, axis, inner[axis], (2 if first else 1) * adjoint)
        return x

    def fixed(self) -> "Transform":
        """The same transform with any learnable filters frozen as they are now."""
        return self

    def learned(self) -> tuple[Tensor, ...]:
        """The tensors besides the signal that its results depend on."""
        return ()

    def using(self, learned: Sequence[Tensor]) -> "Transform":
        """The same transform, with these in place of what `learned` gives."""
        return self

    def fixed_plans(self) -> tuple[str, str] | None:
        """The forward plans of the first level and of later ones, if it has fixed FIR filters."""
        return None

    def whole_plan(self, size: Sequence[int], wanted: tuple[bool, ...]) -> str | None:
        """One plan for all these levels of a `padded` signal, if there is one."""
        return None

    def stride(self, level: int) -> int:
        """The input samples for each coefficient of a level. The finest is 1."""
        return self.first_stride * self.ratio ** (level - 1)

    def band_size(self, size: Sequence[int], level: int) -> Shape:
        stride = self.stride(level)
        return tuple([(n + stride - 1) // stride for n in size])

    def lowpass_size(self, size: Sequence[int], level: int) -> Shape:
        return tuple([2 * n for n in self.band_size(size, level)] if level else size)

    def layout(self) -> tuple[BandKey, ...]:
        """Which part of the spectrum each band of a level takes."""
        return bands_in_order(self.axes)

    def centre_frequencies(self, level: int) -> list[float]:
        """How far the middle of each band is from zero frequency, in cycles a sample."""
        width = 0.5 / self.ratio**level
        return [width * math.hypot(*[k + 0.5 for k, _ in band]) for band in self.layout()]

    def orientations(self) -> list[float]:
        """In 2D, the angle in degrees of the edges that each band answers to."""
        return [15.0 + 30 * band for band in range(6)]

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        """The lowpass and the wanted bands of the levels from `first` on, counted from 0."""
        raise NotImplementedError

    def _measure(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], ending: Form, bias: float
    ) -> tuple[Tensor, list[Tensor]]:
        """`_analyse` with magnitudes or norms for the bands."""
        lowpass, bands = self._analyse(x, first, wanted)
        if ending == "norms":
            return lowpass, [self._norms(band) for band in bands]
        return lowpass, [magnitude(self.own(band), bias) for band in bands]

    def _given_band(self, band: Tensor) -> Tensor:
        """A band from `decompose` as users get it."""
        return as_bands(band)

    def _given_lowpass(self, lowpass: Tensor) -> Tensor:
        return lowpass

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        """The inverse of `_analyse`, or its adjoint."""
        raise NotImplementedError

    def _lowpass_trees(self, levels: int) -> Shape:
        """The axes that `_analyse` adds to the lowpass."""
        return ()

    def _standard_form(self, pyramid: Pyramid) -> Pyramid:
        """A user's pyramid with a real lowpass and complex bands."""
        return checked_tensors(pyramid, self.axes, complex_lowpass=False, complex_bands=True)

    def _norms(self, band: Tensor) -> Tensor:
        return self._norms_of_parts(self.own(band))

    def _norms_of_parts(self, parts: Tensor) -> Tensor:
        return root(parts.square().sum(list(range(-self.axes - 1, 0))))

    def _by_level(self, norms: list[Tensor]) -> Tensor:
        return torch.stack(norms, -2 if self.bands > 1 else -1)

    def _implied_size(self, pyramid: Pyramid) -> Shape:
        """The size that needs no padding on the way to the finest coefficients present."""
        for level, band in enumerate(pyramid.highpasses, start=1):
            if band is not None:
                return tuple([max(n, 1) * self.stride(level) for n in band.shape[-self.axes :]])
        size = pyramid.lowpass.shape[-self.axes :]
        if not pyramid.levels:
            return tuple(size)
        return tuple([max(n // 2, 1) * self.stride(pyramid.levels) for n in size])

    def _runs(self, size: Sequence[int], levels: int, singly: bool) -> list[tuple[int, int]]:
        """Groups the levels so that padding comes only at the start of a group."""
        if self.pads_itself and not singly:
            return [(0, levels)] if levels else []
        starts = [
            level
            for level in range(levels)
            if level == 0 or singly or self._needs_padding(self.lowpass_size(size, level), level)
        ]
        return list(zip(starts, [*starts[1:], levels], strict=False))

    def _needs_padding(self, size: Shape, level: int) -> bool:
        return self._padded_size(size, level) != size

    def _padded_size(self, size: Sequence[int], level: int) -> Shape:
        if self.pads_itself:
            return tuple(size)
        multiple = 2 * self.ratio if level else self.first_stride
        return tuple([(n + multiple - 1) // multiple * multiple for n in size])

    def padded(self, x: Tensor, level: int) -> Tensor:
        """Repeats the last sample, or the last of each tree, so that the trees stay apart."""
        if self.pads_itself:
            return x
        step, size = 2 if level else 1, x.shape[-self.axes :]
        for axis, padded in enumerate(self._padded_size(size, level), start=-self.axes):
            if padded != size[axis]:
                last = x.narrow(axis, size[axis] - step, step)
                x = torch.cat([x, *[last] * ((padded - size[axis]) // step)], axis)
        return x


def _unpadded(x: Tensor, axis: int, size: int, repeated: int) -> Tensor:
    """Crops. For the adjoint of `padded`, it adds the padding to the samples that were repeated."""
    kept, padding = x.narrow(axis, 0, size), x.shape[axis] - size
    if not (repeated and padding):
        return kept
    copies = x.narrow(axis, size, padding).split(repeated, axis)
    last = sum(copies, kept.narrow(axis, size - repeated, repeated))
    return torch.cat([kept.narrow(axis, 0, size - repeated), last], axis)
