"""The analytic wavelets of the continuous transform, by their frequency responses.

Each response is 1 at its wavelet's own frequency. Near there both kinds are Gaussians whose
standard deviation is that frequency over `width`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Gains = NDArray[np.float64]
WAVELETS = ("morlet", "morse")
# The generalised Morse wavelets with this gamma are the most nearly symmetric. See Lilly and
# Olhede, "Generalized Morse wavelets as a superfamily of analytic wavelets".
_GAMMA = 3
# The inverse restores each frequency at which the squares of the responses add up to this or more.
LEAST_COVER = 0.01


def responses(wavelet: str, width: float, centres: Sequence[float], length: int) -> Gains:
    """Sample the response of the wavelet at each centre frequency, as (centres, length).

    The samples are at a cosine transform's frequencies, k / (2 length) cycles a sample.
    """
    ratio = np.arange(length) / (2 * length) / np.array(centres)[:, None]
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        if wavelet == "morse":
            return np.exp(width**2 / _GAMMA * (np.log(ratio) + (1 - ratio**_GAMMA) / _GAMMA))
        # The second factor gives Morlet's wavelet a mean of zero.
        gaussian = np.exp(-((width * (ratio - 1)) ** 2) / 2)
        return gaussian * np.expm1(-(width**2) * ratio) / math.expm1(-(width**2))


def cone_of_influence(width: float, centre: float) -> float:
    """Return the time in which a wavelet's envelope falls to 1/e: seconds, if `centre` is in Hz."""
    return 2**0.5 * width / (2 * math.pi * centre)
