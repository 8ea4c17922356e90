"""An upper bound on a transform's squared norm, by the Lanczos method on `adjoint(forward(x))`."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from .._torch import Shape
from ..backends.choice import own_work
from ..transforms.arguments import check_values
from ..transforms.base import Transform

# From a random start, the estimate may fall below `_LEAST_SHARE` of the true eigenvalue. The number
# of steps keeps the probability of that below `_CHANCE`.
# See Kuczynski and Wozniakowski, "Estimating the largest eigenvalue by the power and Lanczos
# algorithms with a random start".
_LEAST_SHARE, _CHANCE = 0.94, 1e-6
# This factor covers that shortfall, and any loss of norm from `_shortened`.
_SAFETY = 1.08
# With so small a residual the estimate is exact, and needs to cover only float32's rounding.
_EXACT_RESIDUAL, _SAFETY_IF_EXACT = 1e-10, 1 + 1e-5
_SAMPLES_WORTH_SHORTENING, _MOST_SAMPLES = 2**19, 2**27


def frame_bound(
    transform: Transform, size: Shape, levels: int, skips: tuple[int, ...], keep_lowpasses: bool
) -> float:
    """Return an upper bound on `|forward(x)|^2 / |x|^2` for signals of this size."""
    transform = transform.fixed()
    size = _shortened(transform, size, levels)
    check_values(math.prod(size), f"a test signal for {levels} levels", _MOST_SAMPLES)

    def gram(x: Tensor) -> Tensor:
        pyramid = transform.forward(x, levels, skips, keep_lowpasses)
        return transform.inverse(pyramid, None, adjoint=True)

    with own_work(), torch.no_grad():
        start = torch.randn(size, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
        return _largest_eigenvalue_bound(gram, start)


def _shortened(transform: Transform, size: Shape, levels: int) -> Shape:
    """Return a smaller size that has the same padding and nearly the same operator norm.

    Each axis keeps its length modulo the deepest stride, and room for the wavelets at both borders.
    """
    if math.prod(size) <= _SAMPLES_WORTH_SHORTENING:
        return size
    deepest = max(levels, 1)
    stride, reach = transform.sizes.stride(deepest), transform.band_table().reach(deepest)
    least = 4 * stride + 2 * int(reach if math.isfinite(reach) else 4 * stride)
    least = max(least, int(_SAMPLES_WORTH_SHORTENING ** (1 / len(size))))
    return tuple([min(n, least + (n - least) % stride) for n in size])


def _largest_eigenvalue_bound(matrix: Callable[[Tensor], Tensor], start: Tensor) -> float:
    """Return the Lanczos estimate of a matrix's largest eigenvalue, times a safety factor."""
    rate = math.sqrt(1 - _LEAST_SHARE)
    steps = math.ceil((math.log(1.648 * math.sqrt(start.numel()) / _CHANCE) / rate + 1) / 2)
    diagonal, subdiagonal = [], [0.0]
    vector, previous, safety = start / start.norm(), torch.zeros_like(start), _SAFETY
    for _ in range(steps):
        product = matrix(vector) - subdiagonal[-1] * previous
        diagonal.append((product * vector).sum().item())
        product -= diagonal[-1] * vector
        subdiagonal.append(product.norm().item())
        if subdiagonal[-1] <= _EXACT_RESIDUAL * max(diagonal):
            safety = _SAFETY_IF_EXACT
            break
        vector, previous = product / subdiagonal[-1], vector
    return safety * float(
        np.linalg.eigvalsh(np.diag(diagonal) + np.diag(subdiagonal[1:-1], -1))[-1]
    )
