"""Mirrored borders beside periodic ones, and packet trees and the CWT beside their peers."""

import statistics
from functools import partial

import numpy as np
import pywt
import torch
from torch import Tensor

import dtcwt_torch as dt

from .dwt import step
from .measure import Call, median_seconds
from .report import milliseconds, print_header, print_row, shape_text

# The input, and the levels of the packet and of the frequency-domain transform.
MIRRORED = [
    ((16, 3, 256, 256), 2, 3),
    ((128, 3, 32, 32), 2, 3),
    ((64, 4, 4096), 3, 6),
    ((256, 1, 1024), 3, 6),
    ((2, 1, 64, 64, 64), 1, 2),
]
# The input, the depth and the wavelet.
TREES = [
    ((64, 1, 4096), 5, "db4"),
    ((256, 8, 512), 4, "db4"),
    ((1, 1, 65536), 7, "sym8"),
    ((16, 3, 256, 256), 3, "haar"),
    ((16, 3, 128, 128), 3, "db4"),
    ((128, 3, 32, 32), 2, "haar"),
]
# The input, and the number of frequencies.
SCALOGRAMS = [((1, 2048), 64), ((32, 1024), 64), ((16, 3000), 32), ((4, 16384), 128)]


def run_mirrors(device: torch.device, rounds: int) -> None:
    columns = ("Layer", "Input", "Periodic, ms", "Mirrored, ms", "Ratio")
    print_header("Mirrored borders, forward plus backward", *columns)
    for k, family in enumerate(("PacketDTCWT", "FourierDTCWT")):
        for shape, *levels in MIRRORED:
            x, name = torch.randn(shape, device=device), f"{family}{len(shape) - 2}d"
            layers = {m: getattr(dt, name)(levels[k], mode=m) for m in ("periodic", "symmetric")}
            calls = {mode: step(layer, x) for mode, layer in layers.items()}
            times = [*median_seconds(calls, device, rounds).values()]
            cells = *map(milliseconds, times), f"{times[1] / times[0]:.2f}"
            print_row(f"{name}({levels[k]})", shape_text(shape), *cells)


def by_ptwt(x: Tensor, wavelet: str, paths: tuple[str, ...]) -> list[Tensor]:
    import ptwt

    kind = ptwt.WaveletPacket if x.ndim == 3 else ptwt.WaveletPacket2D
    tree = kind(x, wavelet, mode="reflect", maxlevel=len(paths[0]))
    return [tree[path] for path in paths]


def run_trees(device: torch.device, rounds: int) -> None:
    columns = ("Input", "Depth, wavelet", "Real, ms", "Over ptwt", "Dual tree, ms")
    print_header("Packet trees, forward plus backward", *columns)
    ratios = []
    for shape, depth, wavelet in TREES:
        x, kind = torch.randn(shape, device=device), getattr(dt, f"WaveletPacket{len(shape) - 2}d")
        real = kind(depth, wavelet, "reflect")
        layers = [real, partial(by_ptwt, wavelet=wavelet, paths=real.paths), kind(depth)]
        calls = {str(k): step(layer, x) for k, layer in enumerate(layers)}
        ours, theirs, dual = median_seconds(calls, device, rounds).values()
        ratios.append(theirs / ours)
        cells = milliseconds(ours), f"{ratios[-1]:.1f}×", milliseconds(dual)
        print_row(shape_text(shape), f"{depth}, {wavelet}", *cells)
    print_row("Geometric mean", "", "", f"{statistics.geometric_mean(ratios):.1f}×", "")


def scalograms(x: Tensor, count: int) -> dict[str, Call]:
    """Each library's Morlet wavelet with ω₀ = 2π, at the same frequencies."""
    import ptwt
    import ssqueezepy

    frequencies = np.geomspace(0.4, 0.4 / 64, count)
    array, scales, name = x.cpu().numpy(), 1 / frequencies, "cmor2.0-1.0"
    morlet = ssqueezepy.Wavelet(("morlet", {"mu": 2 * np.pi, "dtype": "float32"}))
    return {
        "ours": partial(dt.CWT1d(frequencies, width=2 * np.pi), x),
        "PyWavelets": partial(pywt.cwt, array, scales, name, method="fft"),
        "ptwt": partial(ptwt.cwt, x, scales, name),
        "ssqueezepy": partial(ssqueezepy.cwt, array, morlet, scales=scales),
    }


def run_cwt(device: torch.device, rounds: int) -> None:
    peers = ("PyWavelets", "ptwt", "ssqueezepy")
    columns = ("Input", "Frequencies", "Ours, ms", *[f"Over {peer}" for peer in peers])
    print_header("CWT1d, forward", *columns)
    for shape, count in SCALOGRAMS:
        times = median_seconds(scalograms(torch.randn(shape, device=device), count), device, rounds)
        ratios = [f"{times[peer] / times['ours']:.1f}×" for peer in peers]
        print_row(shape_text(shape), str(count), milliseconds(times["ours"]), *ratios)
