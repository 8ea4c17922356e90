"""Fits an affine motion, or a smooth one, to the evidence of the phases. Both are in pixels."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .phases import Evidence

# Neighbours that differ by less than this many pixels are smoothed, and by more are an edge.
_EDGE = 0.1
_SWEEPS, _MOMENTUM = 12, 0.7
_DAMPING = 1e-3


def affine_fit(evidence: Evidence, centres: Tensor) -> Tensor:
    """Return the least-squares affine motion, (N, 2, 3), of (x, y, 1) with x and y in -1 to 1."""
    basis = pad(centres, (0, 0, 0, 0, 0, 1), value=1.0).flatten(1)
    moments = evidence.matrix.flatten(2) @ (basis[:, None] * basis).flatten(0, 1).T
    xx, xy, yy = moments.unflatten(2, (3, 3)).unbind(1)
    normal = torch.cat([torch.cat([xx, xy], 2), torch.cat([xy, yy], 2)], 1)
    # Damping keeps motion that the evidence does not determine, as along a stripe, near 0.
    damping = 1e-5 * normal.diagonal(0, 1, 2).mean(1) + _DAMPING
    normal = normal + torch.diag_embed(damping[:, None].expand(-1, 6))
    target = (evidence.vector.flatten(2) @ basis.T).flatten(1)
    return torch.linalg.solve_ex(normal, target[..., None])[0].view(-1, 2, 3)


def affine_field(affine: Tensor, centres: Tensor) -> Tensor:
    """Evaluate an affine motion (N, 2, 3) at the cells' centres, giving (N, 2, h, w)."""
    by_x, by_y, shift = affine[..., None, None].unbind(2)
    return by_x * centres[0] + by_y * centres[1] + shift


def smooth_fit(evidence: Evidence, start: Tensor, centres: Tensor, smoothness: float) -> Tensor:
    """Take a step from `start` towards a motion that fits the evidence and is smooth.

    The penalty is the total variation of the motion less its affine part, so a blank region turns
    and zooms with the rest. The solver is Jacobi's iteration, with momentum.
    """
    affine = affine_field(affine_fit(evidence, centres), centres)
    u, target = start - affine, evidence.vector - evidence.times(affine)
    across, down = (
        smoothness * (u.diff(dim=axis).square().sum(1, keepdim=True) + _EDGE**2).rsqrt()
        for axis in (3, 2)
    )
    left, right = pad(across, (1, 0)), pad(across, (0, 1))
    above, below = pad(down, (0, 0, 1, 0)), pad(down, (0, 0, 0, 1))
    xx, xy, yy = evidence.matrix.split(1, 1)
    total = left + right + above + below
    # As a sum of terms that are not negative, the determinant cannot round to 0.
    determinant = (xx * yy - xy * xy).relu() + total * (xx + yy + total)
    inverse = torch.cat([yy + total, -xy, xx + total], 1) / determinant
    of_x, of_y, before = inverse[:, :2], inverse[:, 1:], u
    for _ in range(_SWEEPS):
        around = pad(u, (1, 1, 1, 1))
        pull = torch.addcmul(target, left, around[..., 1:-1, :-2])
        pull = torch.addcmul(pull, right, around[..., 1:-1, 2:])
        pull = torch.addcmul(pull, above, around[..., :-2, 1:-1])
        pull = torch.addcmul(pull, below, around[..., 2:, 1:-1])
        solved = torch.addcmul(of_x * pull[:, :1], of_y, pull[:, 1:])
        before, u = u, torch.lerp(solved, before, -_MOMENTUM)
    return u + affine
