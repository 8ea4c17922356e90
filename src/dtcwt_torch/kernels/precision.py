"""Keeps autocast, TF32 and oneDNN's reduced precisions away from the filters."""

import contextlib
from collections.abc import Iterator

import torch
from torch import Tensor

from .tracing import tracing


def exact_conv2d(
    x: Tensor, weight: Tensor, stride: tuple[int, int], padding: tuple[int, int]
) -> Tensor:
    """conv2d in the full precision of its arguments."""
    with without_autocast(x.device):
        if tracing():
            return torch.conv2d(x, weight, None, stride, padding)
        cudnn = torch.backends.cudnn
        deterministic = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
        flags = (cudnn.benchmark, deterministic, cudnn.enabled)
        with _exact_onednn(x.device):
            # Unlike conv2d, this takes allow_tf32 for one call, and other threads keep theirs.
            return torch._convolution(
                x, weight, None, stride, padding, (1, 1), False, (0, 0), 1, *flags, False
            )


def widened(x: Tensor) -> Tensor:
    """x in the precision that it is transformed in."""
    return x if x.dtype in (torch.float32, torch.float64) else x.float()


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[object]:
    if device.type != "meta" and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


@contextlib.contextmanager
def _exact_onednn(device: torch.device) -> Iterator[None]:
    settings = torch.backends.mkldnn.conv  # type: ignore[attr-defined]
    chosen = settings.fp32_precision
    if device.type != "cpu" or chosen in ("none", "ieee"):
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
