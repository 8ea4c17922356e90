"""`estimate_flow`: a dense field of motion, estimated from coarse to fine."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...backends.precision import without_autocast
from ...transforms.entry import entry_point
from .fitting import smooth_fit
from .frames import Masks, checked_frames
from .phases import Pair, pairs_by_size, resized
from .warping import followed_by, half_size

_STEPS, _STEPS_AT_FULL_SIZE = 3, 2
# Each halving of the image takes away noise, so the field needs less smoothing.
_SMOOTHNESS, _SMOOTHNESS_PER_HALVING = 0.7, 0.7
# A cell tries the motions of neighbours `_REACHES` cells away, and jumps of `_JUMP` pixels. It
# takes one only if that lowers its mismatch by the margin.
_REACHES, _NEIGHBOUR_MARGIN = (6, 2), 0.05
_JUMP, _JUMP_MARGIN = 3, 0.2


@entry_point
def estimate_flow(
    first: Tensor, second: Tensor, *, initial: Tensor | None = None, mask: Masks = None
) -> Tensor:
    """Estimate each pixel's motion: `second` at `p + flow(p)` shows what `first` does at p.

    The method needs no training, ignores brightness and contrast, and is differentiable. Motion
    may reach about a tenth of the image's width across, and of its height down. It is measured in
    cells of 4 by 4 pixels.

    Args:
        first: `(N, C, H, W)`, in any units.
        second: Images of the same shape. Either may have an N of 1, as one reference for all.
        initial: A first guess, for motion beyond that reach. It is a flow or an affine map, as
            `warp` takes them.
        mask: True, or not 0, where every channel has data. It is `(H, W)` or broadcasts to
            `(N, C, H, W)`, and a pair `(for first, for second)` gives each its own. Elsewhere they
            may hold anything, even NaN, and the motion is a guess from its surroundings.

    Returns:
        `(N, 2, H, W)`: x and then y, in pixels, in float32 or float64.

    Example:
        >>> first = torch.rand(1, 1, 64, 64)
        >>> flow = estimate_flow(first, first.roll(2, -1))
        >>> [round(n) for n in flow[0, :, 32, 32].tolist()]
        [2, 0]
    """
    frames = checked_frames(first, second, initial, mask)
    both, size = frames.images, tuple(frames.images.shape[2:])
    if not len(both):
        return both[:, :1].expand(0, 2, *size)
    with without_autocast(both.device):
        flow = resized(motion_of_cells(pairs_by_size(frames)), size) * half_size(size, both)
        return flow if frames.initial is None else followed_by(flow, frames.initial)


def motion_of_cells(pairs: list[Pair]) -> Tensor:
    """Estimate the last pair's motion, (N, 2, *cells), in coordinates from -1 to 1."""
    motion = pairs[0].zeros()
    for number, pair in enumerate(pairs):
        motion, halvings = resized(motion, pair.cells), len(pairs) - 1 - number
        if halvings >= 2:
            motion = _best_candidate(pair, motion, _jump_candidates(pair, motion), _JUMP_MARGIN)
        for reach in _REACHES if number and halvings else ():
            motion = _best_candidate(
                pair, motion, _neighbour_candidates(motion, reach), _NEIGHBOUR_MARGIN
            )
        smoothness = _SMOOTHNESS * _SMOOTHNESS_PER_HALVING**halvings
        for _ in range(_STEPS if halvings else _STEPS_AT_FULL_SIZE):
            start = motion * pair.unit
            motion = smooth_fit(pair.evidence(motion), start, pair.centres, smoothness) / pair.unit
    return motion


def _jump_candidates(pair: Pair, motion: Tensor) -> list[Tensor]:
    """Return the motion plus a jump of `_JUMP` pixels in each of four directions.

    Phases cannot measure so large a step, and a small object is not seen at the coarser size.
    """
    along_x = pad(motion.new_full((1, 1, 1), _JUMP), (0, 0, 0, 0, 0, 1))
    return [
        motion + jump / pair.unit for jump in (along_x, -along_x, along_x.flip(0), -along_x.flip(0))
    ]


def _neighbour_candidates(motion: Tensor, reach: int) -> list[Tensor]:
    """Return the motions of the four cells `reach` away, since coarser sizes blur moving edges."""
    height, width = motion.shape[2:]
    around = pad(motion, (reach,) * 4, "replicate")
    corners = ((0, reach), (2 * reach, reach), (reach, 0), (reach, 2 * reach))
    return [around[..., y : y + height, x : x + width] for y, x in corners]


def _best_candidate(pair: Pair, motion: Tensor, others: list[Tensor], margin: float) -> Tensor:
    """Return each cell's motion, or the best of `others` where that matches better by `margin`."""
    own, *mismatches = pair.mismatches([motion, *others]).unbind()
    least = own - margin
    for other, mismatch in zip(others, mismatches, strict=True):
        motion, least = torch.where(mismatch < least, other, motion), least.minimum(mismatch)
    return motion
