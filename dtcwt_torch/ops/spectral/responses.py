"""The filters of the frequency-domain transforms, sampled on DFT grids.

A split maps the spectra of the trees along one axis, laid end to end, to those of its outputs.
Decimation folds a spectrum, so output o at frequency k is the sum over r of W[o, r, k] S[r, k],
where r runs over the trees and their aliases.
"""

import hashlib
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...backends.constants import constant
from ...filters import HilbertPair
from ...filters._named import Wavelet
from ...filters._responses import centre, check_orthonormal, mirrored
from ...filters._tables import PROJECTIONS
from ...filters._taps import Response, dft_frequencies, frequency_response
from ..filterbank.subbands import LOW


class Split(NamedTuple):
    """One branch of a level along one axis.

    Attributes:
        kind: "first" or "later" for a level of the dual tree, or the name of a projection.
        side: 0 for real outputs, and otherwise the sign of j in tree 0 + j tree 1.
        outer: Whether the axis is not the last. It then gives two bands, of half the energy each.
        adjoint: Whether this is the way back.
    """

    kind: str
    branch: int
    side: int
    outer: bool
    adjoint: bool

    def shape(self, length: int) -> tuple[int, int, int]:
        """The outputs, inputs and frequencies of the way forward, for an axis of this length."""
        if self.kind in ("first", "later"):
            inputs = 2 if self.kind == "first" else 4
            return 1 if self.side else 2, inputs, length // inputs
        return (1, 4, length // 4) if self.side else (1, 2, length // 2)


@constant
def weights(
    wavelet: str, split: Split, length: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """The (outputs, inputs, frequencies, 2) weights of a split."""
    matrix = matrix_of(named(wavelet), split, length)
    parts = torch.from_numpy(np.stack([matrix.real, matrix.imag], -1))
    return parts.to(dtype).contiguous().to(device)


def matrix_of(wavelet: Wavelet, split: Split, length: int) -> Response:
    """W, as complex (outputs, inputs, frequencies)."""
    if split.kind in ("first", "later"):
        responses = _dual_tree(wavelet, split, length)
    else:
        responses = _projected(wavelet, split, length)
    shape = split.shape(length)
    decimation = responses.shape[-1] // shape[2]
    bands = 2 if split.outer and split.side else 1
    matrix = responses.reshape(shape) / (decimation * bands) ** 0.5
    return matrix.transpose(1, 0, 2).conj() if split.adjoint else matrix


def _dual_tree(wavelet: Wavelet, split: Split, length: int) -> Response:
    """Equations 15 to 18 of Neumann and Steidl. Their tree b is the earlier one, our tree 0."""
    omega = dft_frequencies(length if split.kind == "first" else length // 2)
    low = _lowpass(wavelet, wavelet.response(omega), omega)
    if split.kind == "first":
        half = _branch(low, split.branch, omega) / 2**0.5
        responses = np.array([[half * np.exp(-1j * omega)], [half]])
    else:
        if isinstance(wavelet, HilbertPair):
            delayed = _lowpass(wavelet, wavelet.response_b(omega), omega)
        else:
            # Nyquist is its own mirror image, so it cannot take a fractional delay and stay real.
            delayed = low * np.where(omega == -np.pi, 1, np.exp(-0.5j * omega))
        trees = [_branch(lowpass, split.branch, omega) for lowpass in (delayed, low)]
        responses = np.eye(2)[:, :, None] * np.array(trees)
    return responses[:1] + 1j * split.side * responses[1:] if split.side else responses


def _projected(wavelet: Wavelet, split: Split, length: int) -> Response:
    """A real DWT branch, then the projection of van Spaendonck et al. at half the rate."""
    omega = dft_frequencies(length)
    response = _branch(_lowpass(wavelet, wavelet.response(omega), omega), split.branch, omega)
    if not split.side:
        return response
    omega = dft_frequencies(length // 2)
    if split.kind == "ideal":
        # 0 and Nyquist belong to both sides. This gain and phase share them orthonormally.
        gain = np.where((omega == 0) | (omega == -np.pi), 1, 2**0.5 * (omega > 0))
        projection = gain * np.exp(1j * (np.pi / 4 + np.abs(omega) / 2))
    else:
        taps = np.array(PROJECTIONS[split.kind])
        projection = frequency_response(taps, omega) * np.exp(1j * omega * (len(taps) // 2))
    # Decimating the highpass has already mirrored its spectrum.
    if (split.branch == LOW) == (split.side > 0):
        projection = mirrored(projection)
    return 2**0.5 * response * np.tile(projection, 2)


def _lowpass(wavelet: Wavelet, values: Response, omega: np.ndarray) -> Response:
    """Centred, and exactly orthonormal on this grid."""
    check_orthonormal(values)
    values = (values + mirrored(values)) / 2
    power = np.abs(values) ** 2
    scale = np.sqrt(2 / (power + np.roll(power, len(power) // 2)))
    return values * scale * np.exp(1j * omega * centre(wavelet))


def _branch(low: Response, branch: int, omega: np.ndarray) -> Response:
    return low if branch == LOW else np.exp(1j * omega) * np.roll(low, len(low) // 2).conj()


_wavelets: dict[str, Wavelet] = {}


def name_of(wavelet: Wavelet) -> str:
    """A name for an operator's settings. Unlike a label, it differs with the last bit of a tap."""
    digest = hashlib.sha256(b"/".join([taps or b"" for taps in wavelet._identity])).hexdigest()
    name = f"{wavelet._fingerprint()}/{digest[:12]}"
    _wavelets[name] = wavelet
    return name


def named(name: str) -> Wavelet:
    return _wavelets[name]
