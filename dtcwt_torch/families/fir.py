"""Transforms that repeat FIR stages on their lowpass, and the banks that several of them use."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..backends.memory import reshaped
from ..filters import HilbertPair, Orthonormal
from ..filters._named import Wavelet
from ..filters._responses import centre
from ..filters._taps import Taps, alternate
from ..ops.filterbank import analyse, synthesise
from ..ops.scattering import run_graph
from ..plans.bands import BandTable, table_of_plans
from ..plans.graph import NORM, Graph, Node, Pooling
from ..plans.plan import Bank, Plan, Tree, parsed, pruned
from ..plans.spec import known_spec
from ..transforms.base import Bands, LevelOutput, Transform
from ..transforms.padding import padded_for_level

# The plans of the first level and of each later one, as text, with outputs (lowpass, bands).
Plans = tuple[str, str]
# The plans of the forward transform, and those whose adjoints undo them.
PlanPairs = tuple[Plans, Plans]


class FirTransform(Transform):
    """A transform that runs as plans of FIR filter banks. A subclass sets `plans`."""

    plans: PlanPairs

    def fixed_plans(self) -> Plans | None:
        return self.plans[0]

    def band_table(self, inverse: bool = False) -> BandTable:
        trains = known_spec(self.origin).is_learnable
        return table_of_plans(self.plans[int(inverse)], self.real, trains)

    def whole_plan(self, size: Sequence[int], wanted: tuple[bool, ...]) -> str | None:
        plans = self.fixed_plans()
        if plans is None or len(self.sizes.runs(size, len(wanted), False)) != 1:
            return None
        return joined(plans, 0, wanted)

    def _norms_alone(self, x: Tensor, levels: int) -> Tensor | None:
        plan = self.whole_plan(x.shape[-self.axes :], (True,) * levels)
        if plan is None:
            return None
        x = padded_for_level(x, self.sizes, self.axes, 0)
        (norms,) = run_graph(_norms_graph(plan, False, self.real), x)
        return self._by_band(norms, levels)

    def _by_band(self, norms: Tensor, levels: int) -> Tensor:
        """Reshape the result of `_norms_graph` by level and band, dropping its axes of 1."""
        bands = [self.bands] if self.bands > 1 else []
        return reshaped(norms, (*norms.shape[: -self.axes - 1], levels, *bands))

    def _measure(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], output: LevelOutput
    ) -> tuple[Tensor, list[Tensor]]:
        plans = self.fixed_plans()
        if plans is None:
            return super()._measure(x, first, wanted, output)
        plan, leading = joined(plans, first, wanted), x.shape[: -self.axes]
        if output == "norms":
            norms, lowpass = run_graph(_norms_graph(plan, True, self.real), x)
            levels = list(self._by_band(norms, sum(wanted)).unbind(len(leading)))
        else:
            lowpass, *levels = run_graph(_magnitudes_graph(plan, self.real), x)
            bands = [self.bands] if self.bands > 1 else []
            levels = [reshaped(h, (*leading, *bands, *h.shape[-self.axes :])) for h in levels]
        return reshaped(lowpass, (*leading, *lowpass.shape[-self.axes :])), levels

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        lowpass, *bands = analyse(joined(self.plans[0], first, wanted), x)
        return lowpass, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        plan = joined(
            self.plans[0 if adjoint else 1], first, tuple([band is not None for band in bands])
        )
        return synthesise(plan, [lowpass, *[band for band in bands if band is not None]], size)


@cached_for_compiler
def joined(plans: Plans, first: int, wanted: tuple[bool, ...]) -> str:
    """Join the levels from `first` on into one plan, whose inner lowpasses are scratch memory."""
    levels = [parsed(plans[min(level, 1)]) for level in range(first, first + len(wanted))]
    return pruned(functools.reduce(Plan.then, levels), (True, *wanted)).text


@cached_for_compiler
def _magnitudes_graph(text: str, real: bool) -> str:
    """The graph of a plan's lowpass, and of the magnitudes of each of its other outputs."""
    plan = parsed(text)
    outputs = tuple([Node(Pooling(k)) for k in range(len(plan.outputs))])
    return Graph(Node(None, plan, outputs), (1, *plan.slots[1:]), real=real).text


@cached_for_compiler
def _norms_graph(text: str, with_lowpass: bool, real: bool) -> str:
    """The graph whose results are the norms of all a plan's bands, and optionally its lowpass."""
    plan = parsed(text)
    *starts, total = itertools.accumulate(plan.slots)
    levels = [Node(Pooling(0, start, window=NORM)) for start in starts]
    plan = pruned(plan, (with_lowpass, *[True] * len(levels)))
    lowpass = [Node(Pooling(1))] if with_lowpass else []
    root = Node(None, plan, (*lowpass, *levels))
    return Graph(root, (total, 1) if with_lowpass else (total,), real=real).text


def low_and_high(h0: Taps, advance: int) -> tuple[Tree, Tree]:
    """The lowpass and the highpass of an orthonormal DWT, with H1(z) = z H0(-1/z)."""
    return Tree(h0, advance), Tree(alternate(h0, advance)[::-1], len(h0) - advance)


def shifted_bank(wavelet: Orthonormal) -> Bank:
    """A first level's bank whose trees are one DWT, a sample apart, with half the energy each."""
    halves = low_and_high(wavelet.h0 / 2**0.5, centre(wavelet))
    return Bank.of(2, [(half._replace(origin=half.origin - 1), half) for half in halves])


def pair_bank(pair: HilbertPair | Orthonormal) -> Bank:
    """A bank that applies a DWT to each interleaved tree. The earlier takes the larger delay."""
    lowpasses = (pair.h0b, pair.h0a) if isinstance(pair, HilbertPair) else (pair.h0, pair.h0)
    trees = [
        [Tree(half.taps, 2 * half.origin + tree, step=2) for half in low_and_high(h, centre(pair))]
        for tree, h in enumerate(lowpasses)
    ]
    return Bank.of(4, list(zip(*trees, strict=True)))


def first_tree(wavelet: Wavelet) -> Wavelet:
    """Tree a of an FIR pair, as a wavelet of its own. Anything else stays as it is."""
    if isinstance(wavelet, HilbertPair) and wavelet.denominator is None:
        return Orthonormal(wavelet.h0a)
    return wavelet


def check_fir(pair: HilbertPair) -> None:
    if pair.denominator is not None:
        raise ValueError(
            f"qshift must be an FIR pair, and {pair} is IIR; give it to FourierDTCWT as `wavelet`"
        )
