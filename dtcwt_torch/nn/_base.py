"""The base classes of the forward and inverse transform layers of every family."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..algorithms.frame_bound import frame_bound
from ..backends.channels_last import in_format_of
from ..backends.precision import with_precision
from ..families.description import Description
from ..transforms import calls
from ..transforms.arguments import checked_dtype, checked_levels, checked_skips
from ..transforms.axes import Dim, Dims, checked_dim, from_last
from ..transforms.base import Transform
from ..transforms.coefficients import Coefficients, Size, checked_size
from ..transforms.entry import Layer, entry_point, entry_point_with_shortcuts
from ..transforms.pyramid import Pyramid


class _Layer(Layer):
    """A layer that holds the arguments which choose a transform.

    Fixed filters are not tensors, so casting or moving the layer leaves them alone.
    """

    _axes: ClassVar[int]
    _settings: ClassVar[tuple[str, ...]]
    dim: Dims = None  # The default serves layers that were pickled without one.

    def _transform(self) -> Transform:
        raise NotImplementedError

    def _hold(self, **settings: Any) -> None:
        """Store the settings as attributes, and check them."""
        for name, value in settings.items():
            setattr(self, name, value)
        self._transform()  # Refuses bad arguments now, rather than at the first call.

    def extra_repr(self) -> str:
        plain = [name for name in self._settings if name not in self._modules]
        plain += ["padding"] if getattr(self, "padding", "edge") != "edge" else []
        plain += [] if self.dim is None else ["dim"]
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in plain)


class ForwardLayer(_Layer):
    """The base class of the layers that transform a signal into a `Pyramid`."""

    def __init__(
        self, levels: int, skip_levels: int | Iterable[int], keep_lowpasses: bool, dim: Dim
    ) -> None:
        super().__init__()
        self.dim = checked_dim(dim, self._axes)
        self.levels = checked_levels(levels)
        self.skip_levels = checked_skips(skip_levels, self.levels)
        self.keep_lowpasses = keep_lowpasses

    @entry_point_with_shortcuts
    def forward(self, x: Tensor) -> Pyramid:
        """Transform the last axes of `x`, or those that `dim` names, into a `Pyramid`."""
        return calls.forward(
            self._transform(), x, self.levels, self.skip_levels, self.keep_lowpasses, self.dim
        )

    @entry_point_with_shortcuts
    def magnitudes(self, x: Tensor) -> Pyramid:
        """Return the pyramid of `x`, with each band replaced by its magnitude.

        This is several times faster than `.abs()` on the bands, and its derivatives are finite at
        zero. With fixed FIR filters, the fast backends never store the complex bands.
        """
        options = (self.levels, self.skip_levels, self.keep_lowpasses, self.dim)
        return calls.forward(self._transform(), x, *options, magnitudes=True)

    @entry_point_with_shortcuts
    def inverse(self, coefficients: Coefficients, size: Size = None) -> Tensor:
        """Rebuild the signal, as the inverse layer with the same filters does.

        Args:
            coefficients: A `Pyramid`, or a pair `(lowpass, highpasses)`.
            size: The signal's size along the transformed axes. A `Pyramid` records it.
        """
        return calls.inverse(self._transform(), coefficients, size, self.dim)

    @entry_point_with_shortcuts
    def adjoint(self, coefficients: Coefficients, size: Size = None) -> Tensor:
        """Apply the transform's exact adjoint: `<layer(x), p> = <x, layer.adjoint(p)>`.

        `<a, b>` is the sum of `Re(a conj(b))`. The adjoint is the inverse only for a decimated
        transform with orthonormal filters, at a size that needs no padding. The arguments are those
        of `inverse`.
        """
        return calls.inverse(self._transform(), coefficients, size, self.dim, adjoint=True)

    @entry_point_with_shortcuts
    def energies(self, x: Tensor, *, lowpass: bool = False) -> Tensor:
        """Return the band energies of Neumann and Steidl: the 2-norm of each band.

        The shape is `(..., levels, bands)`, or `(..., levels)` where a level has one band. The
        frequency-domain transforms compute them with no inverse FFT.

        The bands leave out the frequencies below the last level. With `lowpass=True` the shape is
        `(..., levels * bands + 1)`, and the last entry is the norm of the lowpass.
        """
        return calls.energies(self._transform(), x, self.levels, self.dim, lowpass)

    @entry_point
    def mra(self, x: Tensor) -> Tensor:
        """Return the multiresolution analysis: `x` rebuilt from each level alone.

        The shape is `(..., levels + 1, *size)`, with the finest level first and the lowpass last.
        The parts add up to `x`, as exactly as the inverse rebuilds it. `skip_levels` is ignored.
        For the real transforms, the values are those of `pywt.mra` in reverse order.
        """
        return calls.mra(self._transform(), x, self.levels, self.dim)

    def frame_bound(self, size: int | Sequence[int]) -> float:
        """Return an upper bound on the transform's squared operator norm, at most 10% too high.

        No signal's coefficients have more than this multiple of its energy, so it sets the step
        size of a solver. It costs about fifty round trips on the CPU, so keep the result.

        Args:
            size: The signal's size along the transformed axes.
        """
        options = self.levels, tuple(self.skip_levels), self.keep_lowpasses
        return frame_bound(self._transform(), checked_size(size, self._axes), *options)

    @property
    def description(self) -> Description:
        """The axes, bands and strides of this layer's pyramids, and where coefficients lie."""
        return Description(self._transform(), self.levels)

    @property
    def centre_frequencies(self) -> Tensor:
        """`(levels, bands)`: each band's centre, as a distance from 0 in cycles per sample."""
        table = self._transform().band_table()
        rows = [table.centre_frequencies(level + 1) for level in range(self.levels)]
        return torch.tensor(rows, dtype=torch.float64).view(self.levels, len(table.keys))

    @property
    def noise_gains(self) -> Tensor:
        """`(levels, bands)`: the RMS magnitude of each band for white noise of unit variance."""
        table = self._transform().fixed().band_table()
        gains = torch.tensor(table.noise_gains(self.levels), dtype=torch.float64, device="cpu")
        return gains.view(self.levels, len(table.keys))

    @property
    def orientations(self) -> Tensor | None:
        """`(bands,)`: the angle of the edges that each band responds to. None unless 2D.

        In degrees, anticlockwise from the horizontal with row 0 at the top.
        """
        if self._axes != 2:
            return None
        return torch.tensor(self._transform().band_table().orientations(), dtype=torch.float64)

    def extra_repr(self) -> str:
        options = {"skip_levels": self.skip_levels, "keep_lowpasses": self.keep_lowpasses}
        shown = [f"{name}={value}" for name, value in options.items() if value]
        return ", ".join([f"levels={self.levels}", super().extra_repr(), *shown])


class InverseLayer(_Layer):
    """The base class of the layers that rebuild a signal from its coefficients."""

    dtype: torch.dtype | None = None  # The default serves layers that were pickled without one.

    def __init__(self, dtype: torch.dtype | None, dim: Dim) -> None:
        super().__init__()
        self.dim = checked_dim(dim, self._axes)
        self.dtype = checked_dtype(dtype)

    @entry_point_with_shortcuts
    def forward(self, coefficients: Coefficients, size: Size = None) -> Tensor:
        """Rebuild the signal from its coefficients.

        Args:
            coefficients: A `Pyramid`, or a pair `(lowpass, highpasses)`.
            size: The signal's size along the transformed axes. A `Pyramid` records it. For a pair
                without `size`, the result has the size that the signal was padded to.
        """
        x = calls.inverse(self._transform(), coefficients, size, self.dim)
        return x if self.dtype is None else x.to(with_precision(x.dtype, self.dtype))

    def extra_repr(self) -> str:
        return super().extra_repr() + (f", dtype={self.dtype}" if self.dtype else "")


def transform_of(layer: _Layer) -> Transform:
    """Return a layer's `Transform`, for internal code that needs more than its `description`."""
    return layer._transform()


def as_layer_result(y: Tensor, x: Tensor, dims: Dims, axes: int) -> Tensor:
    """Give y, whose transformed axes are last, the axis order, dtype and memory format of x."""
    if dims is None and x.ndim == axes + 2:
        return in_format_of(x, y)
    return from_last(y.to(x.dtype), dims, x.ndim)


def checked_layer(layer: object, axes: tuple[int, ...] = (1, 2, 3)) -> ForwardLayer:
    """Return `layer` if it is a forward transform along one of these numbers of axes."""
    if not isinstance(layer, ForwardLayer) or layer._axes not in axes:
        allowed = " or ".join(f"{n}D" for n in axes)
        raise TypeError(
            f"expected a forward transform layer in {allowed}, got {layer!r}; "
            f"make one such as DTCWT{axes[0]}d()"
        )
    return layer
