"""The wavelets that a layer takes inner products with."""

import torch
from torch import Tensor

from ..transforms.arguments import checked_levels
from ._base import ForwardLayer


def checked_layer(layer: object, axes: tuple[int, ...] = (1, 2, 3)) -> ForwardLayer:
    if not isinstance(layer, ForwardLayer) or layer._axes not in axes:
        allowed = " or ".join(f"{n}D" for n in axes)
        raise TypeError(f"expected a forward transform layer in {allowed}, got {layer!r}")
    return layer


def atoms(layer: ForwardLayer, level: int, coefficients: int) -> Tensor:
    """The `a` of `sum(a * x)` for the middle coefficient of each band, as (bands, *size), float64.

    The signal is long enough for this many coefficients along each axis.
    """
    transform, level = layer._transform(), checked_levels(level, least=1)
    size = (coefficients * transform.stride(level),) * transform.axes
    with torch.inference_mode(False), torch.enable_grad():
        x = torch.zeros(size, dtype=torch.float64, device="cpu", requires_grad=True)
        bands = transform.forward(x, level, range(1, level), False).highpasses[-1]
        assert bands is not None
        middle = bands.reshape(transform.bands, *bands.shape[-transform.axes :])
        for _ in range(transform.axes):
            middle = middle[..., coefficients // 2]
        parts = torch.view_as_real(middle).flatten() if middle.is_complex() else middle
        found = torch.stack([torch.autograd.grad(part, x, retain_graph=True)[0] for part in parts])
    return torch.complex(found[::2], found[1::2]) if middle.is_complex() else found
