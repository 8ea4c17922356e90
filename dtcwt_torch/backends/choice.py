"""Chooses the backend for a call."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from .._torch.private import triton_shortcoming
from ..ops.base import Kernel, suits_kernels
from ..ops.channel_mix import triton as bands
from ..ops.dwt.extension import Frame, FramedKernel
from ..ops.filterbank import reference as conv
from ..ops.filterbank.plan import Plan, Shape
from ..ops.filterbank.triton import programs as plans
from ..ops.histogram import triton as histogram
from ..ops.plan_kernels import PlanarKernel
from ..ops.scattering import cpu as native_plans
from ..ops.scattering.graph import Distance, Graph
from ..ops.scattering.triton import programs as graphs
from ..ops.shrinkage import cpu as native_bands
from ..ops.shrinkage import triton as shrinkage
from ..ops.spectral import triton as spectra
from ..ops.spectral.folding import Fold
from ..ops.undecimated import triton as dilated
from ..ops.undecimated.reference import Level
from . import native
from .triton import binaries
from .triton.program import target_of
from .triton.self_check import Target

_VARIABLE = "DTCWT_TORCH_BACKEND"
_NAMES = ("auto", "torch", "native", "triton")
_WHY_MISSING = {
    "native": "dtcwt-torch was installed without a working C++17 compiler; add one and reinstall",
    "triton": "it needs Triton 3.5 or later, and a GPU or TRITON_INTERPRET=1",
}
_chosen: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)


class Backend(Protocol):
    def analyse(self, plan: Plan, x: Tensor) -> list[Tensor]:
        """The plan's outputs: fresh, contiguous tensors."""

    def synthesise(self, plan: Plan, outputs: Sequence[Tensor], size: Shape) -> Tensor:
        """The exact adjoint of `analyse` for a signal of this size."""


class FusedKernels(NamedTuple):
    """What makes each of a backend's fused kernels.

    Attributes:
        learned: None if the backend takes no taps at run time.
        pads_graphs: Whether its graphs can pad and oversample.
    """

    graph: Callable[[Graph], Kernel]
    distance: Callable[[Distance], Kernel]
    planar: Callable[[Plan, Shape, bool], PlanarKernel]
    framed: Callable[[PlanarKernel, Frame, bool], Kernel]
    folding: Callable[[Sequence[Fold], Shape, bool, bool], Kernel]
    magnitude: Callable[[], Kernel]
    soft_threshold: Callable[[int], Kernel]
    bivariate: Callable[[int, int], Kernel]
    mixing: Callable[[int], Kernel]
    dilated: Callable[[tuple[Level, ...], int, bool, bool, bool], Kernel]
    shares: Callable[[], Kernel]
    learned: Callable[[Plan, Shape, bool], Kernel] | None
    pads_graphs: bool


_NATIVE_KERNELS = FusedKernels(
    native_plans.GraphKernel,
    native_plans.DistanceKernel,
    native_plans.PlanarKernel,
    native_plans.FramedKernel,
    native_bands.FoldingKernel,
    native_bands.MagnitudeKernel,
    native_bands.SoftThresholdKernel,
    native_bands.BivariateKernel,
    native_bands.MixingKernel,
    native_plans.DilatedKernel,
    native_bands.SharesKernel,
    native_plans.LearnedKernel,
    pads_graphs=True,
)
CHECKED_TRITON, TRITON = plans.Linear(checked=True), plans.Linear(checked=False)


@functools.cache
def _triton_kernels(target: Target) -> FusedKernels:
    return FusedKernels(
        functools.partial(graphs.GraphKernel, target),
        functools.partial(plans.DistanceKernel, target),
        functools.partial(plans.PlanarKernel, target),
        FramedKernel,
        functools.partial(spectra.FoldingKernel, target),
        functools.partial(bands.MagnitudeKernel, target),
        functools.partial(shrinkage.ShrinkageKernel, target),
        functools.partial(shrinkage.ShrinkageKernel, target),
        functools.partial(bands.MixingKernel, target),
        functools.partial(dilated.DilatedKernel, target),
        functools.partial(histogram.SharesKernel, target),
        learned=None,
        pads_graphs=False,
    )


def available_backends() -> list[str]:
    """The names of the backends that work here.

    Example:
        >>> "torch" in available_backends()
        True
    """
    triton = (binaries.interpreting() or torch.cuda.is_available()) and binaries.usable()
    return ["torch", *["native"] * bool(native.builds()), *["triton"] * triton]


@contextlib.contextmanager
def backend(name: str) -> Iterator[None]:
    """Runs this thread's transforms on one backend, whatever `DTCWT_TORCH_BACKEND` says.

    Args:
        name: "auto", "torch" (convolutions, on any device), "native" (C++, on the CPU) or "triton".

    Raises:
        RuntimeError: If that backend is not available.

    Example:
        >>> import torch, dtcwt_torch as dt
        >>> with dt.backend("torch"):
        ...     pyramid = dt.DTCWT1d()(torch.zeros(64))
    """
    token = _chosen.set(_checked(name, "the backend"))
    try:
        yield
    finally:
        _chosen.reset(token)


def choose(x: Tensor) -> Backend:
    name = _chosen.get() or _checked(os.environ.get(_VARIABLE) or "auto", _VARIABLE)
    if name == "torch" or x.is_meta:
        return conv
    if name == "auto":
        if x.is_cuda and binaries.usable(x.device):
            return CHECKED_TRITON
        return native if x.is_cpu and native.builds() else conv
    if name == "native" and x.is_cpu:
        return native
    if name == "triton" and (x.is_cuda or (x.is_cpu and binaries.interpreting())):
        if not binaries.usable(x.device):
            raise RuntimeError(f"the triton backend cannot run: {triton_shortcoming(x.device)}")
        return TRITON
    raise RuntimeError(
        f"the {name} backend cannot run on {x.device}; move the input, or use 'auto'"
    )


def fused_kernels(*inputs: Tensor) -> FusedKernels | None:
    """The kernels that can take these tensors here and now, if any can."""
    x = inputs[0]
    if not suits_kernels(inputs) or not x.numel() or any(y.device != x.device for y in inputs):
        return None
    chosen = choose(x)
    if isinstance(chosen, plans.Linear):
        return _triton_kernels(target_of(x.device, x.dtype, chosen.checked))
    return _NATIVE_KERNELS if chosen is native else None


def _checked(name: object, source: str) -> str:
    if name in ("auto", "torch"):
        return str(name)
    if not isinstance(name, str) or name.lower() not in _NAMES:
        raise ValueError(f"{source} must be one of {', '.join(_NAMES)}; got {name!r}")
    name = name.lower()
    if name not in ("auto", *available_backends()):
        raise RuntimeError(
            f"the {name} backend is not available: {_WHY_MISSING[name]}. "
            f"These work here: auto, {', '.join(available_backends())}."
        )
    return name
