"""Learnable denoising of a pyramid. Magnitudes shrink, and phases and the lowpass stay."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..transforms.arguments import checked_count, checked_number
from ..transforms.coefficients import Coefficients
from ..transforms.magnitude import least_smoothing, power
from ..transforms.pyramid import Pyramid
from ._bandwise import Bandwise
from ._base import ForwardLayer
from ._kingsbury import DTCWT2d


class _Shrinkage(Bandwise):
    noise_gains: Tensor

    def __init__(self, transform: ForwardLayer | None, sigma: float) -> None:
        super().__init__(transform)
        self.sigma = checked_number(sigma, "sigma")
        gains = (DTCWT2d() if transform is None else transform).noise_gains
        # Logarithms keep what is learned positive.
        self.log_scale = nn.Parameter(torch.zeros(self.levels, self.bands))
        self.register_buffer("noise_gains", gains.to(self.log_scale))

    def reset_parameters(self) -> None:
        """Goes back to the untrained rule."""
        for parameter in self.parameters():
            nn.init.zeros_(parameter)

    def _noise(self, level: int, sigma: Tensor | float | None, parts: Tensor) -> Tensor:
        """The RMS magnitude of the noise in each band, shaped like the bands."""
        gains = self._spread(self.noise_gains[level], parts)
        if isinstance(sigma, Tensor):
            return gains * self._spread(sigma.unsqueeze(-1), parts)
        return gains * (self.sigma if sigma is None else sigma)

    def _learned(self, logarithms: Tensor, level: int, like: Tensor) -> Tensor:
        return self._spread(logarithms[level], like).exp()

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, sigma={self.sigma:g}"


def _shrunk(parts: Tensor, energy: Tensor, threshold: Tensor) -> Tensor:
    """Scales by max(0, 1 - threshold / sqrt(energy))."""
    # Not a sum, which the ONNX optimiser would take for adding zero.
    radius = energy.clamp(min=least_smoothing(parts) ** 2).sqrt()
    return parts * ((radius - threshold).relu() / radius).unsqueeze(-1)


class SoftThreshold(_Shrinkage):
    """Lowers each magnitude by a learnable threshold for its band, down to 0.

    The threshold is `sigma * noise_gains * exp(log_scale)`, and `log_scale` starts at 0.

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal.

    Example:
        >>> import dtcwt_torch as dt
        >>> model = nn.Sequential(dt.DTCWT2d(), SoftThreshold(sigma=2.0), dt.IDTCWT2d())
        >>> bool(model(torch.randn(64, 64)).std() < 0.3)
        True
    """

    def __init__(self, transform: ForwardLayer | None = None, sigma: float = 0.1) -> None:
        super().__init__(transform, sigma)

    def forward(self, coefficients: Coefficients, sigma: Tensor | float | None = None) -> Pyramid:
        """`sigma` overrides the layer's. A tensor broadcasts against the signal's leading axes."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        for level, parts in enumerate(levels):
            if parts is not None:
                threshold = self._noise(level, sigma, parts) * self._learned(
                    self.log_scale, level, parts
                )
                levels[level] = _shrunk(parts, power(parts), threshold)
        return self._pack(pyramid, lowpass, levels)


class BivariateShrinkage(_Shrinkage):
    """Shrinks each coefficient jointly with its parent, by the signal's variance around it.

    With `n` the variance of the noise and `s` the standard deviation of the signal, estimated over
    the window, the gain is `max(0, 1 - sqrt(3) n / (s sqrt(|z|^2 + |parent|^2)))`. This is the rule
    of Sendur and Selesnick, on complex values. Three factors for each band are learnable.

    Args:
        transform: The layer that makes the pyramids. By default `DTCWT2d()`.
        sigma: The standard deviation of white noise in the signal.
        window: The odd width of the neighbourhood.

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

    def __init__(
        self, transform: ForwardLayer | None = None, sigma: float = 0.1, window: int = 7
    ) -> None:
        super().__init__(transform, sigma)
        if transform is not None and transform._transform().ratio != 2:
            raise ValueError("the bands of a packet transform have no parents; use SoftThreshold")
        self.window = checked_count(window, "window")
        if self.window % 2 == 0:
            raise ValueError(f"window must be odd, got {window}")
        self.log_parent = nn.Parameter(torch.zeros(self.levels, self.bands))
        self.log_floor = nn.Parameter(torch.zeros(self.levels, self.bands))

    def forward(self, coefficients: Coefficients, sigma: Tensor | float | None = None) -> Pyramid:
        """`sigma` overrides the layer's. A tensor broadcasts against the signal's leading axes."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        energies = [None if parts is None else power(parts) for parts in levels]
        for level, (parts, energy, parent) in enumerate(
            zip(levels, energies, [*energies[1:], None], strict=True)
        ):
            if parts is None or energy is None:
                continue
            noise = self._noise(level, sigma, parts).square()
            variance = self._local_mean(energy) - noise * self._learned(
                self.log_floor, level, parts
            )
            # The floor keeps the derivative of the root finite where there is only noise.
            deviation = (
                (variance.relu() + 1e-4 * noise).clamp(min=least_smoothing(parts) ** 2).sqrt()
            )
            threshold = 3**0.5 * noise / deviation * self._learned(self.log_scale, level, parts)
            if parent is not None:
                energy = energy + self._learned(self.log_parent, level, parts) * self._doubled(
                    parent, energy
                )
            levels[level] = _shrunk(parts, energy, threshold)
        return self._pack(pyramid, lowpass, levels)

    def _local_mean(self, energy: Tensor) -> Tensor:
        """Over the part of the window that lies inside the band."""
        reach = self.window // 2
        for axis in range(-self._axes, 0):
            size = energy.shape[axis]
            padded = functional.pad(energy, (0, 0) * (-1 - axis) + (reach, reach))
            shifted = [padded.narrow(axis, k, size) for k in range(self.window)]
            position = torch.arange(size, device=energy.device).view(-1, *[1] * (-1 - axis))
            inside = position.clamp(max=reach) + position.flip(0).clamp(max=reach) + 1
            energy = sum(shifted[1:], shifted[0]) / inside
        return energy

    def _doubled(self, parent: Tensor, child: Tensor) -> Tensor:
        for axis in range(-self._axes, 0):
            twice = torch.stack([parent, parent], axis).flatten(axis - 1, axis)
            parent = twice.narrow(axis, 0, child.shape[axis])
        return parent

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, window={self.window}"
