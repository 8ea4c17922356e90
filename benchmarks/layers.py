"""Scattering, 3D and channels-last input, each beside a peer."""

import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import compat

from .contenders import provide_pkg_resources
from .measure import Call, median_seconds
from .report import milliseconds, print_header, print_row, shape_text


def with_backward(layer: nn.Module, x: torch.Tensor) -> Call:
    leaf, gradient = x.clone().requires_grad_(), torch.ones_like(layer(x))
    return lambda: torch.autograd.grad(layer(leaf), leaf, gradient)


def kymatio_scattering() -> nn.Module:
    # Its 3D code imports a function that SciPy has removed.
    import scipy.special

    vars(scipy.special).setdefault("sph_harm", None)
    from kymatio.torch import Scattering2D

    return Scattering2D(J=2, shape=(28, 28))


def run(device: torch.device, rounds: int) -> None:
    provide_pkg_resources()
    import pytorch_wavelets
    import torchwavelets

    def row(what: str, x: torch.Tensor, peer: str, ours: Call, theirs: Call) -> None:
        times = median_seconds({"ours": ours, "theirs": theirs}, device, rounds)
        ratio = f"{times['theirs'] / times['ours']:.1f}×"
        print_row(
            what,
            shape_text(x.shape),
            peer,
            milliseconds(times["theirs"]),
            milliseconds(times["ours"]),
            ratio,
        )

    def forward_row(
        what: str, x: torch.Tensor, peer: str, ours: nn.Module, theirs: nn.Module
    ) -> None:
        row(what, x, peer, lambda: ours(x), lambda: theirs(x))

    print_header("Layers, ms", "Layer", "Input", "Peer", "Theirs", "Ours", "Speed-up")
    original, ours = pytorch_wavelets.ScatLayerj2().to(device), compat.ScatLayerj2()
    for shape in [(128, 3, 32, 32), (16, 3, 256, 256)]:
        x = torch.randn(shape, device=device)
        forward_row("ScatLayerj2", x, "pytorch_wavelets", ours, original)
        row(
            "with backward",
            x,
            "pytorch_wavelets",
            with_backward(ours, x),
            with_backward(original, x),
        )
    x = torch.randn(128, 1, 28, 28, device=device)
    forward_row(
        "Scattering2d(2)", x, "Kymatio, J=2", dt.Scattering2d(2), kymatio_scattering().to(device)
    )
    from kymatio.torch import Scattering1D

    for shape, per_octave in [*[((16, 1, 8192), q) for q in (1, 2, 4, 8, 16)], ((1, 1, 8192), 8)]:
        x, name = torch.randn(shape, device=device), f"Scattering1d(8, per_octave={per_octave})"
        theirs = Scattering1D(J=8, shape=shape[-1], Q=per_octave).to(device)
        forward_row(name, x, "Kymatio", dt.Scattering1d(8, per_octave=per_octave), theirs)
    x = torch.randn(2, 1, 64, 64, 64, device=device)
    forward_row("DTCWT3d(3)", x, "torchwavelets", dt.DTCWT3d(), torchwavelets.DTCWT3D().to(device))
    x = torch.randn(8, 64, 56, 56, device=device).to(memory_format=torch.channels_last)
    forward_row(
        "DTCWT2d(3), channels-last",
        x,
        "torchwavelets",
        dt.DTCWT2d(),
        torchwavelets.DTCWT2D().to(device),
    )
