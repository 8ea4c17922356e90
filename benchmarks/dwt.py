"""compat's real DWT beside pytorch_wavelets', and the time that each takes to make a layer."""

from functools import partial

import torch

from dtcwt_torch import compat

from .contenders import OPERATIONS, Contender, provide_pkg_resources
from .measure import median_seconds
from .report import print_header, print_row, shape_text

SHAPES = [(16, 3, 256, 256), (128, 3, 32, 32), (64, 4, 4096)]
SETTINGS = [("db1", "zero"), ("db4", "symmetric"), ("sym8", "periodization")]


def run(device: torch.device, rounds: int) -> None:
    provide_pkg_resources()
    import pytorch_wavelets

    libraries = {"ours": compat, "original": pytorch_wavelets}
    print_header("The real DWT, 3 levels: times faster", "Input", "Wavelet, mode", *OPERATIONS)
    for shape in SHAPES:
        x, kind = torch.randn(shape, device=device), "DWT" if len(shape) == 4 else "DWT1D"
        for wave, mode in SETTINGS:
            if wave == "sym8" and shape[-1] < 64:  # The original wraps a filter around only once.
                wave = "db4"
            calls = {
                name: Contender(
                    getattr(library, f"{kind}Forward")(3, wave, mode).to(device),
                    getattr(library, f"{kind}Inverse")(wave, mode).to(device),
                ).calls(x)
                for name, library in libraries.items()
            }
            times = [
                median_seconds({name: each[step] for name, each in calls.items()}, device, rounds)
                for step in OPERATIONS
            ]
            ratios = [f"{each['original'] / each['ours']:.1f}" for each in times]
            print_row(shape_text(shape), f"{wave}, {mode}", *ratios)

    print_header("Making a layer, µs", "Layer", *libraries)
    for kind in ("DTCWTForward", "DTCWTInverse", "DWTForward", "DWTInverse"):
        makers = {name: partial(getattr(library, kind)) for name, library in libraries.items()}
        times = median_seconds(makers, torch.device("cpu"), rounds)
        print_row(kind, *[f"{1e6 * seconds:.0f}" for seconds in times.values()])
