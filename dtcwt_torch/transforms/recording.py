"""What torch.jit.trace and torch.export need in order to record a transform rightly.

Padding depends on the size, and both keep only the steps that their example took.
"""

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from .._torch import private, releases, symbolic
from .._torch.modes import Mode, current_mode


def held_to_traced_size(x: Tensor, axes: Sequence[int]) -> Tensor:
    """Return x, by way of steps that make a traced model raise if these axes change size."""
    if current_mode() is Mode.TRACE:
        for axis in axes:
            x = _a_trace_takes_one_size_only(x, axis)
    return x


def _a_trace_takes_one_size_only(x: Tensor, axis: int) -> Tensor:
    """Record a split that fails at any other size. TorchScript's error shows this name.

    The empty second part keeps an optimiser from dropping the split.
    """
    return x.split([int(x.shape[axis]), 0], axis)[0]


def as_bands(parts: Tensor) -> Tensor:
    """View a last axis of real and imaginary parts as complex bands."""
    bands = releases.view_as_complex(parts)
    if current_mode() is Mode.TRACE:
        bands.traced_parts = parts, private.version(bands)  # type: ignore[attr-defined]
    return bands


def as_parts(bands: Tensor) -> Tensor:
    """View complex bands with a last axis of real and imaginary parts, undoing `as_bands`.

    A trace skips both conversions, since the older ONNX exporter has no complex type.
    """
    if current_mode() is Mode.TRACE:
        parts, version = getattr(bands, "traced_parts", (None, None))
        if parts is not None and version == private.version(bands):
            return parts
    return releases.view_as_real(bands.resolve_conj())


def permuted(x: Tensor, order: Sequence[int]) -> Tensor:
    """Return `x.permute(*order)`. A trace permutes a complex tensor's real view instead."""
    if current_mode() is Mode.TRACE and x.is_complex():
        return as_bands(as_parts(x).permute(*order, len(order)))
    return x.permute(*order)


def exportable(x: Tensor, axes: int, stride: int | None) -> Tensor:
    """Return x, telling an export that `stride` divides its dynamic sizes, so no level pads.

    `stride` is None for a transform that can only be exported at a fixed size.
    """
    if current_mode() is not Mode.EXPORT or torch.compiler.is_dynamo_compiling():
        return x
    for axis in range(-axes, 0):
        size = x.shape[axis]
        if isinstance(size, torch.SymInt) and symbolic.formula_of(size).free_symbols:
            x = _exportable_along(x, axis, stride)
    return x


def _exportable_along(x: Tensor, axis: int, stride: int | None) -> Tensor:
    """Assume that `stride` divides one dynamic axis. Failing that, fix its size or raise."""
    size = x.shape[axis]
    if stride and (symbolic.formula_of(size) / stride).is_integer:
        return x
    declared = symbolic.declared_size(size)
    if stride is None:
        advice = "a frequency-domain transform samples its filters at one size, so fix that size"
    else:
        advice = (
            f"a dynamic size must be a multiple of {stride}, the transform's stride. Declare it "
            f"as {stride} * Dim(name), with an example of such a size"
        )
    example_fits = stride is not None and symbolic.example_value(size) % stride == 0
    if not (
        stride and example_fits and (declared is None or (declared / stride).expand().is_integer)
    ):
        if symbolic.must_stay_dynamic(size):
            found = f"{declared or 'dynamic'}, and {symbolic.example_value(size)} in the example"
            raise ValueError(f"cannot export axis {axis}, whose size is {found}: {advice}")
        return x.narrow(axis, 0, int(size))
    if declared is None:
        warnings.warn(f"the exported model will refuse some sizes: {advice}", stacklevel=2)
    symbolic.assume(size % stride == 0)
    # Written as a product, every later size simplifies, which makes the export many times faster.
    product = stride * (size // stride)
    # Unlike a slice, this fails in ONNX, which drops the assumption, if the two sizes differ.
    return x.split([product, 0], axis)[0]
