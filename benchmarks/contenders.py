"""Our transform and each peer's, behind one interface. The peers are used as black boxes."""

import importlib.resources
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

import dtcwt_torch as dt

from .measure import Call

LEVELS = {1: 6, 2: 3, 3: 3}
OPERATIONS = ("forward", "inverse", "forward+backward")


@dataclass
class Contender:
    forward: Callable[[Tensor], Any]
    inverse: Callable[[Any], Tensor]

    def calls(self, x: Tensor) -> dict[str, Call]:
        coefficients = self.forward(x)
        # A contender that does not reconstruct is not doing the same work.
        torch.testing.assert_close(self.inverse(coefficients), x, atol=1e-2, rtol=0)
        leaf, gradients = x.clone().requires_grad_(), tensors(coefficients)
        forward_backward = lambda: torch.autograd.grad(tensors(self.forward(leaf)), leaf, gradients)  # noqa: E731
        calls = (lambda: self.forward(x), lambda: self.inverse(coefficients), forward_backward)
        return dict(zip(OPERATIONS, calls, strict=True))


def tensors(coefficients: Any) -> list[Tensor]:
    lowpass, highpasses = coefficients
    return [lowpass, *highpasses]


def on_backend(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        with dt.backend(name):
            return function(*args)

    return call


def ours(axes: int, device: torch.device) -> dict[str, Contender]:
    layer = getattr(dt, f"DTCWT{axes}d")(LEVELS[axes])
    fast = "native" if device.type == "cpu" else "triton"
    return {
        name: Contender(on_backend(name, layer), on_backend(name, layer.inverse))
        for name in (fast, "torch")
        if name in dt.available_backends()
    }


def peers(axes: int, device: torch.device) -> dict[str, Contender]:
    provide_pkg_resources()
    import murenn
    import pytorch_wavelets
    import torchwavelets

    levels = LEVELS[axes]
    found = {
        "torchwavelets": Contender(
            getattr(torchwavelets, f"DTCWT{axes}D")(J=levels).to(device),
            getattr(torchwavelets, f"IDTCWT{axes}D")().to(device),
        )
    }
    if axes == 1:
        settings = {"J": levels, "normalize": False, "alternate_gh": False}
        inverse = murenn.IDTCWT(**settings).to(device)
        found["murenn"] = Contender(murenn.DTCWT(**settings).to(device), lambda c: inverse(*c))
    if axes == 2:
        found["pytorch_wavelets"] = Contender(
            pytorch_wavelets.DTCWTForward(J=levels).to(device),
            pytorch_wavelets.DTCWTInverse().to(device),
        )
    return found


def provide_pkg_resources() -> None:
    """Stand in for pkg_resources, with which dtcwt and pytorch_wavelets load their filters.

    setuptools has removed that module.
    """
    shim: Any = types.ModuleType("pkg_resources")
    shim.resource_stream = lambda package, name: (
        importlib.resources.files(package).joinpath(name).open("rb")
    )
    sys.modules.setdefault("pkg_resources", shim)
