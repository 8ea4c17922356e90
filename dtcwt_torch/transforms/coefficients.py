"""Checks on what users pass to an inverse transform."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from .._torch import Shape
from .._torch.modes import Mode, current_mode
from .arguments import MAX_LEVELS, checked_integer
from .pyramid import Pyramid
from .recording import as_bands, as_parts, held_to_traced_size

Coefficients = Pyramid | tuple[Tensor, Sequence[Tensor | None]]
Size = int | Sequence[int] | None
_DTYPES = ((torch.float32, torch.float64), (torch.complex64, torch.complex128))


def as_pyramid(coefficients: Coefficients, origin: str | None) -> Pyramid:
    """Return the coefficients as a Pyramid, checking its origin if both origins are known."""
    if isinstance(coefficients, Pyramid):
        pyramid = coefficients
    elif isinstance(coefficients, (tuple, list)) and len(coefficients) == 2:
        pyramid = Pyramid(*coefficients)
    else:
        raise TypeError(
            f"expected a Pyramid or a pair (lowpass, highpasses), got {type(coefficients).__name__}"
        )
    if origin is not None and pyramid.origin is not None and pyramid.origin != origin:
        raise ValueError(
            f"this pyramid was made by {pyramid.origin}, but the inverse is for {origin}. Give the "
            "inverse the same arguments, or pass pyramid.replace(origin=None) to mix them anyway."
        )
    if pyramid.levels > MAX_LEVELS:
        raise ValueError(f"highpasses may have {MAX_LEVELS} levels at most, got {pyramid.levels}")
    return pyramid


def checked_tensors(
    pyramid: Pyramid, axes: int, complex_lowpass: bool, complex_bands: bool
) -> Pyramid:
    """Check the kinds and devices of a pyramid's tensors, and return it in one precision."""
    named = {"lowpass": pyramid.lowpass}
    named.update({f"highpasses[{k}]": h for k, h in enumerate(pyramid.highpasses) if h is not None})
    double = False
    for name, tensor in named.items():
        is_complex = complex_lowpass if name == "lowpass" else complex_bands
        if not isinstance(tensor, Tensor) or not (
            tensor.is_complex() if is_complex else tensor.is_floating_point()
        ):
            found = tensor.dtype if isinstance(tensor, Tensor) else type(tensor).__name__
            raise TypeError(
                f"{name} must be a complex tensor, got {found}; torch.view_as_complex converts a "
                "last axis of real and imaginary parts"
                if is_complex
                else f"{name} must be a real floating-point tensor, got {found}"
            )
        if tensor.ndim < axes:
            raise ValueError(f"{name} must have at least {axes} axes, got {tuple(tensor.shape)}")
        if tensor.device != pyramid.lowpass.device:
            raise ValueError(
                f"{name} is on {tensor.device} and lowpass on {pyramid.lowpass.device}; "
                "move them to one device"
            )
        double = double or tensor.dtype in (torch.float64, torch.complex128)

    is_traced = current_mode() is Mode.TRACE

    def cast(tensor: Tensor, is_complex: bool) -> Tensor:
        dtype = _DTYPES[int(is_complex)][int(double)]
        tensor = tensor if tensor.dtype == dtype else tensor.to(dtype)
        if not is_traced:
            return tensor
        if is_complex:
            return as_bands(held_to_traced_size(as_parts(tensor), range(-axes - 1, -1)))
        return held_to_traced_size(tensor, range(-axes, 0))

    bands = [None if band is None else cast(band, complex_bands) for band in pyramid.highpasses]
    return Pyramid(cast(pyramid.lowpass, complex_lowpass), bands, size=pyramid.size)


def check_shapes(pyramid: Pyramid, expected: Sequence[Shape], size: Shape) -> None:
    """Raise unless the lowpass, and then each level, has its shape in `expected`."""
    for k, tensor in enumerate([pyramid.lowpass, *pyramid.highpasses]):
        if tensor is not None and tensor.shape != expected[k]:
            name = f"highpasses[{k - 1}]" if k else "lowpass"
            raise ValueError(
                f"{name} has shape {tuple(tensor.shape)}, but a signal of size {tuple(size)} at "
                f"{pyramid.levels} levels gives {tuple(expected[k])}. Keep the shapes and order "
                "that the forward transform returned, and give `size` with bare tensors."
            )


def checked_size(size: int | Sequence[int], axes: int) -> Shape:
    lengths = size if isinstance(size, Iterable) else (size,)
    result = tuple([checked_integer(length, "each length in size") for length in lengths])
    if len(result) != axes or min(result) < 1:
        raise ValueError(f"size must be {axes} positive lengths, x.shape[-{axes}:]; got {size!r}")
    return result
