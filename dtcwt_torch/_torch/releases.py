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
    """Whether a graph may hold `irfft`. ONNX has none, and 2.6 fails on it at dynamic sizes."""
    return (
        not torch.compiler.is_compiling() if RELEASE < (2, 7) else current_mode() is not Mode.EXPORT
    )


def compiler_loses_repeated_indices(x: Tensor) -> bool:
    """Whether the compiler may get `index_add` on x wrong when an index repeats.

    On one CPU thread, torch 2.6's Inductor overwrites where it should add. An export must hold only
    torch's own operators, so nothing can be done for it.
    """
    return (
        RELEASE < (2, 7) and x.device.type == "cpu" and current_mode() in (Mode.COMPILE, Mode.GRAPH)
    )


def can_pin_during_a_capture() -> bool:
    """Whether pinned memory can be allocated while a CUDA graph is being captured.

    Before 2.11 the allocator queries CUDA events, which a capture forbids. From 2.11 on, a capture
    refuses a copy from memory that is not pinned.
    """
    return RELEASE >= (2, 11)


def view_as_real(z: Tensor) -> Tensor:
    """`torch.view_as_real`, with a backward pass that takes empty or oddly strided gradients.

    Older releases refuse a gradient with an odd stride along an axis of size 1. A view resets it.
    """
    parts = torch.view_as_real(z)
    if parts.requires_grad and parts.numel() == 0:
        return _with_usual_strides(parts)
    return parts.view(parts.shape) if RELEASE < (2, 13) and parts.requires_grad else parts


def view_as_complex(parts: Tensor) -> Tensor:
    """`torch.view_as_complex`, which also takes any stride that does not affect the layout."""
    if parts.numel() == 0:
        return torch.view_as_complex(_with_usual_strides(parts))
    if RELEASE < (2, 13) and current_mode() is Mode.EAGER and 1 in parts.shape:
        # These releases refuse an odd stride even along an axis of size 1.
        parts = _with_usual_strides(parts)
    return torch.view_as_complex(parts)


def _with_usual_strides(x: Tensor) -> Tensor:
    """Reset the strides of a tensor and of its gradient to the usual contiguous ones.

    An empty tensor, or an axis of size 1, counts as contiguous whatever its strides.
    """
    return x.flatten().view(x.shape)


def conv2d_without_tf32(
    x: Tensor, weight: Tensor, stride: tuple[int, int], padding: tuple[int, int]
) -> Tensor:
    """Convolve with TF32 off. Unlike changing the global flag, this leaves other threads alone."""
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
    """Distribute a tensor that every rank has, with the placements of the DTensor `sharded`.

    After torch 2.6, no rank needs to send it.
    """
    from torch.distributed.tensor import distribute_tensor

    options: dict[str, Any] = {"src_data_rank": None} if RELEASE >= (2, 7) else {}
    return distribute_tensor(whole, sharded.device_mesh, sharded.placements, **options)
