"""Transforms that repeat FIR stages on their lowpass, and the banks that several of them use."""

import functools

from torch import Tensor

from ..filters import HilbertPair, Orthonormal
from ..filters._responses import centre
from ..filters._taps import Taps, alternate
from ..kernels.linear import analyse, fused_magnitudes, synthesise
from ..kernels.plan import Bank, Plan, Shape, Tree, parsed, pruned
from ..kernels.tracing import static, tracing
from .base import Bands, Transform

# The plans of the first level and of each later one, as text, with outputs (lowpass, bands).
Plans = tuple[str, str]
# The plans of the forward transform, and those whose adjoints undo them.
PlanPairs = tuple[Plans, Plans]


class FirTransform(Transform):
    plans: PlanPairs

    def magnitudes(self, x: Tensor, levels: int, bias: float = 0.0) -> tuple[Tensor, list[Tensor]]:
        if (
            not (self.real or tracing())
            and len(self._runs(x.shape[-self.axes :], levels, False)) == 1
        ):
            plan = joined(self.plans[0], 0, (True,) * levels)
            if fused := fused_magnitudes(plan, self._padded(x, 0), bias):
                return fused[0], fused[1:]
        return super().magnitudes(x, levels, bias)

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        lowpass, *bands = analyse(joined(self.plans[0], first, wanted), x)
        return lowpass, bands

    def _synthesise(self, lowpass: Tensor, bands: Bands, first: int, size: Shape) -> Tensor:
        plan = joined(self.plans[1], first, tuple([band is not None for band in bands]))
        return synthesise(plan, [lowpass, *[band for band in bands if band is not None]], size)


@static
def joined(plans: Plans, first: int, wanted: tuple[bool, ...]) -> str:
    """Levels that run as one plan keep their lowpasses in scratch memory."""
    levels = [parsed(plans[min(level, 1)]) for level in range(first, first + len(wanted))]
    return pruned(functools.reduce(Plan.then, levels), (True, *wanted)).text


def low_and_high(h0: Taps, advance: int) -> tuple[Tree, Tree]:
    """The two halves of an orthonormal DWT, with H1(z) = z H0(-1/z)."""
    return Tree(h0, advance), Tree(alternate(h0, advance)[::-1], len(h0) - advance)


def shifted_bank(wavelet: Orthonormal) -> Bank:
    """A first level whose trees are one DWT, a sample apart, with half the energy each."""
    halves = low_and_high(wavelet.h0 / 2**0.5, centre(wavelet))
    return Bank.of(2, [(half._replace(origin=half.origin - 1), half) for half in halves])


def pair_bank(pair: HilbertPair | Orthonormal) -> Bank:
    """A DWT of each interleaved tree. The earlier tree takes the more delayed filter."""
    lowpasses = (pair.h0b, pair.h0a) if isinstance(pair, HilbertPair) else (pair.h0, pair.h0)
    trees = [
        [Tree(half.taps, 2 * half.origin + tree, step=2) for half in low_and_high(h, centre(pair))]
        for tree, h in enumerate(lowpasses)
    ]
    return Bank.of(4, list(zip(*trees, strict=True)))


def check_fir(pair: HilbertPair) -> None:
    if pair.denominator is not None:
        raise ValueError(
            f"qshift must be an FIR pair, and {pair} is IIR; give it to FourierDTCWT as `wavelet`"
        )
