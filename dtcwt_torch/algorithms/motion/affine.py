"""`estimate_affine`: one affine map for the motion of the whole image."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...backends.precision import without_autocast
from ...transforms.entry import entry_point
from .fitting import affine_field, affine_fit
from .flow import motion_of_cells
from .frames import Masks, checked_frames
from .phases import Evidence, Pair, pairs_by_size
from .warping import half_size, pixels

# How far, in pixels, a cell's own motion may be from the map and still count, in each round.
_TOLERANCES = (4, 2, 2, 1, 1)
_BLOCKS = 4
_STEPS = 3


@entry_point
def estimate_affine(
    first: Tensor, second: Tensor, *, initial: Tensor | None = None, mask: Masks = None
) -> Tensor:
    """Estimate the affine map from a pixel's `(x, y, 1)` in `first` to its `(x, y)` in `second`.

    The map follows the larger part of the image, and ignores what moves differently. The arguments
    are those of `estimate_flow`.

    Returns:
        `(N, 2, 3)`, in float32 or float64. The top left pixel is at (0, 0).

    Example:
        >>> first = torch.rand(1, 1, 64, 64)
        >>> estimate_affine(first, first.roll(2, -1)).round().int().tolist()
        [[[1, 0, 2], [0, 1, 0]]]
    """
    frames = checked_frames(first, second, initial, mask, is_affine=True)
    both = frames.images
    if not len(both):
        return both[:, :1, :1, :1].flatten(2).expand(0, 2, 3)
    with without_autocast(both.device):
        pairs = pairs_by_size(frames)
        pair = pairs[-1]
        affine, weights = _robust_fit(pair, motion_of_cells(pairs))
        # That fit was to a smoothed field, so refine it on the phases themselves.
        for _ in range(_STEPS):
            matrix, vector = pair.evidence(affine_field(affine, pair.centres) / pair.unit)
            affine = affine_fit(Evidence(matrix * weights, vector * weights), pair.centres)
        affine = _in_pixels(affine / pair.unit[..., 0], tuple(both.shape[2:]))
        if frames.initial is None:
            return affine
        linear, shift = frames.initial.split([2, 1], 2)
        return linear @ affine + pad(shift, (2, 0))


def _robust_fit(pair: Pair, motion: Tensor) -> tuple[Tensor, Tensor]:
    """Return the affine motion that most cells share, and each cell's weight as an inlier.

    A fit that starts from every cell can settle between two motions. So one fit starts from each
    block of the image, and the one with the most votes is kept.
    """
    blocks, images = _blocks(pair.cells, motion), len(motion)
    own, matrix = motion * pair.unit, pair.evidence(motion).matrix
    # Each cell that has any detail gets one vote.
    matrix = matrix / (matrix[:, :1] + matrix[:, 2:] + 1)
    own, matrix = [x.repeat_interleave(len(blocks), 0) for x in (own, matrix)]
    vector = Evidence(matrix, own).times(own)
    weights = blocks.repeat(images, 1, 1, 1)
    for tolerance in _TOLERANCES:
        affine = affine_fit(Evidence(matrix * weights, vector * weights), pair.centres)
        misses = (own - affine_field(affine, pair.centres)).square().sum(1, keepdim=True)
        weights = (1 + misses / tolerance**2) ** -2
    support = (weights * matrix[:, ::2]).sum((1, 2, 3)).view(images, -1)
    best = support.argmax(1) + len(blocks) * torch.arange(images, device=motion.device)
    return affine[best], weights[best]


def _blocks(cells: tuple[int, ...], like: Tensor) -> Tensor:
    """Return masks (blocks, 1, *cells) that are 1 in the cells of each block, and 0 elsewhere."""
    x, y = pixels(cells, like)
    number = y * _BLOCKS // cells[0] * _BLOCKS + x * _BLOCKS // cells[1]
    numbers = torch.arange(_BLOCKS**2, device=like.device).view(-1, 1, 1, 1)
    return (number == numbers).to(like.dtype)


def _in_pixels(motion: Tensor, size: tuple[int, ...]) -> Tensor:
    """Convert an affine motion in coordinates from -1 to 1 to an affine map in pixels."""
    unit = half_size(size, motion).flatten()
    linear = motion[..., :2] * unit[:, None] / unit
    shift = motion[..., 2] * unit - (linear * (unit - 0.5)).sum(-1)
    identity = torch.eye(2, dtype=motion.dtype, device=motion.device)
    return torch.cat([linear + identity, shift[..., None]], -1)
