"""The filters of the frequency-domain transforms, sampled on DFT grids.

A split maps the spectra of the trees along one axis, laid end to end, to those of its outputs.
Decimation folds a spectrum, so output o at frequency k is the sum over r of W[o, r, k] S[r, k],
where r runs over the trees and their aliases.
"""

import hashlib
import json
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cache import cached
from ..filters import FrequencyResponse, HilbertPair, Orthonormal, QShift
from ..filters._named import Wavelet
from ..filters._responses import NamedResponse, centre, check_orthonormal, mirrored, named_response
from ..filters._sets import FilterSet
from ..filters._tables import PROJECTIONS
from ..filters._taps import TOLERANCE, Response, dft_frequencies, frequency_response
from .subbands import HIGH, LOW


class Split(NamedTuple):
    """One branch of a level along one axis.

    Attributes:
        kind: "first" or "later" for a level of the dual tree, or the name of a projection.
        side: 0 for real outputs, and otherwise the sign of j in tree 0 + j tree 1.
        outer: Whether the axis is not the last. It then gives two bands, of half the energy each.
        adjoint: Whether this is the adjoint of the split, for synthesis.
        linear_phase: Whether it keeps only the wavelet's magnitude, as a symmetric border needs.
    """

    kind: str
    branch: int
    side: int
    outer: bool
    adjoint: bool
    linear_phase: bool = False

    def scale(self) -> float:
        """The gain that preserves energy, given the decimation and any split into two bands."""
        decimation = 4 if self.side and self.kind not in ("first", "later") else 2
        return (decimation * (2 if self.outer and self.side else 1)) ** -0.5

    def shape(self, length: int) -> tuple[int, int, int]:
        """The (outputs, inputs, frequencies) of the forward split, for an axis of this length."""
        if self.kind in ("first", "later"):
            inputs = 2 if self.kind == "first" else 4
            return 1 if self.side else 2, inputs, length // inputs
        return (1, 4, length // 4) if self.side else (1, 2, length // 2)


class SampledResponses(NamedTuple):
    """At a DFT's frequencies w: exp(jw), tree 1's lowpass, and tree 0's lowpass after level 1."""

    advance: Response
    lowpass: Response
    delayed: Response


class Sampler:
    """Samples one wavelet's splits on DFT grids. A coarse grid reuses a finer one's samples."""

    def __init__(self, wavelet: Wavelet, dtype: type = np.complex128) -> None:
        self._wavelet, self.dtype = wavelet, dtype
        self._grids: dict[int, SampledResponses] = {}

    def matrix(self, split: Split, length: int) -> Response:
        """Return the module docstring's W, as complex (outputs, inputs, frequencies)."""
        responses, shape = self.by_tree(split, length), split.shape(length)
        if split.kind == "later":
            responses = np.eye(2)[:, :, None] * responses
        if split.side and len(responses) == 2:
            responses = responses[:1] + 1j * split.side * responses[1:]
        matrix = responses.reshape(shape) * split.scale()
        return matrix.transpose(1, 0, 2).conj() if split.adjoint else matrix

    def by_tree(self, split: Split, length: int) -> Response:
        """The response (trees, frequencies) that makes each tree, before `Split.scale`.

        For the dual tree these are equations 15 to 18 of Neumann and Steidl, whose tree b is the
        earlier one, our tree 0. A projection has one tree, which is complex already.
        """
        if split.linear_phase:
            return self._linear_phase_responses(split, length)
        advance, low, delayed = self._grid(length // 2 if split.kind == "later" else length)
        own = _branch(low, split.branch, advance)
        if split.kind == "first":
            return np.array([own * advance.conj(), own]) * 0.5**0.5
        if split.kind == "later":
            return np.array([_branch(delayed, split.branch, advance), own])
        return (
            own * np.tile(_projection(split, length // 2).astype(self.dtype), 2)
            if split.side
            else own
        )[None]

    def polyphase(self, kind: str, length: int) -> Response:
        """Return a dual-tree level's weights for the FFTs of each tree's even and odd inputs.

        The shape is (branches × trees, 2, frequencies). Neither FFT, forward or inverse, is
        normalised.
        """
        splits = [Split(kind, branch, 0, False, False) for branch in (LOW, HIGH)]
        responses = np.concatenate([self.by_tree(split, length) for split in splits])
        period = responses.shape[1]
        lower, upper = np.split(responses, 2, 1)
        delay = _phase_ramp(period, -1)[:-1]
        return np.stack([lower + upper, (lower - upper) * delay], 1) / period

    def mirrored_weights(self, kind: str, length: int) -> Response:
        """Return a linear-phase level's weights for a symmetric border.

        A ring is tree 0 followed by tree 1 reversed; see csrc/filterbank/spectral_bank.h. The shape
        is (branches, 2 terms, frequencies). Neither FFT, forward or inverse, is normalised.
        """
        splits = [Split(kind, branch, 0, False, False, True) for branch in (LOW, HIGH)]
        responses = np.stack([self.by_tree(split, 2 * length)[0] for split in splits])
        lower, upper = np.split(responses, 2, 1)
        if kind == "later":
            return np.stack([lower, upper], 1) / length
        # The odd samples of the mirrored signal are its even ones reversed.
        terms = lower + upper, (lower - upper) * _phase_ramp(2 * length, 1)[:-1]
        return np.stack(terms, 1) / (2 * length)

    def time_domain_matrices(self, kind: str, length: int, mirrors: bool) -> NDArray[np.float64]:
        """Return a dual-tree level as a matrix per branch and tree: (4, outputs, samples)."""
        signals = np.eye(length)
        signals = np.concatenate([signals, signals[:, ::-1]], 1) if mirrors else signals
        count, found = length // (2 if kind == "first" else 4), []
        for branch in (LOW, HIGH):
            split = Split(kind, branch, 0, False, False, mirrors)
            for tree, response in enumerate(self.by_tree(split, signals.shape[1])):
                own = signals if kind == "first" else signals[:, tree::2]
                found.append(np.fft.ifft(np.fft.fft(own) * response).real[:, : 2 * count : 2].T)
        return np.stack(found)

    def magnitudes(self, count: int) -> NDArray[np.float64]:
        """Return the lowpass's magnitude at the frequencies pi k / count, for k = 0 to count."""
        magnitudes = np.abs(self._grid(2 * count).lowpass[: count + 1])
        magnitudes[[0, -1]] = 2**0.5, 0
        return magnitudes

    def _linear_phase_responses(self, split: Split, length: int) -> Response:
        """Return the responses of `by_tree` with the wavelet's magnitude and a linear phase.

        Level 1 has no delay. Later levels have a quarter and three quarters of a sample.
        """
        count = length // (4 if split.kind == "later" else 2)
        half = self.magnitudes(count)[:: 1 if split.branch == LOW else -1]
        gain, omega = np.concatenate([half, half[-2:0:-1]]), dft_frequencies(2 * count)
        if split.kind == "first":
            return 0.5**0.5 * gain * np.exp(1j * np.outer((0, 1), omega))
        if split.branch == LOW:
            return gain * np.exp(1j * np.outer((0.25, 0.75), omega))
        phases = np.outer((0.75, 0.25), omega) + np.outer((1, -1), np.sign(omega)) * np.pi / 4
        # The sign keeps these bands on the same side of the spectrum as the first level's.
        return gain * np.exp(1j * phases) * np.array([[1], [-1]])

    def _grid(self, length: int) -> SampledResponses:
        finer = next((n for n in self._grids if n % length == 0), length)
        if finer not in self._grids:
            self._grids[finer] = SampledResponses(
                *[v.astype(self.dtype) for v in _sampled(self._wavelet, finer)]
            )
        return SampledResponses(*[values[:: finer // length] for values in self._grids[finer]])


def _sampled(wavelet: Wavelet, length: int) -> SampledResponses:
    """Sample a wavelet on a DFT grid: up to Nyquist, and above it by conjugate symmetry."""
    omega = dft_frequencies(length)[: length // 2 + 1]
    centred = _phase_ramp(length, _centre(wavelet))
    low = _orthonormal(wavelet.response(omega)) * centred
    if isinstance(wavelet, HilbertPair):
        delayed = _orthonormal(wavelet.response_b(omega)) * centred
    else:
        # Nyquist is its own mirror image, so it cannot take a fractional delay and stay real.
        delayed = np.append(low[:-1] * _phase_ramp(length, -0.5)[:-1], low[-1])
    halves = _phase_ramp(length, 1), low, delayed
    return SampledResponses(*[np.concatenate([half, half[-2:0:-1].conj()]) for half in halves])


_centre = cached(centre)


def _phase_ramp(length: int, advance: float) -> Response:
    """Return exp(j w advance) up to Nyquist, as products of two short tables for speed."""
    count, step = length // 2 + 1, 2j * np.pi * advance / length
    fine = np.arange(math.isqrt(count) + 1)
    return np.outer(np.exp(step * len(fine) * fine), np.exp(step * fine)).ravel()[:count]


def _projection(split: Split, length: int) -> Response:
    """Sample the projection of van Spaendonck et al., which follows a decimated DWT branch."""
    omega = dft_frequencies(length)
    if split.kind == "ideal":
        # 0 and Nyquist belong to both sides. This gain and phase share them orthonormally.
        gain = np.where((omega == 0) | (omega == -np.pi), 1, 2**0.5 * (omega > 0))
        projection = gain * np.exp(1j * (np.pi / 4 + np.abs(omega) / 2))
    else:
        taps = np.array(PROJECTIONS[split.kind])
        projection = frequency_response(taps, omega) * np.exp(1j * omega * (len(taps) // 2))
    # Decimating the highpass has already mirrored its spectrum.
    is_mirrored = (split.branch == LOW) == (split.side > 0)
    return 2**0.5 * (mirrored(projection) if is_mirrored else projection)


def _orthonormal(half: Response) -> Response:
    """Rescale a lowpass, sampled up to Nyquist, to be exactly orthonormal on its grid."""
    half = half.copy()
    half.imag[[0, -1]] = 0
    power = half.real**2 + half.imag**2
    total = power + power[::-1]
    if not np.abs(total - 2).max() <= 2 * TOLERANCE:
        check_orthonormal(np.concatenate([half, half[-2:0:-1].conj()]))
    return half * np.sqrt(2 / total)


def _branch(low: Response, branch: int, advance: Response) -> Response:
    """Return the lowpass's response, or that of the orthonormal highpass that goes with it."""
    return low if branch == LOW else advance * low.reshape(2, -1)[::-1].conj().ravel()


_CLASSES = {kind.__name__: kind for kind in (Orthonormal, HilbertPair, QShift)}
_FUNCTION = "FrequencyResponse#"
_functions: dict[str, Wavelet] = {}


def name_of(wavelet: Wavelet) -> str:
    """Return a wavelet as an operator's setting: a built-in name, or its class and taps as JSON.

    A user's function cannot be written down, so its name has a meaning only in this process.
    """
    if isinstance(wavelet, NamedResponse):
        return wavelet._fingerprint()
    if isinstance(wavelet, FrequencyResponse):
        digest = hashlib.sha256(b"/".join([taps or b"" for taps in wavelet._identity]))
        _functions[name := _FUNCTION + digest.hexdigest()[:16]] = wavelet
        return name
    kind = next(base.__name__ for base in type(wavelet).__mro__ if base in _CLASSES.values())
    return json.dumps([kind, *FilterSet.__reduce__(wavelet)[1]])


@cached
def named(name: str) -> Wavelet:
    """Return the wavelet for a name from `name_of`."""
    if name.startswith("["):
        kind, *taps = json.loads(name)
        return _CLASSES[kind](*taps)
    return _functions[name] if name.startswith(_FUNCTION) else named_response(name)


def names_local_function(settings: str) -> bool:
    """Whether some settings name a wavelet that no other process could look up."""
    return _FUNCTION in settings
