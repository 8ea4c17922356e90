"""The real DWT beside ptwt, pytorch_wavelets and hand-written slicing: forward plus backward."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

import dtcwt_torch as dt
from dtcwt_torch import compat

from .contenders import provide_pkg_resources
from .measure import Call, median_seconds
from .report import milliseconds, print_header, print_row, shape_text

FEATURE_MAP = (8, 64, 56, 56)
# The input, the levels, the wavelet and the mode.
CASES = [
    ((16, 3, 256, 256), 3, "haar", "zero"),
    ((16, 3, 256, 256), 3, "db4", "symmetric"),
    ((16, 3, 256, 256), 3, "sym8", "periodization"),
    ((128, 3, 32, 32), 3, "haar", "zero"),
    ((128, 3, 32, 32), 3, "db4", "symmetric"),
    (FEATURE_MAP, 1, "haar", "zero"),
    (FEATURE_MAP, 2, "db2", "reflect"),
    ((1, 3, 64, 64), 3, "db4", "symmetric"),
    ((1, 3, 64, 64), 1, "haar", "zero"),
    ((64, 4, 4096), 3, "haar", "zero"),
    ((64, 4, 4096), 3, "db4", "symmetric"),
    ((64, 4, 4096), 3, "sym8", "periodization"),
    ((2, 1, 64, 64, 64), 2, "db2", "symmetric"),
]


def step(forward: Callable[[Tensor], Any], x: Tensor) -> Call:
    leaf = x.clone().requires_grad_()
    gradients = [torch.randn_like(y) for y in _tensors(forward(x))]
    return lambda: torch.autograd.grad(_tensors(forward(leaf)), leaf, gradients)


def _tensors(found: Any) -> list[Tensor]:
    """Flatten nested results to a list. `tree_leaves` is slow enough to distort a small step."""
    if isinstance(found, Tensor):
        return [found]
    parts = found.values() if isinstance(found, dict) else found
    return [tensor for part in parts for tensor in _tensors(part)]


def contenders(x: Tensor, levels: int, wavelet: str, mode: str) -> dict[str, Call]:
    import ptwt
    import pytorch_wavelets

    axes = x.ndim - 2
    found = {"ours": getattr(dt, f"DWT{axes}d")(levels, wavelet, mode)}
    if mode != "periodization":  # ptwt has no such mode.
        function = getattr(ptwt, f"wavedec{axes if axes > 1 else ''}")
        found["ptwt"] = partial(function, wavelet=wavelet, mode=mode, level=levels)
    if axes < 3:
        kind = "DWTForward" if axes == 2 else "DWT1DForward"
        for name, library in (("pytorch_wavelets", pytorch_wavelets), ("compat", compat)):
            found[name] = getattr(library, kind)(levels, wavelet, mode).to(x.device)
    return {name: step(forward, x) for name, forward in found.items()}


def haar_by_slicing(x: Tensor) -> Tensor:
    upper, lower = x[:, :, ::2] / 2, x[:, :, 1::2] / 2
    a, b, c, d = upper[..., ::2], upper[..., 1::2], lower[..., ::2], lower[..., 1::2]
    return torch.cat([a + b + c + d, a + b - c - d, a - b + c - d, a - b - c + d], 1)


def _ratio(times: dict[str, float], theirs: str, ours: str = "ours") -> str:
    return f"{times[theirs] / times[ours]:.1f}×" if theirs in times else ""


def run(device: torch.device, rounds: int) -> None:
    provide_pkg_resources()
    import ptwt
    import pytorch_wavelets

    columns = ("Ours, ms", "Over ptwt", "Over pytorch_wavelets", "compat over it")
    print_header("The real DWT", "Input", "Levels, wavelet, mode", *columns)
    for shape, *settings in CASES:
        times = median_seconds(
            contenders(torch.randn(shape, device=device), *settings), device, rounds
        )
        ratios = [_ratio(times, "ptwt"), _ratio(times, "pytorch_wavelets")]
        ratios.append(_ratio(times, "pytorch_wavelets", "compat"))
        print_row(
            shape_text(shape), ", ".join(map(str, settings)), milliseconds(times["ours"]), *ratios
        )

    def made_anew(library: Any) -> Callable[[Tensor], Any]:
        return lambda x: library.DWTForward().to(x.device)(x)

    others = [
        ('DWT2d(1, "haar")', FEATURE_MAP, dt.DWT2d(1, "haar"), "Slicing", haar_by_slicing),
        (
            'WaveletDown2d(wavelet="haar")',
            FEATURE_MAP,
            dt.WaveletDown2d(wavelet="haar"),
            "Slicing",
            haar_by_slicing,
        ),
        (
            'WaveletDown2d(wavelet="haar")',
            (1, 3, 64, 64),
            dt.WaveletDown2d(wavelet="haar"),
            "Slicing",
            haar_by_slicing,
        ),
        (
            "compat, made in each call",
            FEATURE_MAP,
            made_anew(compat),
            "pytorch_wavelets",
            made_anew(pytorch_wavelets),
        ),
        (
            "UndecimatedDWT1d(3)",
            (64, 4, 4096),
            dt.UndecimatedDWT1d(3),
            "ptwt",
            partial(ptwt.swt, wavelet="db4", level=3),
        ),
    ]
    print_header("Other ways to call it", "Layer", "Input", "Ours, ms", "Beside", "Speed-up")
    for name, shape, ours, peer, theirs in others:
        x = torch.randn(shape, device=device)
        times = median_seconds({"ours": step(ours, x), peer: step(theirs, x)}, device, rounds)
        print_row(name, shape_text(shape), milliseconds(times["ours"]), peer, _ratio(times, peer))

    libraries = {"ours": compat, "original": pytorch_wavelets}
    print_header("Making a layer, µs", "Layer", *libraries)
    for kind in ("DTCWTForward", "DTCWTInverse", "DWTForward", "DWTInverse"):
        makers = {name: partial(getattr(library, kind)) for name, library in libraries.items()}
        times = median_seconds(makers, torch.device("cpu"), rounds)
        print_row(kind, *[f"{1e6 * seconds:.0f}" for seconds in times.values()])
