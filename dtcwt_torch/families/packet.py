"""The M-band transform of Bayram and Selesnick, as a tree of two-band stages."""

import itertools

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import filters
from .._cache import cached_for_compiler
from .._torch import Shape
from ..filters import Orthonormal
from ..filters._named import QShiftLike, WaveletLike, label
from ..ops.filterbank.correction import corrected
from ..plans.gram import border_correction, independent_borders_length, least_gain
from ..plans.packet_tree import bank_after
from ..plans.plan import Bank, Border, Plan, Stage, Subband
from ..plans.sizes import Sizes
from ..plans.spec import Spec, origin_with
from ..plans.subbands import HIGH, LOW, BandKey, frequency_rank, orientation, sides
from ..transforms.arguments import checked_integer, checked_mode
from ..transforms.base import Bands
from ..transforms.coefficients import checked_tensors
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_bands
from .fir import FirTransform, Plans, check_fir, first_tree, pair_bank, shifted_bank

Path = tuple[int, ...]
Banks = tuple[Bank, Bank, Bank]
# The least singular value that a stage with a mirrored border may have.
_LEAST_GAIN = 0.25


class Packet(FirTransform):
    """The M-band dual tree.

    A symmetric border leaves a level not quite orthonormal, so the inverse corrects the ends.

    Attributes:
        line_plans: The 1D plans of the first level and of later ones, for that correction.
    """

    def __init__(
        self, axes: int, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
    ) -> None:
        self.axes = axes
        self.origin, plans, self.line_plans, ratio = _describe(axes, bands, qshift, extension, mode)
        self.plans, self.symmetric = (plans, plans), checked_mode(mode) == "symmetric"
        self.sizes = Sizes(ratio, ratio)
        self.bands = (ratio**axes - 1) * 2 ** (axes - 1)

    def corrected_samples(self, level: int) -> int:
        if not self.symmetric:
            return 0
        text = self.line_plans[min(level - 1, 1)]
        samples, _ = border_correction(text, independent_borders_length(text))
        unit = self.sizes.stride(level - 1) // 2 if level > 1 else 1
        return unit * int(max(samples.max() + 1, -samples.min()))

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        if adjoint or not self.symmetric:
            return super()._synthesise(lowpass, bands, first, size, adjoint)
        x, sizes = lowpass, [size]
        for level in range(first, first + len(bands) - 1):
            shrinks_by = self.sizes.ratio if level else self.sizes.ratio // 2
            sizes.append(tuple([n // shrinks_by for n in sizes[-1]]))
        for k in reversed(range(len(bands))):
            x = super()._synthesise(x, bands[k : k + 1], first + k, sizes[k])
            x = corrected(x, (self.line_plans[min(first + k, 1)],) * self.axes)
        return x


class RealPacket(Packet):
    """The real 2D form (the paper's equation 13): the two trees that agree along both axes."""

    real = has_tree_axis = True

    def __init__(
        self, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
    ) -> None:
        super().__init__(2, bands, qshift, extension, mode)
        if self.symmetric:
            raise ValueError(
                "real=True needs mode='periodic': a mirrored border mixes all four trees, and the "
                "real form keeps only two, from which the image could not be rebuilt"
            )
        self.origin = origin_with(self.origin, "is_real", True)

    def _band_for_user(self, band: Tensor) -> Tensor:
        return 2**0.5 * band[..., 0]

    def _lowpass_for_user(self, lowpass: Tensor) -> Tensor:
        return 2**0.5 * torch.stack([lowpass[..., ::2, ::2], lowpass[..., 1::2, 1::2]], -3)

    def public_parts(self, band: Tensor) -> Tensor:
        return 2**0.5 * band[..., :1]

    def _standard_form(self, pyramid: Pyramid) -> Pyramid:
        pyramid = checked_tensors(pyramid, 2, complex_lowpass=False, complex_bands=False)
        if not pyramid.levels:
            return pyramid
        if pyramid.lowpass.shape[-3:-2] != (2,):
            raise ValueError(
                "lowpass must have shape (..., 2, H, W), with one plane for each tree, "
                f"got {tuple(pyramid.lowpass.shape)}"
            )
        a, b = (2**0.5 * pyramid.lowpass).unbind(-3)
        rows = [torch.stack(pair, -1).flatten(-2) for pair in ((a, 0 * a), (0 * b, b))]
        return pyramid.replace(
            lowpass=torch.stack(rows, -2).flatten(-3, -2),
            highpasses=[
                None if h is None else as_bands(pad(2**0.5 * h[..., None], (0, 1)))
                for h in pyramid.highpasses
            ],
        )


def packet(
    axes: int, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str, real: bool
) -> Packet:
    if real:
        return RealPacket(bands, qshift, extension, mode)
    return Packet(axes, bands, qshift, extension, mode)


def packet_banks(
    qshift: QShiftLike, extension: WaveletLike | None, border: Border
) -> tuple[Banks, list[tuple[str, str]]]:
    """Return the banks in `bank_after`'s order, and the labels of the arguments that chose them."""
    pair = filters.qshift(qshift)
    check_fir(pair)
    tree_a = Orthonormal(pair.h0a)
    chosen = tree_a if extension is None else first_tree(filters.wavelet(extension))
    if not isinstance(chosen, Orthonormal):
        raise ValueError(f"extension must be an FIR wavelet such as 'db5', got {extension!r}")
    banks = shifted_bank(tree_a), pair_bank(pair), pair_bank(chosen)
    labels = [("qshift", label(pair))]
    labels += [] if chosen == tree_a else [("extension", label(chosen))]
    chosen_by = (labels[0], labels[0], labels[-1])
    for bank, (name, value) in zip(banks, chosen_by, strict=True) if border == "symmetric" else ():
        if (gain := least_gain(stage_plan((bank,), border))) < _LEAST_GAIN:
            raise ValueError(
                f"mode='symmetric' cannot work with {name}={value}, which is too asymmetric: at a "
                f"mirrored border it keeps only {gain:.2g} of some signals, and the inverse would "
                "magnify noise there. Use a more symmetric filter, or mode='periodic'."
            )
    return banks, labels


def stage_plan(banks: tuple[Bank, ...], border: Border) -> str:
    """The plan of one stage with a real output for each choice of branches, last axis fastest."""
    choices = itertools.product((LOW, HIGH), repeat=len(banks))
    subbands = tuple([Subband(branches, k) for k, branches in enumerate(choices, start=1)])
    outputs = tuple([subband.target for subband in subbands])
    return Plan((Stage(0, banks, subbands, border),), outputs, (0,) * len(outputs), True).text


@cached_for_compiler
def _describe(
    axes: int, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
) -> tuple[str, Plans, Plans, int]:
    """Return the transform's origin, its plans, its plans along one axis, and M."""
    bands, border = checked_integer(bands, "bands"), checked_mode(mode)
    if bands not in (4, 8, 16):
        raise ValueError(f"bands must be 4, 8 or 16, got {bands}; for 2, use DTCWT")
    banks, labels = packet_banks(qshift, extension, border)
    plans, line_plans = [
        (_level(n, bands, True, banks, border), _level(n, bands, False, banks, border))
        for n in (axes, 1)
    ]
    stated_mode = None if border == "periodic" else border
    origin = Spec("PacketDTCWT", axes, (("bands", str(bands)), *labels), stated_mode).origin
    return origin, plans, line_plans, bands


def _level(axes: int, bands: int, is_first: bool, banks: Banks, border: Border) -> str:
    """Return the plan of one level: log2(bands) two-band splits in depth."""
    depth = bands.bit_length() - 1
    slot_of = {band: slot for slot, band in enumerate(_layout(axes, bands))}
    stages, numbers = [], itertools.count(3)
    waiting: list[tuple[int, tuple[Path, ...]]] = [(0, ((),) * axes)]
    while waiting:
        source, paths = waiting.pop()
        subbands = []
        for branches in itertools.product((LOW, HIGH), repeat=axes):
            longer = tuple((*path, branch) for path, branch in zip(paths, branches, strict=True))
            ranks = [frequency_rank(path) for path in longer]
            if len(longer[0]) < depth:
                subbands.append(Subband(branches, next(numbers)))
                waiting.append((subbands[-1].target, longer))
            elif any(ranks):
                slots = tuple(slot_of[tuple(zip(ranks, s, strict=True))] for s in sides(axes))
                subbands.append(Subband(branches, 2, slots))
            else:
                subbands.append(Subband(branches, 1))
        along_axes = tuple([banks[bank_after(path, is_first)] for path in paths])
        stages.append(Stage(source, along_axes, tuple(subbands), border))
    return Plan(tuple(stages), (1, 2), (0, len(slot_of)), repeat_padding=True).text


@cached_for_compiler
def _layout(axes: int, bands: int) -> tuple[BandKey, ...]:
    """Return the keys of a level's bands, in rising frequency and then in rising angle."""
    ranks = list(itertools.product(range(bands), repeat=axes))[1:]
    keys = [tuple(zip(rank, signs, strict=True)) for rank in ranks for signs in sides(axes)]
    keys.sort(key=lambda key: (sum((2 * k + 1) ** 2 for k, _ in key), orientation(key)))
    return tuple(keys)
