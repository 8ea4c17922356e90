"""The filter objects that transforms take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._torch.compiling import CompileConstant
from ._taps import (
    TOLERANCE,
    Response,
    Taps,
    alternate,
    as_taps,
    check_lowpass,
    fingerprint,
    frequency_response,
    orthonormal_taps,
    read_only,
    symmetric_taps,
)


class FilterSet(CompileConstant):
    """An immutable set of filters, equal to any other of its class with the same taps."""

    def __init__(self, *arguments: Taps | None) -> None:
        super().__init__()
        self._arguments = arguments
        self._identity = tuple(None if taps is None else taps.tobytes() for taps in arguments)

    def _fingerprint(self) -> str:
        return f"{type(self).__name__}#{fingerprint(*self._arguments)}"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(None if a is None else a.tolist() for a in self._arguments)

    def __repr__(self) -> str:
        return f"<{self._fingerprint()}>"


class Biorthogonal(FilterSet):
    """Filters for level 1: a symmetric pair of odd lengths, for the `biort` argument.

    The highpass filters are the opposite lowpass ones with alternating signs.

    Args:
        h0: The analysis lowpass. In Kingsbury's scale its taps add up to 1.
        g0: The synthesis lowpass, in the same scale.
        h2: A symmetric band-pass that takes the place of the highpass in the diagonal bands of
            the 2D transform, in both directions. With one, the transform is not exactly invertible.

    Raises:
        ValueError: If `h0` and `g0` do not reconstruct to 1e-6.

    Example:
        >>> legall = Biorthogonal([-0.125, 0.25, 0.75, 0.25, -0.125], [0.25, 0.5, 0.25])
        >>> legall.h1
        array([-0.25,  0.5 , -0.25])
    """

    def __init__(self, h0: ArrayLike, g0: ArrayLike, h2: ArrayLike | None = None) -> None:
        self._h0, self._g0 = symmetric_taps(h0, "h0"), symmetric_taps(g0, "g0")
        self._h2 = None if h2 is None else symmetric_taps(h2, "h2")
        product = np.convolve(self._h0, self._g0)
        even = product[len(product) // 2 :: 2]
        error = max([abs(even[0] - 0.5), *np.abs(even[1:])])
        if error > TOLERANCE:
            raise ValueError(
                f"h0 and g0 do not reconstruct: their convolution must be a half-band filter with "
                f"0.5 at its centre, and is off by {error:.2g} (the limit is {TOLERANCE:g}). Their "
                f"taps add up to {self._h0.sum():.4g} and {self._g0.sum():.4g}; scale each to 1."
            )
        check_lowpass(self._h0, "h0")
        super().__init__(self._h0, self._g0, self._h2)

    @property
    def h0(self) -> Taps:
        """The analysis lowpass."""
        return self._h0

    @property
    def h1(self) -> Taps:
        """The analysis highpass."""
        return read_only(alternate(self._g0, len(self._g0) // 2))

    @property
    def h2(self) -> Taps | None:
        """The band-pass, if there is one."""
        return self._h2

    @property
    def g0(self) -> Taps:
        """The synthesis lowpass."""
        return self._g0

    @property
    def g1(self) -> Taps:
        """The synthesis highpass."""
        return read_only(alternate(self._h0, len(self._h0) // 2))


class Orthonormal(FilterSet):
    """One orthonormal FIR wavelet, given by its lowpass.

    It serves as `wavelet`, as a packet's `extension`, and in periodic mode as `biort`, where it
    makes the DT-CWT keep energy exactly.

    Args:
        h0: An even number of taps that add up to sqrt(2), orthonormal to 1e-6.
    """

    def __init__(self, h0: ArrayLike) -> None:
        self._h0 = orthonormal_taps(h0, "h0")
        super().__init__(self._h0)

    @property
    def h0(self) -> Taps:
        """The lowpass."""
        return self._h0

    def response(self, omega: ArrayLike) -> Response:
        """The lowpass's response at frequencies `omega`, in radians a sample."""
        return frequency_response(self._h0, omega)


class HilbertPair(FilterSet):
    """Two orthonormal lowpass filters whose wavelets are nearly a Hilbert transform pair.

    An FIR pair serves as `qshift` in periodic mode, and any pair as the `wavelet` of a
    `FourierDTCWT`. See Selesnick, "Hilbert transform pairs of wavelet bases".

    Args:
        h0a: Tree a's lowpass, with a gain of sqrt(2).
        h0b: Tree b's lowpass. The closer it is to `h0a` delayed by half a sample, the more
            one-sided the bands are.
        denominator: For an IIR pair, the `c` of `H(z) = h(z) / c(z^2)`. It must be stable.

    Raises:
        ValueError: If either filter is not orthonormal to 1e-6.
    """

    def __init__(
        self, h0a: ArrayLike, h0b: ArrayLike, denominator: ArrayLike | None = None
    ) -> None:
        self._denominator = None if denominator is None else as_taps(denominator, "denominator")
        if self._denominator is not None:
            radius = np.abs(np.roots(self._denominator)).max(initial=0)
            if radius >= 1 or self._denominator[0] == 0:
                raise ValueError(
                    "denominator must start with a tap that is not 0 and have its zeros inside the "
                    f"unit circle, got {self._denominator.tolist()}"
                )
        self._h0a = orthonormal_taps(h0a, "h0a", self._denominator)
        self._h0b = orthonormal_taps(h0b, "h0b", self._denominator)
        super().__init__(self._h0a, self._h0b, self._denominator)

    @property
    def h0a(self) -> Taps:
        """Tree a's lowpass, or its numerator."""
        return self._h0a

    @property
    def h0b(self) -> Taps:
        """Tree b's lowpass, or its numerator."""
        return self._h0b

    @property
    def denominator(self) -> Taps | None:
        """The denominator of both filters, a polynomial in z^2, or None for an FIR pair."""
        return self._denominator

    def response(self, omega: ArrayLike) -> Response:
        """The response of tree a's lowpass at frequencies `omega`, in radians a sample."""
        return frequency_response(self._h0a, omega, self._denominator)

    def response_b(self, omega: ArrayLike) -> Response:
        """The response of tree b's lowpass at frequencies `omega`, in radians a sample."""
        return frequency_response(self._h0b, omega, self._denominator)


class QShift(HilbertPair):
    """Filters for the levels after the first, for the `qshift` argument.

    Tree b is tree a reversed, and each synthesis filter is its analysis filter reversed.

    Args:
        h0a: Tree a's orthonormal lowpass, of even length, with taps that add up to sqrt(2). The
            closer its delay is to a quarter sample short of its middle, the more one-sided the
            bands are.
        h2a: Tree a's band-pass, of the same length. It plays the part of `h2` in `Biorthogonal`.

    Raises:
        ValueError: If `h0a` is not orthonormal to 1e-6.

    Example:
        >>> QShift([0.5**0.5, 0.5**0.5]).h1a.round(3)
        array([ 0.707, -0.707])
    """

    def __init__(self, h0a: ArrayLike, h2a: ArrayLike | None = None) -> None:
        taps = as_taps(h0a, "h0a")
        super().__init__(taps, taps[::-1])
        self._h2a = None if h2a is None else as_taps(h2a, "h2a")
        if self._h2a is not None and len(self._h2a) != len(self._h0a):
            raise ValueError(f"h2a must have {len(self._h0a)} taps like h0a, got {len(self._h2a)}")
        FilterSet.__init__(self, self._h0a, self._h2a)

    @property
    def h1a(self) -> Taps:
        """Tree a's highpass."""
        return read_only(alternate(self.h0b))

    @property
    def h1b(self) -> Taps:
        """Tree b's highpass."""
        return self.h1a[::-1]

    @property
    def h2a(self) -> Taps | None:
        """Tree a's band-pass, if there is one."""
        return self._h2a
