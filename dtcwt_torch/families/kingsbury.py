"""Kingsbury's transform: which filters go where, at the first level and at later ones."""

import dataclasses
from collections.abc import Iterable

import torch
from torch import Tensor

from .. import filters
from .._cache import cached, static
from .._torch import Shape
from ..filters import Biorthogonal, Orthonormal, QShift
from ..filters._named import BiortLike, QShiftLike, label
from ..filters._taps import Taps
from ..ops.filterbank import FILTERBANK
from ..plans.plan import Bank, Tree, level_plan, parsed
from ..plans.sizes import KingsburySizes
from ..plans.spec import Spec
from ..plans.subbands import BAND_COUNTS
from ..transforms.arguments import checked_mode
from ..transforms.coefficients import Coefficients, Size
from ..transforms.padding import check_stride_fits
from ..transforms.pyramid import Pyramid
from .fir import FirTransform, PlanPairs, Plans, check_fir, joined, pair_bank, shifted_bank

_COMPLEX = {torch.float32: torch.complex64, torch.float64: torch.complex128}


class Kingsbury(FirTransform):
    """Kingsbury, "Complex wavelets for shift invariant analysis and filtering of signals"."""

    sizes = KingsburySizes()

    def __init__(self, axes: int, biort: BiortLike, qshift: QShiftLike, mode: str) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin, self.plans, self.symmetric = _describe(axes, biort, qshift, mode)

    def forward(
        self,
        x: Tensor,
        levels: int,
        skip_levels: int | Iterable[int],
        keep_lowpasses: bool,
        magnitudes: bool = False,
    ) -> Pyramid:
        is_usual = self._is_usual(x, levels, skip_levels, keep_lowpasses or magnitudes)
        if is_usual and (plans := self.fixed_plans()):
            size = x.shape[-self.axes :]
            if self.padding == "edge":
                plan = _whole_plan(plans, levels)
            else:
                plan = _padding_plan(plans, levels, self.padding, size)
            lowpass, *parts = FILTERBANK.analysis.run((x,), (plan,), ())
            bands = [*map(torch.view_as_complex, parts)]
            return Pyramid(lowpass, bands, size=size, origin=self.origin)
        return super().forward(x, levels, skip_levels, keep_lowpasses, magnitudes)

    def inverse(self, coefficients: Coefficients, size: Size, adjoint: bool = False) -> Tensor:
        usual = self._usual_inverse(coefficients) if size is None and not adjoint else None
        return super().inverse(coefficients, size, adjoint) if usual is None else usual

    def _usual_inverse(self, pyramid: Coefficients) -> Tensor | None:
        """For a pyramid that is as `forward` left it. Any other needs the checks."""
        if type(pyramid) is not Pyramid or not self._is_usual(
            pyramid.lowpass, pyramid.levels, (), False
        ):
            return None
        lowpass, size = pyramid.lowpass, pyramid.size
        if pyramid.origin != self.origin or size is None or not self.fixed_plans():
            return None
        outputs, dtype, device = [lowpass], _COMPLEX.get(lowpass.dtype), lowpass.device
        for band in pyramid.highpasses:
            if type(band) is not Tensor or band.dtype is not dtype or band.is_conj():
                return None
            if band.device != device:
                return None
            outputs.append(torch.view_as_real(band))
        shapes = [y.shape for y in outputs]
        plan = _plan_that_gives(self.plans[1], size, self.padding != "edge", *shapes)
        return None if plan is None else FILTERBANK.synthesis.run(outputs, (plan,), size)[0]


@cached
def _plan_that_gives(plans: Plans, size: Shape, crops: bool, *shapes: Shape) -> str | None:
    """If a signal of this size has outputs of these shapes."""
    levels = len(shapes) - 1
    if len(size) != parsed(plans[0]).axes or not all(type(n) is int and n > 0 for n in size):
        return None
    plan = parsed(
        _padding_plan(plans, levels, "zeros", size) if crops else _whole_plan(plans, levels)
    )
    return plan.text if plan.output_shapes((*shapes[0][: -plan.axes], *size)) == [*shapes] else None


@cached
def _padding_plan(plans: Plans, levels: int, padding: str, size: Shape) -> str:
    """All the levels, with padding ahead of them if this size needs it. The kernel then pads."""
    text, stride = _whole_plan(plans, levels), Kingsbury.sizes.stride(levels)
    if all(n % stride == 0 for n in size):
        return text
    check_stride_fits(stride, size, levels)
    return dataclasses.replace(parsed(text), multiple=stride, padding=padding).text


@cached
def _whole_plan(plans: Plans, levels: int) -> str:
    return joined(plans, 0, (True,) * levels)


@static
def _describe(
    axes: int, biort: BiortLike, qshift: QShiftLike, mode: str
) -> tuple[str, PlanPairs, bool]:
    """Its origin, its plans, and whether its border is symmetric."""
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
    """For analysis and for synthesis."""
    if isinstance(biort, Orthonormal):
        return shifted_bank(biort), shifted_bank(biort)

    extra = [biort.h2] if bandpass and biort.h2 is not None else []
    analysis = undecimated_bank(biort.h0, biort.h1, *extra)
    return analysis, undecimated_bank(biort.g0, biort.g1, *extra)


def _later_bank(qshift: QShift, bandpass: bool) -> Bank:
    extra = [(qshift.h2a, qshift.h2a[::-1])] if bandpass and qshift.h2a is not None else []
    return qshift_bank((qshift.h0a, qshift.h0b), (qshift.h1a, qshift.h1b), *extra)


def undecimated_bank(*branches: Taps) -> Bank:
    """The trees are the even and odd samples of one centred filter."""
    return Bank.of(2, [(Tree(h, len(h) // 2), Tree(h, len(h) // 2 + 1)) for h in branches])


def qshift_bank(*branches: tuple[Taps, Taps]) -> Bank:
    """From the filters of trees a and b for each branch, the lowpass first."""
    low, *others = [(Tree(b, len(b), step=2), Tree(a, len(a) + 1, step=2)) for a, b in branches]
    # Swapping the trees of a highpass keeps the bands of every level on one side of the spectrum.
    return Bank.of(4, [low, *[(second, first) for first, second in others]])
