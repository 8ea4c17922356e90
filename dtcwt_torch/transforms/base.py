"""`Transform`, the base of every family: it checks arguments, pads, and runs the levels."""

from collections.abc import Iterable, Sequence
from typing import Literal

import torch
from torch import Tensor

from .._torch import Shape
from ..backends.memory import size_of
from ..ops.common.magnitude import magnitude
from ..ops.common.magnitude.reference import root
from ..plans.bands import BandTable
from ..plans.sizes import AnySizes, KingsburySizes, Sizes, rounded_up
from ..plans.spec import origin_with
from .arguments import checked_levels, checked_padding, checked_signal, checked_skips
from .coefficients import (
    Coefficients,
    Size,
    as_pyramid,
    check_shapes,
    checked_size,
    checked_tensors,
)
from .padding import padded_for_level, padded_once, unpadded_for_level, unpadded_once
from .pyramid import Pyramid
from .recording import as_bands, as_parts, exportable

Bands = list[Tensor | None]
# What a level gives: bands with a last axis of 2, their magnitudes, or the 2-norm of each.
LevelOutput = Literal["bands", "magnitudes", "norms"]


class Transform:
    """A family of transforms with its filters chosen.

    A family supplies `_analyse` and `_synthesise`, which work on bands with a last axis of 2. Keep
    its attributes to strings, numbers and tuples of them, which torch.compile takes as constants.

    Attributes:
        origin: The text that identifies the transform in its pyramids, from its `Spec`.
        bands: The number of bands in each level.
        sizes: The size of each level, and how it is padded.
        padding: "edge" if each level pads its own input, or else what `padded` adds before level 1.
        symmetric: Whether its border is a mirror, rather than periodic.
        real: Whether its bands are real.
        has_tree_axis: Whether the lowpass that users get has an axis for the trees, instead of
            interleaving them.
        is_dual_tree: False for a real DWT, whose bands have one part and whose lowpass is one tree.
        span: The most coefficients that one wavelet covers, if that may be many, and otherwise 0.
    """

    origin: str
    axes: int
    bands: int
    sizes = Sizes()
    padding = "edge"
    symmetric = False
    real = False
    has_tree_axis = False
    is_dual_tree = True
    span = 0

    def with_padding(self, padding: str) -> "Transform":
        """Set this transform's padding in place, and return the transform."""
        if padding != "edge":
            self.padding = checked_padding(padding)
            self.origin = origin_with(self.origin, "padding", self.padding)
        return self

    def grid_moves(self) -> bool:
        """Whether the position of the later levels' grids depends on the signal's length."""
        return self.padding == "edge" and isinstance(self.sizes, KingsburySizes)

    def multiple(self, levels: int) -> int:
        """The number that each axis is padded to a multiple of, before the first level."""
        return self.sizes.stride(levels) if levels and self.padding != "edge" else 1

    def padded(self, x: Tensor, levels: int) -> Tensor:
        """Pad x once for all the levels. With "edge" padding, each level pads itself instead."""
        if self.padding == "edge" or not levels:
            return x
        return padded_once(x, self.padding, self.sizes, self.axes, levels)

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
        # Kernels that take any size also widen half precision themselves, as they load it.
        kernels_widen = levels > 0 and isinstance(self.sizes, AnySizes)
        signal = checked_signal(x, self.axes, widen=not kernels_widen)
        signal = self.exportable(signal, levels)
        output: LevelOutput = "magnitudes" if magnitudes else "bands"
        lowpasses, bands = self._padded_and_decomposed(signal, wanted, keep_lowpasses, output)
        if not magnitudes:
            bands = [None if band is None else self._band_for_user(band) for band in bands]
        lowpasses = [self._lowpass_for_user(lowpass) for lowpass in lowpasses[1:]]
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
        keep_lowpasses: bool = False,
        output: LevelOutput = "bands",
    ) -> tuple[list[Tensor], Bands]:
        """Run the levels. Return the lowpasses, and each level's bands or None if not wanted.

        The lowpasses start with `x` and end with the last level's. With `keep_lowpasses` every
        level's is among them. The caller must apply `padded` first.
        """
        x = self.exportable(x, len(wanted))
        lowpasses: list[Tensor] = [x]
        bands: Bands = []
        for first, end in self.sizes.runs(x.shape[-self.axes :], len(wanted), keep_lowpasses):
            signal = padded_for_level(lowpasses[-1], self.sizes, self.axes, first)
            run = wanted[first:end]
            if output == "bands":
                lowpass, found = self._analyse(signal, first, run)
            else:
                lowpass, found = self._measure(signal, first, run, output)
            lowpasses.append(lowpass)
            remaining = iter(found)
            bands += [next(remaining) if is_wanted else None for is_wanted in run]
        return lowpasses, bands

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        """Return x, after telling any export which dynamic sizes this transform can take."""
        return exportable(x, self.axes, self.sizes.stride(levels)) if levels else x

    def magnitudes(self, x: Tensor, levels: int) -> list[Tensor]:
        """Return the magnitudes of each level's bands, for a size that needs no padding."""
        _, bands = self.decompose(x, (True,) * levels, output="magnitudes")
        return [band for band in bands if band is not None]

    def public_parts(self, band: Tensor) -> Tensor:
        """The parts of a band from `decompose` that users get: both, unless bands are real."""
        return band

    def energies(self, x: Tensor, levels: int, with_lowpass: bool = False) -> Tensor:
        """The 2-norm of each band, as (..., levels, bands), with no axis for a single band.

        `with_lowpass` flattens those axes into one, and appends the lowpass's norm.
        """
        levels = checked_levels(levels, least=1)
        x = self.padded(self.exportable(checked_signal(x, self.axes), levels), levels)
        if not with_lowpass and (norms := self._norms_alone(x, levels)) is not None:
            return norms
        lowpasses, found = self.decompose(x, (True,) * levels, output="norms")
        norms = self._by_level([level for level in found if level is not None])
        if not with_lowpass:
            return norms
        return _with_lowpass_norm(self._lowpass_for_user(lowpasses[-1]), norms, x.ndim - self.axes)

    def energies_of(self, bands: list[Tensor], lowpass: Tensor | None, leading: int) -> Tensor:
        """Compute `energies` from complex bands and an optional lowpass, with last axes of 2."""
        norms = self._by_level([self._norms_of_parts(band) for band in bands])
        return norms if lowpass is None else _with_lowpass_norm(lowpass, norms, leading)

    def inverse(self, coefficients: Coefficients, size: Size, adjoint: bool = False) -> Tensor:
        """The inverse of `forward`, or its `adjoint`. Only the adjoint reads kept lowpasses."""
        given = as_pyramid(coefficients, self.origin)
        pyramid = self._standard_form(given)
        known = pyramid.size if size is None else checked_size(size, self.axes)
        size = self._implied_size(pyramid) if known is None else known
        x, levels = pyramid.lowpass, pyramid.levels
        trees, slots = self._lowpass_trees(levels), ((self.bands,) if self.bands > 1 else ())
        leading = x.shape[: -self.axes - len(trees)]
        whole = rounded_up(size, self.multiple(levels))
        shapes = [(*leading, *slots, *self.sizes.band(whole, j + 1)) for j in range(levels)]
        check_shapes(
            pyramid, [(*leading, *trees, *self.sizes.lowpass(whole, levels)), *shapes], size
        )
        bands = [h if h is None else self._band_from_user(h) for h in pyramid.highpasses]
        if not adjoint and (direct := self._synthesised_and_cropped(x, bands, size)) is not None:
            return direct
        kept = given.lowpasses if adjoint else []
        for first, end in self.sizes.runs(whole, levels, len(kept) > 0)[::-1]:
            if kept:
                x = x + self._standard_form(Pyramid(kept[first], [None])).lowpass
            inner = self.sizes.lowpass(whole, first)
            padded = self.sizes.padded_size(inner, first)
            x = self._synthesise(x, bands[first:end], first, padded, adjoint)
            if not isinstance(self.sizes, AnySizes):
                x = unpadded_for_level(x, inner, first, adjoint)
        return unpadded_once(x, size, self.padding if adjoint else "zeros", self.multiple(levels))

    def fixed(self) -> "Transform":
        """Return this transform with any learnable filters frozen at their present values."""
        return self

    def learned(self) -> tuple[Tensor, ...]:
        """The tensors, besides the signal, that the transform's results depend on."""
        return ()

    def using(self, learned: Sequence[Tensor]) -> "Transform":
        """Return this transform with other tensors in place of those from `learned()`."""
        return self

    def fixed_plans(self) -> tuple[str, str] | None:
        """The forward plans of the first level and of later ones, if it has fixed FIR filters."""
        return None

    def scattering_plans(self) -> tuple[tuple[str, str] | None, str]:
        """The plans for a scattering graph, and the wavelet's name if the plans have no taps."""
        return self.fixed_plans(), ""

    def whole_plan(self, size: Sequence[int], wanted: tuple[bool, ...]) -> str | None:
        """One plan for all these levels of a padded signal, if there is one."""
        return None

    def band_table(self, inverse: bool = False) -> BandTable:
        """The properties of the analysis wavelets, or with `inverse` of the synthesis ones."""
        raise NotImplementedError

    def corrected_samples(self, level: int) -> int:
        """How many samples at each end the border correction of a level's inverse mixes."""
        return 0

    def _padded_and_decomposed(
        self, x: Tensor, wanted: tuple[bool, ...], keep_lowpasses: bool, output: LevelOutput
    ) -> tuple[list[Tensor], Bands]:
        """Pad and then `decompose`. A family whose kernel can pad does both in one step."""
        return self.decompose(self.padded(x, len(wanted)), wanted, keep_lowpasses, output)

    def _synthesised_and_cropped(self, lowpass: Tensor, bands: Bands, size: Shape) -> Tensor | None:
        """Return the inverse if one kernel can run all levels and crop, and otherwise None."""
        return None

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        """The lowpass and the wanted bands of the levels from `first` on, counted from 0."""
        raise NotImplementedError

    def _measure(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], output: LevelOutput
    ) -> tuple[Tensor, list[Tensor]]:
        """Run `_analyse`, but return the bands' magnitudes or norms in place of the bands."""
        lowpass, bands = self._analyse(x, first, wanted)
        if output == "norms":
            return lowpass, [self._norms(band) for band in bands]
        return lowpass, [magnitude(self.public_parts(band)) for band in bands]

    def _norms_alone(self, x: Tensor, levels: int) -> Tensor | None:
        """Return `energies` without the lowpass if there is a faster way, and otherwise None."""
        return None

    def _band_for_user(self, band: Tensor) -> Tensor:
        """Convert a band from `decompose` to the form that users get."""
        return as_bands(band)

    def _band_from_user(self, band: Tensor) -> Tensor:
        """Convert a band from `_standard_form` to the form that `_synthesise` takes."""
        return as_parts(band)

    def _lowpass_for_user(self, lowpass: Tensor) -> Tensor:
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
        """Check a user's pyramid, and return it in the form that `inverse` works on.

        That is a real lowpass and, for a dual tree, complex bands.
        """
        return checked_tensors(pyramid, self.axes, complex_lowpass=False, complex_bands=True)

    def _norms(self, band: Tensor) -> Tensor:
        return self._norms_of_parts(self.public_parts(band))

    def _norms_of_parts(self, parts: Tensor) -> Tensor:
        return root(parts.square().sum(list(range(-self.axes - 1, 0))))

    def _by_level(self, norms: list[Tensor]) -> Tensor:
        return torch.stack(norms, -2 if self.bands > 1 else -1)

    def _implied_size(self, pyramid: Pyramid) -> Shape:
        bands = [None if h is None else tuple(h.shape[-self.axes :]) for h in pyramid.highpasses]
        return self.sizes.signal(tuple(pyramid.lowpass.shape[-self.axes :]), bands)


def _with_lowpass_norm(lowpass: Tensor, norms: Tensor, leading: int) -> Tensor:
    """Flatten `norms` after its `leading` axes, and append the lowpass's 2-norm."""
    own = root(lowpass.flatten(leading).square().sum(-1, keepdim=True))
    return torch.cat([norms.flatten(leading), own], -1)
