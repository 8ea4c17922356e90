"""Keeps autocast, TF32 and oneDNN's reduced precisions away from the filters."""

import contextlib

import torch
from torch import Tensor

from .._torch.compiling import mark_constant
from .._torch.modes import RECORDING, Mode, current_mode
from .._torch.releases import conv2d_without_tf32, exact_onednn, matmul_is_reduced

WITHOUT_FLOAT64 = ("mps",)


def exact_conv2d(
    x: Tensor, weight: Tensor, stride: tuple[int, int], padding: tuple[int, int]
) -> Tensor:
    """conv2d in the full precision of its arguments."""
    with without_autocast(x.device):
        if current_mode() is Mode.TRACE:
            # The older ONNX exporter must see the size of a learned kernel.
            weight = weight.reshape([int(n) for n in weight.shape])
        if current_mode() in RECORDING:
            return torch.conv2d(x, weight, None, stride, padding)
        with exact_onednn() if x.is_cpu else contextlib.nullcontext():
            return conv2d_without_tf32(x, weight, stride, padding)


def widened(x: Tensor) -> Tensor:
    """Return x in the precision that it is transformed in: float64 stays, all else is float32."""
    return x if x.dtype in (torch.float32, torch.float64) else x.float()


def precision_of(dtype: torch.dtype) -> torch.dtype:
    """Return the dtype that `widened` gives a tensor of this dtype."""
    return dtype if dtype == torch.float64 else torch.float32


def least_magnitude(dtype: torch.dtype) -> float:
    """Return the magnitude below which a coefficient counts as zero.

    The threshold keeps the magnitude's second derivative, 1 / |z|, finite.
    """
    return 2.0**-960 if dtype == torch.float64 else 2.0**-100


def finest_precision(device: torch.device) -> torch.dtype:
    return torch.float64 if _has_float64(device.type, device.index) else torch.float32


@mark_constant
def _has_float64(kind: str, index: int | None) -> bool:
    if kind == "xpu":  # Intel's Arc and integrated GPUs may lack it.
        return torch.xpu.get_device_properties(index).has_fp64
    return kind not in WITHOUT_FLOAT64


def exact_matmul(a: Tensor, b: Tensor) -> Tensor:
    """Return a @ b in its dtype's full precision, gradients too, despite TF32 and the like."""
    with without_autocast(b.device):
        if (
            b.dtype == torch.float32
            and current_mode() is not Mode.EXPORT
            and matmul_is_reduced(b.device.type)
        ):
            precision = finest_precision(b.device)
            return (a.to(precision) @ b.to(precision)).float()
        return a @ b


def with_precision(kind: torch.dtype, precision: torch.dtype) -> torch.dtype:
    """Return the dtype of this precision that is real or complex as `kind` is.

    No complex result is narrower than complex64.
    """
    if kind.is_complex:
        return torch.complex128 if precision == torch.float64 else torch.complex64
    return precision


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[object]:
    if device.type != "meta" and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()
