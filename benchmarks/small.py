"""What a call costs when its input is tiny, on the CPU and for the host of a GPU.

python -m benchmarks.small prints the second, on the mock of CUDA, where launches do nothing.
"""

import statistics
from collections.abc import Callable

import torch
from torch import Tensor, nn

import dtcwt_torch as dt

from .dwt import step
from .measure import Call, best_seconds
from .report import print_header, print_row, shape_text

IMAGE, SIGNAL = (1, 3, 16, 16), (1, 3, 256)
CONVOLUTION = "nn.Conv2d(3, 16, 3)"


def against(loss: nn.Module, x: Tensor) -> Callable[[Tensor], Tensor]:
    target = torch.randn_like(x)
    return lambda y: loss(y, target)


def calls(device: torch.device, image: tuple[int, ...]) -> dict[str, tuple[Call, Call]]:
    """Each layer's forward pass, and its forward and backward passes."""
    x, signal = torch.randn(image, device=device), torch.randn(SIGNAL, device=device)
    forward, inverse = dt.DTCWT2d(3), dt.IDTCWT2d()
    layers = {
        CONVOLUTION: nn.Conv2d(3, 16, 3).to(device).requires_grad_(False),
        "DTCWT2d(3)": forward,
        "DTCWT1d(3)": dt.DTCWT1d(3),
        "DWT2d(2)": dt.DWT2d(2),
        "DWT1d(3)": dt.DWT1d(3),
        'WaveletDown2d(wavelet="haar")': dt.WaveletDown2d(wavelet="haar"),
        "WaveletDown2d()": dt.WaveletDown2d(),
        "Scattering2d(2)": dt.Scattering2d(2),
        "WaveletLoss()": against(dt.WaveletLoss(), x),
        "PacketDTCWT2d(1)": dt.PacketDTCWT2d(1),
        "Orthoconjugate2d(2)": dt.Orthoconjugate2d(2),
        "UndecimatedDTCWT1d(3)": dt.UndecimatedDTCWT1d(3),
        "FourierDTCWT2d(2)": dt.FourierDTCWT2d(2),
    }
    found = {}
    for name, layer in layers.items():
        own = signal if "1d" in name else x
        found[name] = (lambda layer=layer, own=own: layer(own)), step(layer, own)
    pyramid = forward(x)
    leaves = pyramid.map(lambda t: t.clone().requires_grad_())
    found["IDTCWT2d()"] = (
        lambda: inverse(pyramid),
        lambda: torch.autograd.grad(inverse(leaves), [leaves.lowpass, *leaves.highpasses], x),
    )
    return found


def microseconds(device: torch.device, image: tuple[int, ...], rounds: int) -> dict[str, list]:
    """Time each layer's two calls by the host's clock, which does not wait for a GPU."""
    each = calls(device, image)
    times = [
        best_seconds({name: both[k] for name, both in each.items()}, torch.device("cpu"), rounds)
        for k in (0, 1)
    ]
    return {name: [1e6 * column[name] for column in times] for name in each}


def run(device: torch.device, rounds: int) -> None:
    times = microseconds(device, IMAGE, rounds)
    title = f"A call on {shape_text(IMAGE)}, or in 1D on {shape_text(SIGNAL)}"
    print_header(title, "Layer", "Forward, µs", "Ratio", "With backward, µs", "Ratio")
    ratios = {
        name: [t / u for t, u in zip(own, times[CONVOLUTION], strict=True)]
        for name, own in times.items()
    }
    for name, own in times.items():
        print_row(
            name,
            *[
                cell
                for t, r in zip(own, ratios[name], strict=True)
                for cell in (f"{t:.0f}", f"{r:.1f}")
            ],
        )
    del ratios[CONVOLUTION]
    means = [
        f"{statistics.geometric_mean(column):.2f}" for column in zip(*ratios.values(), strict=True)
    ]
    print_row("Geometric mean", "", means[0], "", means[1])


if __name__ == "__main__":
    from tests.gpu import mock

    mock.restart_on_it(MOCK_CUDA_MODE="skip")
    print_header("The host's time", "Layer", "Forward, µs", "With backward, µs")
    with dt.backend("triton"):
        for name, own in microseconds(torch.device("cuda"), (4, 3, 64, 64), 10).items():
            if name != CONVOLUTION:
                print_row(name, *[f"{t:.0f}" for t in own])
