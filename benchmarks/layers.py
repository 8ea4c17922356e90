"""Scattering, 3D, channels-last input and a whole training step, each beside a peer."""

import sys
from pathlib import Path

import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import compat

from .contenders import provide_pkg_resources
from .measure import Call, median_seconds
from .report import milliseconds, print_header, print_row, shape_text
from .training import step


def with_backward(layer: nn.Module, x: torch.Tensor) -> Call:
    leaf, gradient = x.clone().requires_grad_(), torch.ones_like(layer(x))
    return lambda: torch.autograd.grad(layer(leaf), leaf, gradient)


def training_step(front: nn.Module, x: torch.Tensor) -> Call:
    """The CNN example's step, with the front end inside it, as augmentation would need."""
    sys.path.append(str(Path(__file__).parent.parent / "examples"))
    from classify import ClassifySettings, make_head

    head = make_head(ClassifySettings(head="cnn"), front(x).shape[1:], 10).to(x.device)
    optimizer = torch.optim.AdamW(head.parameters())
    labels = torch.randint(10, x.shape[:1], device=x.device)

    def update() -> None:
        optimizer.zero_grad()
        nn.functional.cross_entropy(head(front(x)), labels).backward()
        optimizer.step()

    return update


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
    for shape in [(128, 3, 32, 32), (16, 3, 256, 256)]:
        x = torch.randn(shape, device=device)
        for settings in [(3, "db1", "zero"), (3, "db4", "symmetric")]:
            steps = [
                step(library.DWTForward(*settings), x) for library in (compat, pytorch_wavelets)
            ]
            row(
                "DWTForward({}, {}, {}), with backward".format(*settings),
                x,
                "pytorch_wavelets",
                *steps,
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
    # At this size both front ends give the head the same shape.
    x = torch.randn(128, 1, 32, 32, device=device)
    row(
        "A training step of the CNN",
        x,
        "pytorch_wavelets",
        training_step(dt.Scattering2d(2), x),
        training_step(original, x),
    )
    features = dt.Scattering2d(2)(x)
    row(
        "The same",
        x,
        "no front end",
        training_step(dt.Scattering2d(2), x),
        training_step(nn.Identity(), features),
    )
