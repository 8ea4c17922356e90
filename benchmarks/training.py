"""The layers that people train, forward plus backward, in units of the bare transform's."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt

from .measure import Call, best_seconds
from .report import milliseconds, print_header, print_row, shape_text

SHAPES = [(16, 3, 256, 256), (128, 3, 32, 32)]
UNIT = "DTCWT2d(3)"


class LossWithTarget(nn.Module):
    def __init__(self, loss: nn.Module, x: Tensor, **options: Tensor) -> None:
        super().__init__()
        self.loss, self.target, self.options = loss, torch.randn_like(x), options

    def forward(self, x: Tensor) -> Tensor:
        return self.loss(x, self.target, **self.options)


class Magnitudes(dt.DTCWT2d):
    forward = dt.DTCWT2d.magnitudes


class Absolute(dt.DTCWT2d):
    def forward(self, x: Tensor) -> list[Tensor]:
        lowpass, highpasses = super().forward(x)
        return [lowpass, *[bands.abs() for bands in highpasses]]


def around(layer: nn.Module) -> nn.Module:
    return nn.Sequential(dt.DTCWT2d(3), layer, dt.IDTCWT2d())


# Each layer, made for an input.
LAYERS: dict[str, Callable[[Tensor], nn.Module]] = {
    "Scattering2d(2, log=True)": lambda _: dt.Scattering2d(2, log=True),
    "Scattering2d(3, log=True, oversampling=1)": lambda _: dt.Scattering2d(
        3, log=True, oversampling=1
    ),
    "Scattering2d(log=True) on FourierDTCWT2d(2)": lambda _: dt.Scattering2d(
        log=True, transform=dt.FourierDTCWT2d(2)
    ),
    "WaveletLoss()": lambda x: LossWithTarget(dt.WaveletLoss(), x),
    'WaveletLoss(on="complex")': lambda x: LossWithTarget(dt.WaveletLoss(on="complex"), x),
    "Transform, SoftThreshold, inverse": lambda _: around(dt.SoftThreshold()),
    "Transform, BivariateShrinkage, inverse": lambda _: around(dt.BivariateShrinkage()),
    "Transform, ChannelMix(3), inverse": lambda _: around(dt.ChannelMix(3)),
    "WaveletDown2d": lambda _: dt.WaveletDown2d(),
    "DTCWT2d(3) with a LearnableQShift": lambda _: dt.DTCWT2d(qshift=dt.LearnableQShift()),
    "FourierDTCWT2d(3)": lambda _: dt.FourierDTCWT2d(3),
    "Transform, BandGain, inverse": lambda _: around(dt.BandGain()),
    "Transform, BandConv(3), inverse": lambda _: around(dt.BandConv(3)),
    'Transform, SoftThreshold("auto"), inverse': lambda _: around(dt.SoftThreshold(sigma="auto")),
    "CWSSIM()": lambda x: LossWithTarget(dt.CWSSIM(), x),
    "UndecimatedDTCWT2d(3)": lambda _: dt.UndecimatedDTCWT2d(3),
    "SubbandEnergy(DTCWT2d(3))": lambda _: dt.SubbandEnergy(dt.DTCWT2d(3)),
    "DTCWT2d(3).magnitudes": lambda _: Magnitudes(3),
    "DTCWT2d(3), then .abs()": lambda _: Absolute(3),
}


def step(layer: nn.Module, x: Tensor, compiled: Callable[[Tensor], object] | None = None) -> Call:
    """Make a call that finds the input's and parameters' gradients, by `compiled` if given."""
    wanted = [
        x.clone().requires_grad_(),
        *[p for p in layer.to(x.device).parameters() if p.requires_grad],
    ]
    gradients = [torch.randn_like(y) for y in tree_leaves(layer(x))]
    call = layer if compiled is None else compiled
    return lambda: torch.autograd.grad(tree_leaves(call(wanted[0])), wanted, gradients)


def ffts_alone(x: Tensor) -> Call:
    """Make a call that runs only the FFTs of a training step of FourierDTCWT2d(3).

    They are those of the input, each level and the lowpass, in both directions.
    """
    bands = dt.FourierDTCWT2d(3)(x).highpasses
    spectra = [*bands, bands[-1][..., :2, :, :].contiguous()]

    def call() -> None:
        torch.fft.irfft2(torch.fft.rfft2(x, norm="ortho"), norm="ortho")
        for spectrum in spectra:
            torch.fft.fft2(torch.fft.ifft2(spectrum, norm="ortho"), norm="ortho")

    return call


def costs(x: Tensor, rounds: int) -> dict[str, tuple[float, float]]:
    """Return each layer's time, paired with that of the bare transform timed in turn with it."""
    unit = step(dt.DTCWT2d(3), x)
    makers = {name: lambda make=make: step(make(x), x) for name, make in LAYERS.items()}
    makers["The FFTs of FourierDTCWT2d(3) alone"] = lambda: ffts_alone(x)
    found = {}
    for name, make in makers.items():
        times = best_seconds({UNIT: unit, name: make()}, x.device, rounds)
        found[name] = times[name], times[UNIT]
    return found


def run(device: torch.device, rounds: int) -> None:
    results = [costs(torch.randn(shape, device=device), rounds) for shape in SHAPES]
    print_header(
        f"Forward plus backward, over the time of {UNIT}", "Layer", *map(shape_text, SHAPES)
    )
    for name in results[0]:
        print_row(name, *[f"{result[name][0] / result[name][1]:.1f}" for result in results])


def run_masks(device: torch.device, rounds: int) -> None:
    print_header(
        "Forward plus backward, in ms", "Layer", "Input", "Mask", "Without", "With", "Ratio"
    )
    for make, shape in itertools.product((dt.WaveletLoss, dt.CWSSIM), SHAPES):
        x = torch.randn(shape, device=device)
        for channels in (1, shape[1]):
            mask = torch.rand_like(x[:, :channels])
            steps = {
                "plain": LossWithTarget(make(), x),
                "masked": LossWithTarget(make(), x, mask=mask),
            }
            times = best_seconds({name: step(s, x) for name, s in steps.items()}, device, rounds)
            cells = [*map(milliseconds, times.values()), f"{times['masked'] / times['plain']:.2f}"]
            print_row(f"{make.__name__}()", shape_text(shape), shape_text(mask.shape), *cells)
