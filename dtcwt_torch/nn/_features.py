"""Layers that turn a signal into features, in the input's dtype: scattering and band energies."""

from typing import ClassVar

import torch
from torch import Tensor

from ..algorithms.scattering import Path, check_paths, path_frequencies, paths, scatter
from ..transforms.arguments import (
    MAX_SETTING,
    check_choice,
    checked_count,
    checked_levels,
    checked_number,
    checked_signal,
)
from ..transforms.axes import signal_to_last
from ..transforms.entry import Layer, entry_point, entry_point_with_shortcuts
from ._base import ForwardLayer, as_layer_result, checked_layer, transform_of
from ._kingsbury import DTCWT1d, DTCWT2d, DTCWT3d
from ._warnings import warn_if_the_units_are_too_small

# The limit on oversampling times the number of axes. Each halving of a stride doubles the work.
_MOST_HALVINGS = 18


class _Scattering(Layer):
    _default: ClassVar[type[DTCWT1d | DTCWT2d | DTCWT3d]]
    _axes: ClassVar[int]
    # The defaults serve layers that were pickled without these.
    per_octave, padding = 1, "edge"

    def __init__(
        self,
        levels: int = 2,
        order: int = 2,
        transform: ForwardLayer | None = None,
        *,
        log: bool = False,
        log_offset: float = 1e-3,
        oversampling: int = 0,
        padding: str = "edge",
    ) -> None:
        super().__init__()
        check_choice("padding", padding, ("edge", "symmetric"))
        self.padding = padding
        self.levels, self.order = (
            checked_levels(levels, least=1),
            checked_count(order, "order", most=MAX_SETTING),
        )
        given = self._default(levels) if transform is None else transform
        self.transform = checked_layer(given, (self._axes,))
        sizes = transform_of(self.transform).sizes
        if not transform_of(self.transform).is_dual_tree:
            raise ValueError(
                "scattering takes the magnitudes of a dual tree's bands, which a real DWT lacks; "
                "use a DTCWT, or SubbandEnergy for features of the DWT"
            )
        if not sizes.decimates:
            raise ValueError(
                "scattering needs a transform that decimates; for a finer grid, give oversampling"
            )
        check_paths(transform_of(self.transform), self.levels, self.order)
        self.log, self.log_offset = log, checked_number(log_offset, "log_offset", positive=True)
        self.oversampling = checked_count(oversampling, "oversampling", least=0)
        if self.oversampling * self._axes > _MOST_HALVINGS:
            raise ValueError(
                f"oversampling can be {_MOST_HALVINGS // self._axes} at most in {self._axes}D, "
                f"which runs {2**_MOST_HALVINGS:,} copies of the input; got {oversampling}"
            )
        most = sizes.stride(self.levels).bit_length() - 1
        if self.oversampling > most:
            raise ValueError(
                f"oversampling can be {most} at most with {levels} levels, which gives the input's "
                f"own grid; got {oversampling}"
            )

    @property
    def stride(self) -> int:
        """The number of input samples between two outputs, along each axis."""
        return transform_of(self.transform).sizes.stride(self.levels) >> self.oversampling

    @property
    def paths(self) -> list[Path]:
        """The path of each feature of one input channel, as the `(level, band)` of its wavelets.

        The first path is `()`, the average of the input itself. A later wavelet's level counts from
        the band before it, so its level 1 is the finest level of that band's magnitude.
        """
        return paths(transform_of(self.transform), self.levels, self.order, self.per_octave)

    @property
    def centre_frequencies(self) -> Tensor:
        """`(len(paths), order)`: the centre of each wavelet on each path, in cycles per sample.

        The first column is a frequency in the signal, and the second the rate at which that band's
        magnitude varies. A path with fewer wavelets ends in zeros.
        """
        transform = transform_of(self.transform)
        rows = [path_frequencies(transform, self.levels, p, self.per_octave) for p in self.paths]
        rows = [row + [0.0] * (self.order - len(row)) for row in rows]
        return torch.tensor(rows, dtype=torch.float64)

    def out_channels(self, in_channels: int) -> int:
        """Return the number of output channels for this many real input channels.

        Output channel `c * len(paths) + p` has path `p` of input channel `c`.
        """
        return checked_count(in_channels, "in_channels") * len(self.paths)

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """Map `(..., C, *size)` to features `(..., C * len(paths), *(size / stride))`.

        Divisions round up. A complex channel counts as two, one for positive and one for negative
        frequencies. Their first paths are the means of its real and imaginary parts, and the other
        paths do not change with the channel's overall phase.
        """
        y = self._scattered(x)
        if self.log:
            warn_if_the_units_are_too_small(self, x, "log_offset", self.log_offset)
        return y

    @entry_point_with_shortcuts
    def _scattered(self, x: Tensor) -> Tensor:
        axes, transform = self._axes, transform_of(self.transform)
        signal, dims = signal_to_last(x, self.transform.dim, axes)
        is_complex = isinstance(signal, Tensor) and signal.is_complex()
        real = checked_signal(signal.real if is_complex else signal, axes, widen=False)
        offset = self.log_offset if self.log else None
        settings = (self.levels, self.order, self.oversampling, offset, self.per_octave)
        mirrors = self.padding == "symmetric"
        y = scatter(transform, signal if is_complex else real, *settings, mirrors=mirrors)
        y = y.flatten(-axes - 2, -axes - 1) if is_complex else y
        y = y.flatten(-axes - 2, -axes - 1) if x.ndim > axes else y
        return as_layer_result(y, x.real if is_complex else x, dims, axes)

    def extra_repr(self) -> str:
        log = f", log=True, log_offset={self.log_offset}" if self.log else ""
        oversampling = f", oversampling={self.oversampling}" if self.oversampling else ""
        per_octave = f", per_octave={self.per_octave}" if self.per_octave > 1 else ""
        padding = f", padding={self.padding!r}" if self.padding != "edge" else ""
        return f"levels={self.levels}, order={self.order}{log}{oversampling}{per_octave}{padding}"


class Scattering1d(_Scattering):
    """Scattering features of signals. `Scattering2d` documents the other arguments.

    Args:
        per_octave: The number of first-order wavelets in each octave. Sound needs 8 or so. Above 1
            they are made in the frequency domain, and `transform`, which must then be a `DTCWT1d`
            or `FourierDTCWT1d`, serves the later orders. The lowest octaves have fewer, since no
            wavelet may be much longer than a pooling window.

    Shape:
        - Input: `(..., C, L)`.
        - Output: `(..., C * len(paths), L / stride)`. Divisions round up.

    Example:
        >>> layer = Scattering1d(levels=8, per_octave=8)
        >>> (8000 * layer.centre_frequencies[1:4, 0]).round().tolist()  # Hertz, at 8 kHz
        [2089.0, 2278.0, 2484.0]
        >>> Scattering1d(levels=3).paths
        [(), ((1, 0),), ((2, 0),), ((3, 0),), ((1, 0), (1, 0)), ((1, 0), (2, 0)), ((2, 0), (1, 0))]
    """

    _default, _axes = DTCWT1d, 1

    def __init__(
        self,
        levels: int = 2,
        order: int = 2,
        transform: ForwardLayer | None = None,
        *,
        log: bool = False,
        log_offset: float = 1e-3,
        oversampling: int = 0,
        per_octave: int = 1,
        padding: str = "edge",
    ) -> None:
        super().__init__(
            levels,
            order,
            transform,
            log=log,
            log_offset=log_offset,
            oversampling=oversampling,
            padding=padding,
        )
        self.per_octave = checked_count(per_octave, "per_octave", most=MAX_SETTING)
        if self.per_octave > 1 and transform_of(self.transform).sizes.first_stride != 2:
            raise ValueError(
                "with per_octave above 1, transform must be a DTCWT1d or FourierDTCWT1d"
            )


class Scattering2d(_Scattering):
    """Scattering features of images, stacked on the channel axis.

    Order 0 is the input, order 1 the magnitudes of its bands, order 2 the magnitudes of the bands
    of those, and so on. Each is averaged over pooling windows as wide as the last level's stride. A
    *path* is one sequence of wavelets, and gives one output channel for each input channel.

    Args:
        levels: The number of levels. With the DT-CWT, the output's stride is `2^levels`.
        order: The highest order, which is the most wavelets along a path.
        transform: A forward layer of any decimated family but the real DWT, by default the DT-CWT.
            Its filters and `dim` are used, and its `levels`, `skip_levels` and `padding` are not.
        log: Whether to give `log(value + log_offset)` for every order but 0.
        log_offset: The offset in that logarithm. Make it about the least magnitude that matters.
        oversampling: Divides the output's stride by `2^oversampling`, so that the windows overlap.
            The cost grows at most in proportion to the output's size.
        padding: What fills a pooling window that reaches beyond the input. "edge" repeats the
            last sample, which has no detail, so that window's features are too small. "symmetric"
            mirrors the input, and is the better choice.

    Shape:
        - Input: `(..., C, H, W)`.
        - Output: `(..., C * len(paths), H / stride, W / stride)`. Divisions round up.

    Example:
        >>> import torch
        >>> layer = Scattering2d(levels=2)
        >>> layer.out_channels(3), layer(torch.rand(8, 3, 32, 32)).shape
        (147, torch.Size([8, 147, 8, 8]))
    """

    _default, _axes = DTCWT2d, 2


class Scattering3d(_Scattering):
    """Scattering features of volumes, with the arguments of `Scattering2d`.

    A level has 28 bands, so the second order has many paths.

    Shape:
        - Input: `(..., C, D, H, W)`.
        - Output: `(..., C * len(paths), D / stride, H / stride, W / stride)`. Divisions round up.

    Example:
        >>> layer = Scattering3d(levels=2)
        >>> len(layer.paths), layer(torch.rand(1, 1, 8, 16, 16)).shape
        (841, torch.Size([1, 841, 2, 4, 4]))
    """

    _default, _axes = DTCWT3d, 3


class SubbandEnergy(Layer):
    """The 2-norm of each band, finest level first, as in the features of Neumann and Steidl.

    Args:
        transform: A forward layer of any family. Its `skip_levels` is ignored.
        log: Whether to give `log(value + log_offset)`.
        log_offset: The offset in that logarithm. Make it about the least norm that matters.
        lowpass: Whether to append the norm of the lowpass, which holds the frequencies below the
            last level, such as the mean or a slow rhythm.

    Shape:
        - Input: `(..., *size)`.
        - Output: `(..., levels * bands)`, and one more with `lowpass`.

    Example:
        >>> import torch
        >>> SubbandEnergy(DTCWT2d(levels=4))(torch.rand(8, 3, 64, 64)).shape
        torch.Size([8, 3, 24])
    """

    lowpass = False  # The default serves layers that were pickled without it.

    def __init__(
        self,
        transform: ForwardLayer,
        *,
        log: bool = False,
        log_offset: float = 1e-3,
        lowpass: bool = False,
    ) -> None:
        super().__init__()
        self.transform = checked_layer(transform)
        checked_levels(transform.levels, least=1)
        self.lowpass = bool(lowpass)
        self.log, self.log_offset = log, checked_number(log_offset, "log_offset", positive=True)

    @property
    def out_features(self) -> int:
        """The length of the output's last axis, for real input."""
        return self.transform.levels * self.transform.description.bands + self.lowpass

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """Return the norms of the bands of `x`, or their logarithms with `log`."""
        norms = self.transform.energies(x, lowpass=self.lowpass)
        norms = norms.flatten(x.ndim - transform_of(self.transform).axes)
        if self.log:
            warn_if_the_units_are_too_small(self, norms, "log_offset", self.log_offset)
            norms = (norms + self.log_offset).log()
        return norms if x.is_complex() else norms.to(x.dtype)

    def extra_repr(self) -> str:
        shown = [f"log=True, log_offset={self.log_offset}"] if self.log else []
        return ", ".join([*shown, "lowpass=True"] if self.lowpass else shown)
