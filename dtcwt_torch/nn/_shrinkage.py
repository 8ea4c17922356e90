"""Learnable denoising of a pyramid. Magnitudes shrink, and phases and the lowpass stay."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from .._cache import static
from .._torch.compiling import mark_constant
from ..algorithms.noise import sigma_in_passing
from ..backends.constants import constant
from ..backends.memory import broadcasts_to, is_readable
from ..families.origins import transform_from_origin
from ..ops.bandwise.shrinkage import bivariate, soft_threshold
from ..transforms.arguments import checked_number, checked_odd
from ..transforms.axes import to_last
from ..transforms.coefficients import Coefficients
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ._bandwise import Bandwise
from ._base import ForwardLayer, transform_of
from ._kingsbury import DTCWT2d
from ._warnings import warn_if_the_batch_lands_on_channels

_DOUBLE = (torch.float64, torch.complex128)
Sigma = float | Literal["auto"]


def _is_auto(sigma: object) -> bool:
    if isinstance(sigma, str) and sigma != "auto":
        raise ValueError(f"sigma must be a number or 'auto', got {sigma!r}")
    return isinstance(sigma, str)


class _Shrinkage(Bandwise):
    noise_gains: Tensor
    _origin: str | None

    def __init__(self, transform: ForwardLayer | None, sigma: Sigma) -> None:
        super().__init__(transform)
        self.sigma = sigma if _is_auto(sigma) else checked_number(sigma, "sigma")
        layer = DTCWT2d() if transform is None else transform
        gains, self._origin = layer.noise_gains, layer.description.origin
        # Python floats, which `to_empty` cannot clear.
        self._initial_gains: list[list[float]] | None = gains.tolist()
        # Logarithms keep what is learned positive.
        self.log_scale = nn.Parameter(torch.zeros(self.levels, self.bands))
        self.register_buffer("noise_gains", gains.to(self.log_scale))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        self._origin = state.get("_origin")
        if "_initial_gains" not in state:
            self._initial_gains = None if self.noise_gains.is_meta else self.noise_gains.tolist()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Goes back to the untrained rule, and to the transform's noise gains."""
        for parameter in self.parameters():
            nn.init.zeros_(parameter)
        if self._initial_gains is not None:
            self.noise_gains.copy_(self.noise_gains.new_tensor(self._initial_gains))

    def _checked_sigma(self, sigma: Any, pyramid: Pyramid, lowpass: Tensor) -> Tensor | float:
        """A number, or a tensor that broadcasts to the signal's leading axes."""
        if isinstance(sigma, numbers.Real):
            return checked_number(sigma, "sigma")
        if not hasattr(sigma, "shape"):
            raise TypeError(f"sigma must be a number or a tensor, got {sigma!r}")
        sigma = sigma if isinstance(sigma, Tensor) else torch.as_tensor(sigma)
        leading = lowpass.shape[: -self._axes - self._has_tree_axis]
        if sigma.ndim == len(leading) + self._axes:
            sigma = to_last(sigma, pyramid.dim, sigma.ndim)
        given = tuple(sigma.shape)
        if sigma.ndim == len(leading) + self._axes and given[len(leading) :] == (1,) * self._axes:
            sigma = sigma.reshape(given[: len(leading)])
        if not broadcasts_to(sigma.shape, leading):
            raise ValueError(
                f"sigma has shape {given}, which does not broadcast to the signal's leading axes, "
                f"{tuple(leading)}. For one value for each item of a batch, use "
                f"sigma.view({', '.join(['-1', *['1'] * (len(leading) + self._axes - 1)])})"
            )
        warn_if_the_batch_lands_on_channels("sigma", sigma.shape, leading)
        if is_readable(sigma) and (sigma < 0).any():
            raise ValueError(f"sigma must be at least 0, got {sigma.min().item()}")
        # Elsewhere a check would stall the device or break the graph, so the sign is dropped.
        return torch.where(sigma < 0, -sigma, sigma)

    def _noise(
        self,
        sigma: Tensor | Sigma | None,
        pyramid: Pyramid,
        lowpass: Tensor,
        levels: list[Tensor | None],
    ) -> Tensor:
        """The RMS magnitude of the noise, as (..., levels, bands), in the pyramid's precision.

        An estimate of it may replace one of the levels, which the rule must then take.
        """
        if self._origin and pyramid.origin and pyramid.origin != self._origin:
            _warn_if_the_gains_differ(
                type(self).__name__, self._origin, pyramid.origin, self.levels
            )
        dtype = torch.float64 if lowpass.dtype in _DOUBLE else torch.float32
        sigma = self.sigma if sigma is None else sigma
        if _is_auto(sigma):
            known = pyramid.replace(origin=pyramid.origin or self._origin)
            sigma = sigma_in_passing(known, levels, self._axes)
        else:
            sigma = self._checked_sigma(sigma, pyramid, lowpass)
        if isinstance(sigma, Tensor):
            sigma = sigma.to(dtype).to(lowpass.device)[..., None, None]
        if lowpass.is_complex() and self._real:  # The noise of both parts is in one band.
            sigma = 2**0.5 * sigma
        elif lowpass.is_complex() and isinstance(sigma, Tensor):  # An axis is for the two sides.
            sigma = sigma.unsqueeze(-3)
        return self.noise_gains.to(dtype) * sigma

    def extra_repr(self) -> str:
        sigma = repr(self.sigma) if isinstance(self.sigma, str) else f"{self.sigma:g}"
        return f"{super().extra_repr()}, sigma={sigma}"


@mark_constant  # So compiled code warns as it is compiled.
def _warn_if_the_gains_differ(layer: str, own: str, given: str, levels: int) -> None:
    if _gains_differ(own, given, levels):
        warnings.warn(
            f"this {layer} has the noise gains of {own}, and was given a pyramid of {given}, whose "
            f"gains differ. Make it with the layer that makes the pyramids, as {layer}(transform).",
            stacklevel=5,
        )


@static
def _gains_differ(own: str, given: str, levels: int) -> bool:
    try:
        a, b = (transform_from_origin(o).band_table().noise_gains(levels) for o in (own, given))
        return np.shape(a) != np.shape(b) or not np.allclose(a, b, rtol=0.01)
    except ValueError:  # An origin of the user's own says nothing about its gains.
        return False


def _runs(levels: Sequence[Tensor | None]) -> list[tuple[slice, list[Tensor]]]:
    """Each run of levels between those that are skipped, and where it stands."""
    found: list[tuple[slice, list[Tensor]]] = []
    run: list[Tensor] = []
    for level, parts in enumerate([*levels, None]):
        if parts is not None:
            run.append(parts)
        elif run:
            found.append((slice(level - len(run), level), run))
            run = []
    return found


def _each_alone(levels: Sequence[Tensor | None]) -> list[tuple[slice, list[Tensor]]]:
    """Each level that is not skipped, as a run of its own."""
    return [(slice(k, k + 1), [parts]) for k, parts in enumerate(levels) if parts is not None]


def _of_run(parameters: Tensor, axis: int, where: slice) -> Tensor:
    """Even a slice of everything would cost two launches in the backward pass."""
    count = where.stop - where.start
    return (
        parameters
        if count == parameters.shape[axis]
        else parameters.narrow(axis, where.start, count)
    )


class SoftThreshold(_Shrinkage):
    """Lowers each magnitude by a learnable threshold for its band, down to 0.

    The threshold is `sigma * noise_gains * exp(log_scale)`, and `log_scale` starts at 0.

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal. With "auto", it is
            `estimate_sigma` of each pyramid.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Example:
        >>> import dtcwt_torch as dt
        >>> model = nn.Sequential(dt.DTCWT2d(), SoftThreshold(sigma=2.0), dt.IDTCWT2d())
        >>> bool(model(torch.randn(64, 64)).std() < 0.3)
        True
    """

    def __init__(self, transform: ForwardLayer | None = None, sigma: Sigma = 0.1) -> None:
        super().__init__(transform, sigma)

    @entry_point
    def forward(self, coefficients: Coefficients, sigma: Tensor | Sigma | None = None) -> Pyramid:
        """`sigma` overrides the layer's. A tensor broadcasts to the signal's leading axes.

        It may also have the signal's own rank, as `(N, 1, 1, 1)` has for images `(N, C, H, W)`.
        """
        pyramid, lowpass, levels = self._unpack(coefficients)
        noise = self._noise(sigma, pyramid, lowpass, levels)
        thresholds = noise * self.log_scale.to(noise.dtype).exp()
        for where, run in _runs(levels):
            levels[where] = self._shrunk(run, _of_run(thresholds, -2, where))
        return self._pack(pyramid, lowpass, levels)

    def _shrunk(self, levels: Sequence[Tensor], thresholds: Tensor) -> Sequence[Tensor]:
        return soft_threshold(levels, thresholds, self._axes)


@constant
def _bivariate_units(
    has_parents: bool, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The untrained parameters are the first times the variance of the noise, plus the second."""
    least = 1e-4  # Keeps the derivative of the root finite where there is only noise.
    per_noise = torch.tensor(
        [1.0, least, 3**0.5 if has_parents else 1.0, 0.0], dtype=dtype, device=device
    )
    return per_noise, torch.tensor([0.0, 0.0, 0.0, 1.0], dtype=dtype, device=device)


class BivariateShrinkage(_Shrinkage):
    """Shrinks each coefficient jointly with its parent, by the signal's variance around it.

    With `n` the variance of the noise and `s` the standard deviation of the signal, estimated over
    the window, the gain is `max(0, 1 - sqrt(3) n / (s sqrt(|z|^2 + |parent|^2)))`. This is the rule
    of Sendur and Selesnick, on complex values. Three factors for each band are learnable.

    The last level has no parents, and goes by the local variance alone. So does every band of a
    packet transform, whose gain is `max(0, 1 - n / (s |z|))`, as in Chang, Yu and Vetterli,
    "Spatially adaptive wavelet thresholding with context modeling for image denoising".

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal. With "auto", it is
            `estimate_sigma` of each pyramid.
        window: The odd width of the neighbourhood.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Attributes:
        log_scale: `(levels, bands)`, for the threshold.
        log_parent: Likewise, for the parent's energy.
        log_floor: Likewise, for the noise that is taken off the local variance.

    Example:
        >>> import dtcwt_torch as dt
        >>> forward = dt.DTCWT2d(5, "near_sym_b", "qshift_b")
        >>> pyramid = BivariateShrinkage(forward, sigma=1.0)(forward(torch.randn(64, 64)))
        >>> bool(forward.inverse(pyramid).std() < 0.2)
        True
    """

    _has_parents = True  # The default serves layers that were pickled without it.

    def __init__(
        self, transform: ForwardLayer | None = None, sigma: Sigma = 0.1, window: int = 7
    ) -> None:
        super().__init__(transform, sigma)
        self._has_parents = transform is None or transform_of(transform).sizes.ratio == 2
        self.window = checked_odd(window, "window")
        self.log_parent = nn.Parameter(torch.zeros(self.levels, self.bands))
        self.log_floor = nn.Parameter(torch.zeros(self.levels, self.bands))

    @entry_point
    def forward(self, coefficients: Coefficients, sigma: Tensor | Sigma | None = None) -> Pyramid:
        """`sigma` overrides the layer's, as in `SoftThreshold`."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        noise = self._noise(sigma, pyramid, lowpass, levels).square()
        # The rule's four parameters, in few steps, since each is a launch on a GPU.
        zeros = torch.zeros_like(self.log_floor)
        logarithms = torch.stack([self.log_floor, zeros, self.log_scale, self.log_parent], -1)
        per_noise, fixed = _bivariate_units(self._has_parents, noise.dtype, noise.device)
        units = torch.addcmul(fixed, noise.unsqueeze(-1), per_noise)
        parameters = units * logarithms.to(noise.dtype).exp()
        # A level that is skipped is no parent.
        for where, run in _runs(levels) if self._has_parents else _each_alone(levels):
            levels[where] = bivariate(run, _of_run(parameters, -3, where), self._axes, self.window)
        return self._pack(pyramid, lowpass, levels)

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, window={self.window}"
