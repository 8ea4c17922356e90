"""Whole training steps, with the optimizer: one program, on pytorch_wavelets and on our compat.

Only the import differs. The gain depends on how much of a model is wavelets.
"""

import sys
from pathlib import Path
from types import ModuleType

import torch
from torch import Tensor, nn

from dtcwt_torch import compat

from .contenders import provide_pkg_resources
from .measure import Call, median_seconds
from .report import milliseconds, print_header, print_row, shape_text


class BandGains(nn.Module):
    """A filter with a learned gain for each band, and little else."""

    def __init__(self, wavelets: ModuleType) -> None:
        super().__init__()
        self.split, self.merge = wavelets.DTCWTForward(J=3), wavelets.DTCWTInverse()
        self.gains = nn.Parameter(torch.ones(3, 6, 1, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        lowpass, bands = self.split(x)
        scaled = [band * gain for band, gain in zip(bands, self.gains, strict=True)]
        return nn.functional.mse_loss(self.merge((lowpass, scaled)), x)


class WithWaveletLoss(nn.Module):
    """Three convolutions, trained on the coefficients of their error."""

    def __init__(self, wavelets: ModuleType) -> None:
        super().__init__()
        self.split = wavelets.DTCWTForward(J=3)
        hidden = [nn.Conv2d(3, 16, 3, 1, 1), nn.ReLU(), nn.Conv2d(16, 16, 3, 1, 1), nn.ReLU()]
        self.net = nn.Sequential(*hidden, nn.Conv2d(16, 3, 3, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        lowpass, bands = self.split(self.net(x) - x)
        return sum(each.abs().mean() for each in (lowpass, *bands))


class Classifier(nn.Module):
    """A head of examples/classify.py, with scattering inside the step, as augmentation needs."""

    def __init__(self, wavelets: ModuleType, head: str) -> None:
        sys.path.append(str(Path(__file__).parent.parent / "examples"))
        from classify import ClassifySettings, make_head

        super().__init__()
        self.front = wavelets.ScatLayerj2()
        self.head = make_head(ClassifySettings(head=head), torch.Size([147, 8, 8]), 10)

    def forward(self, x: Tensor) -> Tensor:
        labels = torch.arange(len(x), device=x.device) % 10
        return nn.functional.cross_entropy(self.head(self.front(x)), labels)


MODELS = {
    "Transform, learned gains, inverse": (BandGains, (8, 3, 128, 128)),
    "Scattering and a linear head": (lambda w: Classifier(w, "linear"), (128, 3, 32, 32)),
    "Three convolutions and a wavelet loss": (WithWaveletLoss, (8, 3, 128, 128)),
    "Scattering and a CNN": (lambda w: Classifier(w, "cnn"), (128, 3, 32, 32)),
}


def training_step(model: nn.Module, x: Tensor) -> Call:
    optimizer = torch.optim.AdamW([p for p in model.to(x.device).parameters() if p.requires_grad])

    def update() -> None:
        optimizer.zero_grad()
        model(x).backward()
        optimizer.step()

    return update


def run(device: torch.device, rounds: int) -> None:
    provide_pkg_resources()
    import pytorch_wavelets

    libraries = {"pytorch_wavelets": pytorch_wavelets, "compat": compat}
    print_header("A training step, ms", "Model", "Input", *libraries, "Speed-up")
    for name, (make, shape) in MODELS.items():
        x = torch.randn(shape, device=device)
        steps = {key: training_step(make(library), x) for key, library in libraries.items()}
        theirs, ours = median_seconds(steps, device, rounds).values()
        times = [milliseconds(theirs), milliseconds(ours), f"{theirs / ours:.1f}×"]
        print_row(name, shape_text(shape), *times)
