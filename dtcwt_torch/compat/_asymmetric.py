"""A mirrored border around a first level whose taps are not symmetric.

A plan can mirror its border only if its trees mirror each other. So this level has a zero border,
and runs on arrays that have been mirrored further than its filters reach.
"""

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..backends.constants import cached_tensors
from ..families.fir import Plans
from ..ops.common.indexing import mirrored, selected
from ..plans.plan import parsed
from ..transforms.base import Bands
from ._filters import Compatible


def transform_for(plans: Plans, mode: str) -> Compatible:
    return (
        Asymmetric(plans)
        if mode == "symmetric" and _has_zero_border(plans[0])
        else Compatible(plans)
    )


class Asymmetric(Compatible):
    """The transform that mirrors level 1's input itself, and crops its results."""

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        if first > 0:
            return super()._analyse(x, first, wanted)
        margin = _margin(self.plans[0][0])
        lowpass, bands = super()._analyse(_mirrored_image(x, 2 * margin), 0, wanted[:1])
        lowpass = _cropped(lowpass, 2 * margin, (2, 3))
        bands = [_cropped(band, margin, (3, 4)) for band in bands]
        if len(wanted) == 1:
            return lowpass, bands
        lowpass, later = super()._analyse(lowpass, 1, wanted[1:])
        return lowpass, [*bands, *later]

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        if len(bands) > 1:
            lowpass = super()._synthesise(lowpass, bands[1:], 1, self.sizes.lowpass(size, 1))
        margin = _margin(self.plans[1][0])
        lowpass = _mirrored_image(lowpass, 2 * margin)
        finest = None if bands[0] is None else _mirrored_bands(bands[0], margin)
        whole = super()._synthesise(lowpass, [finest], 0, tuple([n + 4 * margin for n in size]))
        return _cropped(whole, 2 * margin, (2, 3))


@cached_for_compiler
def _has_zero_border(plan: str) -> bool:
    return parsed(plan).stages[0].border == "zero"


@cached_for_compiler
def _margin(plan: str) -> int:
    """Return how far the plan's filters reach, in coefficients."""
    return parsed(plan).stages[0].banks[0].width // 4 + 1


def _mirrored_image(x: Tensor, margin: int) -> Tensor:
    """Add a mirrored margin to images, after repeating the last sample of an odd size."""
    for dim in (2, 3):
        size = x.shape[dim]
        even = size + size % 2
        position = torch.arange(-margin, even + margin, device=x.device)
        x = selected(x, dim, mirrored(position, even).clamp(max=size - 1))
    return x


def _mirrored_bands(bands: Tensor, margin: int) -> Tensor:
    """Add to bands (N, C, 6, H, W, 2) the margin that a mirrored image would give.

    Mirroring swaps the trees. That swaps each band with the one of opposite angle, and each real
    part with its imaginary part.
    """
    signs = _mirror_signs(bands.dtype, bands.device)
    for dim in (3, 4):
        size, image = bands.shape[dim], bands.flip(2, dim, 5)
        period = torch.cat([bands, image * signs if dim == 3 else image], dim)
        position = torch.arange(-margin, size + margin, device=bands.device)
        bands = selected(period, dim, position % (2 * size))
    return bands


@cached_tensors
def _mirror_signs(dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return the signs for flipping H: three bands become j times their opposites, three -j."""
    return torch.tensor([[-1, 1]] * 3 + [[1, -1]] * 3, dtype=dtype, device=device).view(6, 1, 1, 2)


def _cropped(x: Tensor, margin: int, dims: tuple[int, int]) -> Tensor:
    for dim in dims:
        x = x.narrow(dim, margin, x.shape[dim] - 2 * margin)
    return x.clone(memory_format=torch.contiguous_format)
