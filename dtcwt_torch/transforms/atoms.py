"""The wavelets that a layer takes inner products with."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._torch import Shape
from ..backends.choice import own_work
from .arguments import check_values, checked_levels
from .base import Transform

_NOISE_COEFFICIENTS, _MOST_SAMPLES = 16, 2**18
# Of all the atoms that one call finds. In float64 they then take 2 GB.
_MOST_VALUES = 2**28


def noise_gains(transform: Transform, levels: int) -> Tensor:
    """The norms of the atoms. They soon settle, so very deep levels repeat the last."""
    if (known := transform.known_noise_gains(levels)) is not None:
        return known
    rows: list[Tensor] = []
    for level in range(1, levels + 1):
        samples = math.prod(size_for(transform, level, _NOISE_COEFFICIENTS))
        is_too_large = level > 1 and 2 * transform.bands * samples > _MOST_VALUES // 4
        if is_too_large or (level > 2 and samples > _MOST_SAMPLES):
            rows.append(rows[-1])
        else:
            rows.append(atoms(transform, level, _NOISE_COEFFICIENTS).flatten(1).norm(dim=1))
    if not rows:
        return torch.empty(0, transform.bands, dtype=torch.float64, device="cpu")
    return torch.stack(rows)


def size_for(transform: Transform, level: int, coefficients: int) -> Shape:
    """Of a signal with this many coefficients along each axis, and room for a whole wavelet."""
    return (max(coefficients, transform.span + 2) * transform.sizes.stride(level),) * transform.axes


def atoms(
    transform: Transform, level: int, coefficients: int, chosen: Sequence[int] | None = None
) -> Tensor:
    """The `a` of `sum(a * x)` for the middle coefficient of each band, as (bands, *size), float64.

    The size is `size_for` so many coefficients. `chosen` names some of the bands.
    """
    transform, level = transform.fixed(), checked_levels(level, least=1)
    size, chosen = size_for(transform, level, coefficients), list(chosen or range(transform.bands))
    check_values(2 * len(chosen) * math.prod(size), f"the wavelets of level {level}", _MOST_VALUES)
    with torch.inference_mode(False), torch.enable_grad(), own_work():
        x = torch.zeros(size, dtype=torch.float64, requires_grad=True)
        bands = transform.forward(x, level, range(1, level), False).highpasses[-1]
        assert bands is not None
        middle = bands.reshape(transform.bands, *bands.shape[-transform.axes :])
        for _ in range(transform.axes):
            middle = middle[..., middle.shape[-1] // 2]
        middle = middle[chosen]
        parts = torch.view_as_real(middle).flatten() if middle.is_complex() else middle
        found = torch.stack([torch.autograd.grad(part, x, retain_graph=True)[0] for part in parts])
    return torch.complex(found[::2], found[1::2]) if middle.is_complex() else found
