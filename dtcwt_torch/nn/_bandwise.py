"""The base class of the layers that take a pyramid and return one."""

from torch import Tensor

from ..backends.memory import size_of
from ..plans.spec import spec_of
from ..transforms.arguments import checked_levels
from ..transforms.axes import Dims
from ..transforms.calls import pyramid_from_last, pyramid_to_last
from ..transforms.coefficients import Coefficients, as_pyramid, checked_tensors
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_bands, as_parts
from ._base import ForwardLayer, checked_layer, transform_of
from ._kingsbury import DTCWT2d
from ._loading import Resettable


class Bandwise(Resettable):
    """A layer on the pyramids of one transform, whose levels and bands it records.

    Subclasses see each level as a real (..., bands, *size, parts), with 2 parts if it is complex.
    """

    # The defaults serve layers that were pickled without these.
    _dim: Dims = None
    _is_undecimated, _is_dual_tree = False, True

    def __init__(self, transform: ForwardLayer | None) -> None:
        super().__init__()
        layer = checked_layer(DTCWT2d() if transform is None else transform)
        described = layer.description
        self.levels, self.bands = checked_levels(layer.levels, least=1), described.bands
        self._axes, self._real, self._dim = described.axes, described.real, layer.dim
        self._is_undecimated = described.strides[0] == 1
        self._is_dual_tree = transform_of(layer).is_dual_tree

    @property
    def _has_tree_axis(self) -> bool:
        """Whether the lowpass has an axis of trees ahead of the transformed axes."""
        return self._is_dual_tree and (self._real or self._is_undecimated)

    def _unpack(self, coefficients: Coefficients) -> tuple[Pyramid, Tensor, list[Tensor | None]]:
        """Check the coefficients, and return them as a pyramid, its lowpass and its levels.

        The lowpass and levels are in float32 or float64, with their transformed axes last.
        """
        given = as_pyramid(coefficients, None)
        spec = spec_of(given.origin)
        if self._is_dual_tree and spec is not None and not spec.is_dual_tree:
            name = type(self).__name__
            raise ValueError(
                f"this {name} is for a dual tree, and was given a pyramid of {given.origin}; make "
                "it with the layer that makes the pyramids"
            )
        dim = self._dim if given.dim is None and given.origin is None else None
        pyramid, dims, _ = pyramid_to_last(given, dim, self._axes, self._has_tree_axis)
        complex_lowpass = isinstance(pyramid.lowpass, Tensor) and pyramid.lowpass.is_complex()
        checked = checked_tensors(
            pyramid, self._axes, complex_lowpass, complex_lowpass or not self._real
        )
        lowpass, highpasses = checked.lowpass, checked.highpasses
        found = {
            size_of(h, min(self._axes + 1, h.ndim))[0]
            for h in highpasses
            if h is not None and self.bands > 1
        }
        if pyramid.levels != self.levels or found - {self.bands}:
            raise ValueError(
                f"this {type(self).__name__} is for {self.levels} levels of {self.bands} bands in "
                f"{self._axes}D, got {pyramid}; make it with the layer that makes the pyramids"
            )
        given = given if dims is None else given.replace(dim=dims)
        return given, lowpass, [None if h is None else self._parts(h) for h in highpasses]

    def _pack(self, pyramid: Pyramid, lowpass: Tensor, levels: list[Tensor | None]) -> Pyramid:
        """Undo `_unpack`: return `pyramid` with this lowpass and these levels."""
        bands = [None if parts is None else self._whole(parts) for parts in levels]
        if pyramid.dim is not None:
            rank = lowpass.ndim - self._has_tree_axis
            moved = pyramid_from_last(Pyramid(lowpass, bands), pyramid.dim, rank)
            lowpass, bands = moved.lowpass, moved.highpasses
        return pyramid.replace(lowpass=lowpass, highpasses=bands)

    def _parts(self, bands: Tensor) -> Tensor:
        """Return a level as a real (..., bands, *size, parts), even if it has one band."""
        parts = as_parts(bands) if bands.is_complex() else bands.unsqueeze(-1)
        return parts if self.bands > 1 else parts.unsqueeze(-self._axes - 2)

    def _whole(self, parts: Tensor) -> Tensor:
        """Undo `_parts`."""
        parts = parts if self.bands > 1 else parts.squeeze(-self._axes - 2)
        return parts.squeeze(-1) if parts.shape[-1] == 1 else as_bands(parts.contiguous())

    def _check_channels(self, lowpass: Tensor, levels: list[Tensor | None], channels: int) -> None:
        axis = -self._axes - self._has_tree_axis - 1
        if lowpass.is_complex() or lowpass.ndim < -axis or lowpass.shape[axis] != channels:
            raise ValueError(
                f"this {type(self).__name__} needs a real signal with {channels} channels ahead of "
                f"the transformed axes, but the lowpass is {lowpass.dtype} {tuple(lowpass.shape)}"
            )
        # A level with one channel, or no such axis, would be broadcast to them all.
        axis = -self._axes - 3
        for level, parts in enumerate(levels):
            if parts is not None and (parts.ndim < -axis or parts.shape[axis] != channels):
                raise ValueError(
                    f"this {type(self).__name__} needs {channels} channels, as the lowpass has, "
                    f"but highpasses[{level}] has shape {tuple(self._whole(parts).shape)}"
                )

    def extra_repr(self) -> str:
        return f"levels={self.levels}, bands={self.bands}"
