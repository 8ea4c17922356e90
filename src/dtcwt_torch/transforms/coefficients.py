"""Checks on what users pass to an inverse transform."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from ..kernels.plan import Shape
from .arguments import MAX_LEVELS, checked_integer
from .pyramid import Pyramid

Coefficients = Pyramid | tuple[Tensor, Sequence[Tensor | None]]
Size = int | Sequence[int] | None


def checked_pyramid(coefficients: Coefficients, size: Size, axes: int, origin: str) -> Pyramid:
    """The coefficients as a pyramid of one precision and device. Shapes are checked later."""
    if isinstance(coefficients, Pyramid):
        pyramid = coefficients
    elif isinstance(coefficients, tuple | list) and len(coefficients) == 2:
        pyramid = Pyramid(*coefficients)
    else:
        raise TypeError(
            "an inverse takes a Pyramid or a pair (lowpass, highpasses), "
            f"got {type(coefficients).__name__}"
        )
    if pyramid.origin is not None and pyramid.origin != origin:
        raise ValueError(
            f"this pyramid was made by {pyramid.origin}, but the inverse is for {origin}. Give the "
            "inverse the same arguments, or pass pyramid.replace(origin=None) to mix them anyway."
        )
    if pyramid.levels > MAX_LEVELS:
        raise ValueError(f"highpasses may have {MAX_LEVELS} levels at most, got {pyramid.levels}")

    lowpass = pyramid.lowpass
    if not isinstance(lowpass, Tensor) or not lowpass.is_floating_point():
        raise TypeError(f"lowpass must be a real floating-point tensor, got {_kind(lowpass)}")
    if lowpass.ndim < axes:
        raise ValueError(f"lowpass must have at least {axes} axes, got {tuple(lowpass.shape)}")
    double = lowpass.dtype == torch.float64
    for k, band in enumerate(pyramid.highpasses):
        if band is None:
            continue
        if not isinstance(band, Tensor) or not band.is_complex():
            raise TypeError(
                f"highpasses[{k}] must be a complex tensor or None, got {_kind(band)}; "
                "torch.view_as_complex converts a last axis of real and imaginary parts"
            )
        if band.device != lowpass.device:
            raise ValueError(
                f"highpasses[{k}] is on {band.device} and lowpass on {lowpass.device}; "
                "move them to one device"
            )
        if band.ndim < axes:
            raise ValueError(f"highpasses[{k}] must have at least {axes} axes, got {band.ndim}")
        double = double or band.dtype == torch.complex128

    real, complex_ = (
        (torch.float64, torch.complex128) if double else (torch.float32, torch.complex64)
    )
    return Pyramid(
        _cast(lowpass, real),
        [None if band is None else _cast(band, complex_) for band in pyramid.highpasses],
        size=pyramid.size if size is None else _checked_size(size, axes),
    )


def implied_size(pyramid: Pyramid, axes: int, decimation: int) -> Shape:
    """The size that needs no padding on the way to the finest coefficients present."""
    for level, band in enumerate(pyramid.highpasses, start=1):
        if band is not None:
            return tuple([max(n, 1) * decimation**level for n in band.shape[-axes:]])
    scale = decimation**pyramid.levels
    return tuple([max(n // 2, 1) * scale for n in pyramid.lowpass.shape[-axes:]])


def check_shapes(pyramid: Pyramid, expected: Sequence[Shape], size: Shape) -> None:
    """`expected` has the shape of the lowpass and then of each level."""
    for k, tensor in enumerate([pyramid.lowpass, *pyramid.highpasses]):
        if tensor is not None and tensor.shape != expected[k]:
            name = f"highpasses[{k - 1}]" if k else "lowpass"
            raise ValueError(
                f"{name} has shape {tuple(tensor.shape)}, but a signal of size {tuple(size)} at "
                f"{pyramid.levels} levels gives {tuple(expected[k])}. Keep the shapes and order "
                "that the forward transform returned, and give `size` with bare tensors."
            )


def _checked_size(size: int | Sequence[int], axes: int) -> Shape:
    lengths = size if isinstance(size, Iterable) else (size,)
    result = tuple([checked_integer(length, "each length in size") for length in lengths])
    if len(result) != axes or min(result) < 1:
        raise ValueError(f"size must be {axes} positive lengths, x.shape[-{axes}:]; got {size!r}")
    return result


def _cast(tensor: Tensor, dtype: torch.dtype) -> Tensor:
    return tensor if tensor.dtype == dtype else tensor.to(dtype)


def _kind(value: object) -> object:
    return value.dtype if isinstance(value, Tensor) else type(value).__name__
