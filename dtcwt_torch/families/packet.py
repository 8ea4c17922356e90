"""The M-band transform of Bayram and Selesnick, as a tree of two-band stages."""

import itertools

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import filters
from .._cache import static
from ..filters import Orthonormal
from ..filters._named import QShiftLike, WaveletLike, label
from ..plans.plan import Bank, Plan, Stage, Subband
from ..plans.sizes import Sizes
from ..plans.spec import Spec, origin_with
from ..plans.subbands import HIGH, LOW, BandKey, frequency_rank, orientation, sides
from ..transforms.arguments import checked_integer, checked_mode
from ..transforms.coefficients import checked_tensors
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_bands
from .fir import FirTransform, PlanPairs, check_fir, first_tree, pair_bank, shifted_bank

Path = tuple[int, ...]


class Packet(FirTransform):
    def __init__(
        self, axes: int, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
    ) -> None:
        self.axes = axes
        self.origin, self.plans, ratio = _describe(axes, bands, qshift, extension, mode)
        self.sizes = Sizes(ratio, ratio)
        self.bands = (ratio**axes - 1) * 2 ** (axes - 1)


class RealPacket(Packet):
    """Equation 13 of the paper: of the four trees in 2D, the two that agree along both axes."""

    real = has_tree_axis = True

    def __init__(
        self, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
    ) -> None:
        super().__init__(2, bands, qshift, extension, mode)
        self.origin = origin_with(self.origin, "is_real", True)

    def _given_band(self, band: Tensor) -> Tensor:
        return 2**0.5 * band[..., 0]

    def _given_lowpass(self, lowpass: Tensor) -> Tensor:
        return 2**0.5 * torch.stack([lowpass[..., ::2, ::2], lowpass[..., 1::2, 1::2]], -3)

    def own(self, band: Tensor) -> Tensor:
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


@static
def _describe(
    axes: int, bands: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
) -> tuple[str, PlanPairs, int]:
    bands, pair = checked_integer(bands, "bands"), filters.qshift(qshift)
    if bands not in (4, 8, 16):
        raise ValueError(f"bands must be 4, 8 or 16, got {bands}; for 2, use DTCWT")
    if checked_mode(mode) != "periodic":
        raise ValueError(
            "mode='symmetric' cannot work in a packet transform: mirroring a border swaps the "
            "trees, so it reconstructs only if each tree's filters are the other's reversed, and a "
            "packet splits its details with the same filter in both. Use mode='periodic'."
        )
    check_fir(pair)
    tree_a = Orthonormal(pair.h0a)
    chosen = tree_a if extension is None else first_tree(filters.wavelet(extension))
    if not isinstance(chosen, Orthonormal):
        raise ValueError(f"extension must be an FIR wavelet such as 'db5', got {extension!r}")
    banks = shifted_bank(tree_a), pair_bank(pair), pair_bank(chosen)
    plans = _level(axes, bands, True, *banks), _level(axes, bands, False, *banks)
    labels = [("bands", str(bands)), ("qshift", label(pair))]
    labels += [] if chosen == tree_a else [("extension", label(chosen))]
    return Spec("PacketDTCWT", axes, tuple(labels)).origin, (plans, plans), bands


def _level(axes: int, bands: int, is_first: bool, shifted: Bank, hilbert: Bank, same: Bank) -> str:
    depth = bands.bit_length() - 1
    slot_of = {band: slot for slot, band in enumerate(_layout(axes, bands))}

    def bank_after(path: Path) -> Bank:
        if is_first and not path:
            return shifted
        # Once a highpass has made the trees a Hilbert pair, only equal filters keep them so.
        # The first level's highpass does not count: it leaves them one sample apart.
        return same if HIGH in path[is_first:] else hilbert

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
        stages.append(Stage(source, tuple(map(bank_after, paths)), tuple(subbands), "periodic"))
    return Plan(tuple(stages), (1, 2), (0, len(slot_of)), repeat_padding=True).text


@static
def _layout(axes: int, bands: int) -> tuple[BandKey, ...]:
    """In rising frequency, and then in rising angle."""
    ranks = list(itertools.product(range(bands), repeat=axes))[1:]
    keys = [tuple(zip(rank, signs, strict=True)) for rank in ranks for signs in sides(axes)]
    keys.sort(key=lambda key: (sum((2 * k + 1) ** 2 for k, _ in key), orientation(key)))
    return tuple(keys)
