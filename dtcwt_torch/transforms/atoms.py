"""The wavelets that a layer takes inner products with."""

import torch
from torch import Tensor

from ..backends.choice import own_work
from .arguments import checked_levels
from .base import Transform

_NOISE_COEFFICIENTS, _MOST_SAMPLES = 16, 2**18


def noise_gains(transform: Transform, levels: int) -> Tensor:
    """The norms of the atoms. They soon settle, so very deep levels repeat the last."""
    if (known := transform.known_noise_gains(levels)) is not None:
        return known
    rows: list[Tensor] = []
    for level in range(1, levels + 1):
        samples = (_NOISE_COEFFICIENTS * transform.sizes.stride(level)) ** transform.axes
        if level > 2 and samples > _MOST_SAMPLES:
            rows.append(rows[-1])
        else:
            rows.append(atoms(transform, level, _NOISE_COEFFICIENTS).flatten(1).norm(dim=1))
    if not rows:
        return torch.empty(0, transform.bands, dtype=torch.float64, device="cpu")
    return torch.stack(rows)


def atoms(transform: Transform, level: int, coefficients: int) -> Tensor:
    """The `a` of `sum(a * x)` for the middle coefficient of each band, as (bands, *size), float64.

    The signal is long enough for this many coefficients along each axis, and for a whole wavelet.
    """
    transform, level = transform.fixed(), checked_levels(level, least=1)
    size = (max(coefficients, transform.span + 2) * transform.sizes.stride(level),) * transform.axes
    with torch.inference_mode(False), torch.enable_grad(), own_work():
        x = torch.zeros(size, dtype=torch.float64, requires_grad=True)
        bands = transform.forward(x, level, range(1, level), False).highpasses[-1]
        assert bands is not None
        middle = bands.reshape(transform.bands, *bands.shape[-transform.axes :])
        for _ in range(transform.axes):
            middle = middle[..., middle.shape[-1] // 2]
        parts = torch.view_as_real(middle).flatten() if middle.is_complex() else middle
        found = torch.stack([torch.autograd.grad(part, x, retain_graph=True)[0] for part in parts])
    return torch.complex(found[::2], found[1::2]) if middle.is_complex() else found
