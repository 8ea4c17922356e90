"""Kingsbury's transform: which filters go where, at the first level and at later ones."""

import dataclasses

from torch import Tensor

from .. import filters
from .._cache import cached, cached_for_compiler
from .._torch import Shape
from .._torch.modes import Mode, current_mode
from ..filters import Biorthogonal, Orthonormal, QShift
from ..filters._named import BiortLike, QShiftLike, label
from ..filters._taps import Taps
from ..ops.common.base import spread
from ..ops.filterbank import analyse, synthesise
from ..plans.plan import Bank, Tree, level_plan, parsed
from ..plans.sizes import KingsburySizes
from ..plans.spec import Spec
from ..plans.subbands import BAND_COUNTS
from ..transforms.arguments import checked_mode
from ..transforms.base import Bands, LevelOutput
from ..transforms.padding import check_stride_fits
from .fir import FirTransform, PlanPairs, Plans, check_fir, joined, pair_bank, shifted_bank


class Kingsbury(FirTransform):
    """Kingsbury, "Complex wavelets for shift invariant analysis and filtering of signals"."""

    sizes = KingsburySizes()

    def __init__(self, axes: int, biort: BiortLike, qshift: QShiftLike, mode: str) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin, self.plans, self.symmetric = _describe(axes, biort, qshift, mode)

    def _padded_and_decomposed(
        self, x: Tensor, wanted: tuple[bool, ...], keep_lowpasses: bool, output: LevelOutput
    ) -> tuple[list[Tensor], Bands]:
        size = x.shape[-self.axes :]
        if keep_lowpasses or output != "bands" or not self._kernel_pads(size, wanted):
            return super()._padded_and_decomposed(x, wanted, keep_lowpasses, output)
        check_stride_fits(self.sizes.stride(len(wanted)), size, len(wanted))
        lowpass, *bands = analyse(_padding_plan(self.plans[0], wanted, self.padding), x)
        return [x, lowpass], list(spread(bands, wanted))

    def _synthesised_and_cropped(self, lowpass: Tensor, bands: Bands, size: Shape) -> Tensor | None:
        wanted = tuple([band is not None for band in bands])
        if not self._kernel_pads(size, wanted):
            return None
        outputs = [lowpass, *[band for band in bands if band is not None]]
        return synthesise(_padding_plan(self.plans[1], wanted, "zeros"), outputs, size)

    def _kernel_pads(self, size: Shape, wanted: tuple[bool, ...]) -> bool:
        """Whether the signal needs padding, and the kernel should add it.

        The kernel pads each plane in the cache, whereas a padded batch would go through memory.
        """
        multiple = self.multiple(len(wanted))
        is_eager = current_mode() is Mode.EAGER
        return is_eager and any(n % multiple for n in size) and self.fixed_plans() is not None


@cached
def _padding_plan(plans: Plans, wanted: tuple[bool, ...], padding: str) -> str:
    """Return one plan for all the levels that also pads the signal to their stride."""
    plan, stride = parsed(joined(plans, 0, wanted)), Kingsbury.sizes.stride(len(wanted))
    return dataclasses.replace(plan, multiple=stride, padding=padding).text


@cached_for_compiler
def _describe(
    axes: int, biort: BiortLike, qshift: QShiftLike, mode: str
) -> tuple[str, PlanPairs, bool]:
    """Return the transform's origin, its plans, and whether its border is symmetric."""
    first, later, border = filters.biort(biort), filters.qshift(qshift), checked_mode(mode)
    check_fir(later)
    analysis, synthesis = _first_banks(first, bandpass=axes == 2)
    decimating = _later_bank(later, axes == 2) if isinstance(later, QShift) else pair_bank(later)
    for name, chosen, bank in (("biort", first, analysis), ("qshift", later, decimating)):
        if border == "symmetric" and not bank.mirrored:
            raise ValueError(
                f"mode='symmetric' cannot work with {name}={label(chosen)}: mirroring a border "
                "swaps the trees, so it reconstructs only if each tree's filters are the other's "
                "reversed. Use mode='periodic'."
            )
    forward = level_plan(axes, analysis, border, True), level_plan(axes, decimating, border, True)
    inverse = (
        level_plan(axes, synthesis, border, False),
        level_plan(axes, decimating, border, False),
    )
    spec = Spec("DTCWT", axes, (("biort", label(first)), ("qshift", label(later))), border)
    return spec.origin, (forward, inverse), border == "symmetric"


def _first_banks(biort: Biorthogonal | Orthonormal, bandpass: bool) -> tuple[Bank, Bank]:
    """Return level 1's banks for analysis and for synthesis."""
    if isinstance(biort, Orthonormal):
        return shifted_bank(biort), shifted_bank(biort)

    extra = [biort.h2] if bandpass and biort.h2 is not None else []
    analysis = undecimated_bank(biort.h0, biort.h1, *extra)
    return analysis, undecimated_bank(biort.g0, biort.g1, *extra)


def _later_bank(qshift: QShift, bandpass: bool) -> Bank:
    extra = [(qshift.h2a, qshift.h2a[::-1])] if bandpass and qshift.h2a is not None else []
    return qshift_bank((qshift.h0a, qshift.h0b), (qshift.h1a, qshift.h1b), *extra)


def undecimated_bank(*branches: Taps) -> Bank:
    """Build a bank whose trees are the even and odd outputs of each branch's centred filter."""
    return Bank.of(2, [(Tree(h, len(h) // 2), Tree(h, len(h) // 2 + 1)) for h in branches])


def qshift_bank(*branches: tuple[Taps, Taps]) -> Bank:
    """Build a later level's bank from each branch's filters for trees a and b, lowpass first."""
    low, *others = [(Tree(b, len(b), step=2), Tree(a, len(a) + 1, step=2)) for a, b in branches]
    # Swapping the trees of a highpass keeps the bands of every level on one side of the spectrum.
    return Bank.of(4, [low, *[(second, first) for first, second in others]])
