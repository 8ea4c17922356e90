"""The classical choices of a threshold for each band.

Each takes the magnitudes (..., coefficients) of some bands, the RMS magnitude (...) of their noise,
the number of real parts in a coefficient, and the number of samples in the signal.
"""

import math

import torch
from torch import Tensor


def universal(magnitudes: Tensor, noise: Tensor, parts: int, samples: int) -> Tensor:
    """Return VisuShrink's threshold (Donoho and Johnstone), which noise hardly ever exceeds."""
    return noise * math.sqrt(2 / parts * math.log(samples))


def bayes(magnitudes: Tensor, noise: Tensor, parts: int, samples: int) -> Tensor:
    """Return the noise's variance over the signal's deviation.

    This is BayesShrink, of Chang, Yu and Vetterli.
    """
    signal_variance = _in_units_of(noise, magnitudes).square().mean(-1) - 1
    return noise * signal_variance.clamp(min=1e-12).rsqrt()


def sure(magnitudes: Tensor, noise: Tensor, parts: int, samples: int) -> Tensor:
    """Return the soft threshold that minimises Stein's unbiased estimate of the risk.

    See Donoho and Johnstone, "Adapting to unknown smoothness via wavelet shrinkage". As there, a
    band with hardly more than noise in it takes the universal threshold.
    """
    radii, count = _in_units_of(noise, magnitudes).detach().sort().values, int(magnitudes.shape[-1])
    squares, above = radii.square(), torch.arange(count - 1, -1, -1, device=radii.device)
    # For each radius as the threshold, the divergence of the rule is a sum over those above it.
    inverses = radii.clamp(min=1e-12).reciprocal()
    inverses_above = torch.nn.functional.pad(inverses.flip(-1).cumsum(-1), (1, -1)).flip(-1)
    divergence = parts * above - (parts - 1) * radii * inverses_above
    risk = squares.cumsum(-1) + above * squares + 2 / parts * divergence
    most = math.sqrt(2 / parts * math.log(count))
    best = radii.gather(-1, risk.argmin(-1, keepdim=True)).squeeze(-1).clamp(max=most)
    is_sparse = squares.mean(-1) - 1 <= math.log2(count) ** 1.5 / count**0.5
    return noise * best.masked_fill(is_sparse, most)


def _in_units_of(noise: Tensor, magnitudes: Tensor) -> Tensor:
    return magnitudes / noise.masked_fill(noise == 0, 1).unsqueeze(-1)


THRESHOLDS = {"universal": universal, "sure": sure, "bayes": bayes}
