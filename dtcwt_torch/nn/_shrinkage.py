"""Learnable denoising of a pyramid. Magnitudes shrink, and phases and the lowpass are kept."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .._cache import cached_for_compiler
from .._torch.compiling import mark_constant
from ..algorithms.noise import sigma_for_shrinkage
from ..backends.constants import cached_tensors
from ..backends.memory import broadcasts_to, size_of
from ..families.origins import transform_from_origin
from ..ops.bandwise.shrinkage import bivariate, soft_threshold
from ..ops.common.magnitude.reference import power, root
from ..plans.sizes import AnySizes
from ..plans.spec import known_spec
from ..transforms.arguments import checked_number, checked_odd
from ..transforms.coefficients import Coefficients
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ._bandwise import Bandwise
from ._base import ForwardLayer, transform_of
from ._kingsbury import DTCWT2d
from ._sigma import Sigma, given_sigma, is_auto, on_the_grid, without_sign

Levels = list[Tensor | None]
_DOUBLE = (torch.float64, torch.complex128)


class _Shrinkage(Bandwise):
    """A layer that works out each band's noise, and shrinks the bands by a subclass's `_rule`."""

    noise_gains: Tensor
    _origin: str | None
    joint = False  # The default serves layers that were pickled without it.

    def __init__(self, transform: ForwardLayer | None, sigma: Sigma, joint: bool) -> None:
        super().__init__(transform)
        self.joint = bool(joint)
        self.sigma = sigma if is_auto(sigma) else checked_number(sigma, "sigma")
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
        """Go back to the untrained rule, and to the transform's noise gains."""
        for parameter in self.parameters():
            nn.init.zeros_(parameter)
        if self._initial_gains is not None:
            self.noise_gains.copy_(self.noise_gains.new_tensor(self._initial_gains))

    @entry_point
    def forward(
        self,
        coefficients: Coefficients,
        sigma: Tensor | Sigma | None = None,
        *,
        band_sigma: Tensor | None = None,
    ) -> Pyramid:
        """Return the pyramid with its bands shrunk.

        Args:
            coefficients: A `Pyramid`.
            sigma: Overrides the layer's `sigma`. A tensor broadcasts to the signal's leading axes,
                or has the signal's own rank, as `(N, 1, 1, 1)` has for images `(N, C, H, W)`. If it
                has the signal's size too, as in `(N, 1, H, W)`, it is a map of the noise at each
                sample.
            band_sigma: `(..., levels, bands)`, for noise that is not white: the sigma of the white
                noise that would be as strong in each band. A `sigma` in the call multiplies it.
        """
        pyramid, lowpass, levels = self._unpack(coefficients)
        if self._origin and pyramid.origin and pyramid.origin != self._origin:
            _warn_if_the_gains_differ(
                type(self).__name__, self._origin, pyramid.origin, self.levels
            )
        known = pyramid.replace(origin=pyramid.origin or self._origin)
        if band_sigma is not None and is_auto(sigma):
            raise ValueError("sigma multiplies band_sigma, so it cannot be 'auto'; leave it out")
        if sigma is None:
            sigma = self.sigma if band_sigma is None else 1.0
        leading = lowpass.shape[: -self._axes - self._has_tree_axis]
        level: Tensor | float
        if is_auto(sigma):  # This may replace one of the levels, which the rule must then take.
            level, shares = sigma_for_shrinkage(known, levels, self._axes), None
        else:
            size = pyramid.size or (None,) * self._axes
            level, shares = given_sigma(sigma, leading, size, pyramid.dim)
        noise = self._noise(level, self._checked_band_sigma(band_sigma, leading), lowpass)
        has_sides = lowpass.is_complex() and not self._real
        units = [
            None if shares is None else self._units(shares, known, k, h, has_sides)
            for k, h in enumerate(levels)
        ]
        levels = [
            h if h is None or unit is None else h / unit
            for h, unit in zip(levels, units, strict=True)
        ]
        levels = (
            self._jointly(levels, noise) if has_sides and self.joint else self._rule(levels, noise)
        )
        levels = [
            h if h is None or unit is None else h * unit
            for h, unit in zip(levels, units, strict=True)
        ]
        return self._pack(pyramid, lowpass, levels)

    def _rule(self, levels: Levels, noise: Tensor) -> Levels:
        """Return the shrunk levels, given the noise's RMS magnitude as (..., levels, bands)."""
        raise NotImplementedError

    def _jointly(self, levels: Levels, noise: Tensor) -> Levels:
        """Shrink both signs of frequency by the gain that the rule gives their RMS magnitude."""
        side = -self._axes - 3
        radii = [None if h is None else root(power(h).mean(side + 1, keepdim=True)) for h in levels]
        shrunk = self._rule(
            [None if r is None else pad(r[..., None], (0, 1)) for r in radii], noise
        )
        return [
            None
            if h is None or r is None or y is None
            else h * (y[..., 0] / r.masked_fill(r == 0, 1))[..., None]
            for h, r, y in zip(levels, radii, shrunk, strict=True)
        ]

    def _checked_band_sigma(self, band_sigma: Any, leading: Sequence[int]) -> Tensor | None:
        if band_sigma is None:
            return None
        given, whole = torch.as_tensor(band_sigma), (*leading, self.levels, self.bands)
        if given.ndim < 2 or not broadcasts_to(given.shape, whole):
            raise ValueError(
                f"band_sigma has shape {tuple(given.shape)}, and must end in (levels, bands) and "
                f"broadcast to {whole}. For one value for each level, give (levels, 1)."
            )
        return without_sign(given, "band_sigma")

    def _noise(self, sigma: Tensor | float, band_sigma: Tensor | None, lowpass: Tensor) -> Tensor:
        """Return the noise's RMS magnitude, as (..., levels, bands), in the pyramid's precision."""
        dtype = torch.float64 if lowpass.dtype in _DOUBLE else torch.float32
        if isinstance(sigma, Tensor):
            sigma = sigma.to(dtype).to(lowpass.device)[..., None, None]
        if band_sigma is not None:
            sigma = sigma * band_sigma.to(dtype).to(lowpass.device)
        if lowpass.is_complex() and self._real:  # The noise of both parts is in one band.
            sigma = 2**0.5 * sigma
        elif lowpass.is_complex() and isinstance(sigma, Tensor):  # An axis is for the two sides.
            sigma = sigma.unsqueeze(-3)
        return self.noise_gains.to(dtype) * sigma

    def _units(
        self, shares: Tensor, pyramid: Pyramid, k: int, parts: Tensor | None, has_sides: bool
    ) -> Tensor | None:
        """Return the relative noise map on the grid of `highpasses[k]`, to broadcast to `parts`."""
        if parts is None:
            return None
        origin = pyramid.origin or DTCWT2d().description.origin
        sizes, spec = transform_from_origin(origin).sizes, known_spec(origin)
        stride = sizes.stride(k + 1) if sizes.decimates else 1
        is_centred = spec.padding == "edge" and isinstance(sizes, AnySizes)
        grid = size_of(parts, self._axes + 1)[:-1]
        units = on_the_grid(shares.to(parts), grid, stride, is_centred).unsqueeze(-self._axes - 1)
        return (units.unsqueeze(-self._axes - 2) if has_sides else units).unsqueeze(-1)

    def extra_repr(self) -> str:
        sigma = repr(self.sigma) if isinstance(self.sigma, str) else f"{self.sigma:g}"
        return f"{super().extra_repr()}, sigma={sigma}" + (", joint=True" if self.joint else "")


@mark_constant  # So compiled code warns as it is compiled.
def _warn_if_the_gains_differ(layer: str, own: str, given: str, levels: int) -> None:
    if _gains_differ(own, given, levels):
        warnings.warn(
            f"this {layer} has the noise gains of {own}, and was given a pyramid of {given}, whose "
            f"gains differ. Make it with the layer that makes the pyramids, as {layer}(transform).",
            stacklevel=5,
        )


@cached_for_compiler
def _gains_differ(own: str, given: str, levels: int) -> bool:
    try:
        a, b = (transform_from_origin(o).band_table().noise_gains(levels) for o in (own, given))
        return np.shape(a) != np.shape(b) or not np.allclose(a, b, rtol=0.01)
    except ValueError:  # An origin of the user's own says nothing about its gains.
        return False


def _runs_of_levels(levels: Sequence[Tensor | None]) -> list[tuple[slice, list[Tensor]]]:
    """Return each run of consecutive levels that are not skipped, with its slice of `levels`."""
    found: list[tuple[slice, list[Tensor]]] = []
    run: list[Tensor] = []
    for level, parts in enumerate([*levels, None]):
        if parts is not None:
            run.append(parts)
        elif run:
            found.append((slice(level - len(run), level), run))
            run = []
    return found


def _runs_of_one_level(levels: Sequence[Tensor | None]) -> list[tuple[slice, list[Tensor]]]:
    """Return each level that is not skipped as a run of its own."""
    return [(slice(k, k + 1), [parts]) for k, parts in enumerate(levels) if parts is not None]


def _parameters_of_run(parameters: Tensor, axis: int, where: slice) -> Tensor:
    """Return the slice `where` of the parameters along their axis of levels.

    A slice of everything is avoided, since it would cost two launches in the backward pass.
    """
    count = where.stop - where.start
    return (
        parameters
        if count == parameters.shape[axis]
        else parameters.narrow(axis, where.start, count)
    )


class SoftThreshold(_Shrinkage):
    """Lowers each magnitude by a learnable threshold for its band, down to 0.

    The threshold is `sigma * noise_gains * exp(log_scale)`. Phases and the lowpass are kept.

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal. With "auto", it is
            `estimate_sigma` of each pyramid.
        joint: For a complex signal, whether the bands of both signs of frequency shrink together.
            That helps where the phase varies slowly, as in MRI, and not for a one-sided signal.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Attributes:
        log_scale: The parameter `(levels, bands)`, which starts at 0.
        noise_gains: The buffer `(levels, bands)` of each band's RMS magnitude for unit white noise.

    Example:
        >>> import dtcwt_torch as dt
        >>> model = nn.Sequential(dt.DTCWT2d(), SoftThreshold(sigma=2.0), dt.IDTCWT2d())
        >>> bool(model(torch.randn(64, 64)).std() < 0.3)
        True
    """

    def __init__(
        self, transform: ForwardLayer | None = None, sigma: Sigma = 0.1, *, joint: bool = False
    ) -> None:
        super().__init__(transform, sigma, joint)

    def _rule(self, levels: Levels, noise: Tensor) -> Levels:
        thresholds = self._thresholds(levels, noise) * self.log_scale.to(noise.dtype).exp()
        found = list(levels)
        for where, run in _runs_of_levels(levels):
            found[where] = self._shrunk(run, _parameters_of_run(thresholds, -2, where))
        return found

    def _thresholds(self, levels: Levels, noise: Tensor) -> Tensor:
        """Return the thresholds, (..., levels, bands), before their learned factor."""
        return noise

    def _shrunk(self, levels: Sequence[Tensor], thresholds: Tensor) -> Sequence[Tensor]:
        return soft_threshold(levels, thresholds, self._axes)


@cached_tensors
def _untrained_bivariate_terms(
    has_parents: bool, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Return (a, b), where the rule's four untrained parameters are a * noise variance + b."""
    least = 1e-4  # Keeps the derivative of the root finite where there is only noise.
    per_noise = torch.tensor(
        [1.0, least, 3**0.5 if has_parents else 1.0, 0.0], dtype=dtype, device=device
    )
    return per_noise, torch.tensor([0.0, 0.0, 0.0, 1.0], dtype=dtype, device=device)


class BivariateShrinkage(_Shrinkage):
    """Shrinks each coefficient jointly with its parent, by the signal's variance around it.

    The parent of a coefficient z is the one at its position in the next coarser level. With `n` the
    variance of the noise and `s` the standard deviation of the signal, estimated over the window,
    the gain is `max(0, 1 - sqrt(3) n / (s sqrt(|z|^2 + |parent|^2)))`. This is the rule of Sendur
    and Selesnick, on complex values. Three factors for each band are learnable.

    The last level has no parents, and uses the local variance alone. So does every band of a packet
    transform, whose gain is `max(0, 1 - n / (s |z|))`, as in Chang, Yu and Vetterli, "Spatially
    adaptive wavelet thresholding with context modeling for image denoising".

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal. With "auto", it is
            `estimate_sigma` of each pyramid.
        window: The odd width, in coefficients, of the window in which the variance is estimated.
        joint: As in `SoftThreshold`.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Attributes:
        log_scale: `(levels, bands)`, the logarithm of a factor on the threshold.
        log_parent: Likewise, of a factor on the parent's energy.
        log_floor: Likewise, of a factor on the noise that is subtracted from the local variance.

    Example:
        >>> import dtcwt_torch as dt
        >>> forward = dt.DTCWT2d(5, "near_sym_b", "qshift_b")
        >>> pyramid = BivariateShrinkage(forward, sigma=1.0)(forward(torch.randn(64, 64)))
        >>> bool(forward.inverse(pyramid).std() < 0.2)
        True
    """

    _has_parents = True  # The default serves layers that were pickled without it.

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        sigma: Sigma = 0.1,
        window: int = 7,
        *,
        joint: bool = False,
    ) -> None:
        super().__init__(transform, sigma, joint)
        self._has_parents = transform is None or transform_of(transform).sizes.ratio == 2
        self.window = checked_odd(window, "window")
        self.log_parent = nn.Parameter(torch.zeros(self.levels, self.bands))
        self.log_floor = nn.Parameter(torch.zeros(self.levels, self.bands))

    def _rule(self, levels: Levels, noise: Tensor) -> Levels:
        levels, noise = list(levels), noise.square()
        # The rule's four parameters, in few steps, since each is a launch on a GPU.
        zeros = torch.zeros_like(self.log_floor)
        logarithms = torch.stack([self.log_floor, zeros, self.log_scale, self.log_parent], -1)
        per_noise, fixed = _untrained_bivariate_terms(self._has_parents, noise.dtype, noise.device)
        units = torch.addcmul(fixed, noise.unsqueeze(-1), per_noise)
        parameters = units * logarithms.to(noise.dtype).exp()
        # A skipped level cannot be a parent, so each run of levels is shrunk apart.
        runs = _runs_of_levels(levels) if self._has_parents else _runs_of_one_level(levels)
        for where, run in runs:
            levels[where] = bivariate(
                run, _parameters_of_run(parameters, -3, where), self._axes, self.window
            )
        return levels

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, window={self.window}"
