"""What must be done differently, or worked around, in some releases of torch."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from .compiling import mark_constant
from .modes import RECORDING, Mode, current_mode
from .private import RELEASE


def can_record_real_ifft() -> bool:
    """ONNX has none, and torch 2.6 cannot compile one at a dynamic size."""
    return (
        not torch.compiler.is_compiling() if RELEASE < (2, 7) else current_mode() is not Mode.EXPORT
    )


def compiler_loses_repeated_indices(x: Tensor) -> bool:
    """On one CPU thread, torch 2.6's Inductor overwrites where `index_add` should add.

    An export must hold only torch's own operators, so nothing can be done for it.
    """
    return (
        RELEASE < (2, 7) and x.device.type == "cpu" and current_mode() in (Mode.COMPILE, Mode.GRAPH)
    )


def can_pin_during_a_capture() -> bool:
    """Earlier allocators of pinned memory query CUDA events, which a graph's capture forbids.

    From the same release on, a capture refuses a copy from memory that is not pinned.
    """
    return RELEASE >= (2, 11)


def view_as_real(z: Tensor) -> Tensor:
    """Older releases refuse a gradient with an odd stride along an axis of 1. A view resets it."""
    parts = torch.view_as_real(z)
    if parts.requires_grad and parts.numel() == 0:
        return _with_usual_strides(parts)
    return parts.view(parts.shape) if RELEASE < (2, 13) and parts.requires_grad else parts


def view_as_complex(parts: Tensor) -> Tensor:
    if parts.numel() == 0:
        return torch.view_as_complex(_with_usual_strides(parts))
    if RELEASE < (2, 13) and current_mode() is Mode.EAGER and 1 in parts.shape:
        parts = _with_usual_strides(parts)  # They refuse an odd stride even along an axis of 1.
    return torch.view_as_complex(parts)


def _with_usual_strides(empty: Tensor) -> Tensor:
    """An empty tensor, or its gradient, counts as contiguous with strides that are not."""
    return empty.flatten().view(empty.shape)


def conv2d_without_tf32(
    x: Tensor, weight: Tensor, stride: tuple[int, int], padding: tuple[int, int]
) -> Tensor:
    """Unlike a change to the global flag, this leaves other threads alone."""
    if RELEASE < (2, 13) and (x.is_meta or current_mode() in RECORDING):
        # The private function then needs real values and sizes.
        return torch.conv2d(x, weight, None, stride, padding)
    cudnn = torch.backends.cudnn
    deterministic = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
    flags = (cudnn.benchmark, deterministic, cudnn.enabled, False)
    return torch._convolution(x, weight, None, stride, padding, (1, 1), False, (0, 0), 1, *flags)


@contextlib.contextmanager
def exact_onednn() -> Iterator[None]:
    """Keeps oneDNN's convolutions in float32. Older releases have no setting that lowers them."""
    settings = getattr(torch.backends.mkldnn, "conv", None)
    if settings is None or (chosen := settings.fp32_precision) in ("none", "ieee"):
        yield
        return
    settings.fp32_precision = "ieee"
    try:
        yield
    finally:
        # The getter reports an inherited value as if it had been set here.
        settings.fp32_precision = "none"
        if settings.fp32_precision != chosen:
            settings.fp32_precision = chosen


@mark_constant
def matmul_is_reduced(device_type: str) -> bool:
    """Whether a product of float32 matrices may round them to TF32 or bfloat16."""
    if RELEASE < (2, 9):
        return torch.get_float32_matmul_precision() != "highest"
    settings = torch.backends.cuda if device_type == "cuda" else torch.backends.mkldnn
    return settings.matmul.fp32_precision not in ("none", "ieee")


def sharded_like(whole: Tensor, sharded: Any) -> Tensor:
    """A tensor that every rank has, placed as a DTensor is. After 2.6, no rank need send it."""
    from torch.distributed.tensor import distribute_tensor

    options: dict[str, Any] = {"src_data_rank": None} if RELEASE >= (2, 7) else {}
    return distribute_tensor(whole, sharded.device_mesh, sharded.placements, **options)
