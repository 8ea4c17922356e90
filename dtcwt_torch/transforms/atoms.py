"""The wavelets that a layer takes inner products with, measured on the layer itself."""

import math

import torch
from torch import Tensor

from ..backends.choice import own_work
from .arguments import check_values, checked_levels
from .base import Transform

# The most values in all the atoms of one call. In float64 they then take 2 GB.
_MOST_VALUES = 2**28


def atoms(transform: Transform, level: int, coefficients: int) -> Tensor:
    """Return the wavelet of each band's middle coefficient, as (bands, *size) in float64.

    A wavelet is the `a` for which the coefficient is `sum(a * x)`. The size gives `coefficients`
    coefficients along each axis, or more if a whole wavelet needs them.
    """
    transform, level = transform.fixed(), checked_levels(level, least=1)
    size = (max(coefficients, transform.span + 2) * transform.sizes.stride(level),) * transform.axes
    values = 2 * transform.bands * math.prod(size)
    check_values(values, f"the wavelets of level {level}", _MOST_VALUES)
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
