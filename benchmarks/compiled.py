"""Every layer that has a kernel, under torch.compile beside eager code: forward plus backward."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

import dtcwt_torch as dt
from dtcwt_torch import compat

from .measure import best_seconds
from .report import milliseconds, print_header, print_row, shape_text
from .training import LAYERS, UNIT, LossWithTarget, step

IMAGES, SIGNALS, VOLUMES = (16, 3, 256, 256), (64, 1, 65536), (4, 1, 64, 96, 96)
PLAIN = "nn.Softplus()"
# Left out, since its `.abs()` is plain torch on stored bands.
WITHOUT_KERNELS = "DTCWT2d(3), then .abs()"


class Histogram(nn.Module):
    """BandHistogram1d plus the signal's mean, which gives the step a gradient: counts have none."""

    def __init__(self, x: Tensor) -> None:
        super().__init__()
        self.layer = dt.BandHistogram1d().fit(x[:4])

    def forward(self, x: Tensor) -> Tensor:
        return self.layer(x) + x.mean()


def _made(
    layer: Callable[..., nn.Module], *arguments: object, **options: object
) -> Callable[[Tensor], nn.Module]:
    return lambda _: layer(*arguments, **options)


def _in_turn(*layers: Callable[[], nn.Module]) -> Callable[[Tensor], nn.Module]:
    return lambda _: nn.Sequential(*[make() for make in layers])


# Each layer, made for an input, and that input's shape.
COMPILED: dict[str, tuple[Callable[[Tensor], nn.Module], tuple[int, ...]]] = {
    UNIT: (_made(dt.DTCWT2d), IMAGES),
    **{name: (make, IMAGES) for name, make in LAYERS.items() if name != WITHOUT_KERNELS},
    "WaveletDown2d, WaveletUp2d": (_in_turn(dt.WaveletDown2d, dt.WaveletUp2d), IMAGES),
    "PacketDTCWT2d(2)": (_made(dt.PacketDTCWT2d), IMAGES),
    "Orthoconjugate2d(3)": (_made(dt.Orthoconjugate2d), IMAGES),
    "compat.DTCWTForward and DTCWTInverse": (_in_turn(compat.DTCWT, compat.IDTCWT), IMAGES),
    "compat.ScatLayerj2": (_made(compat.ScatLayerj2), IMAGES),
    "compat.DWTForward(3, db4, symmetric)": (_made(compat.DWT, 3, "db4", "symmetric"), IMAGES),
    "DWT2d(3)": (_made(dt.DWT2d), IMAGES),
    "UndecimatedDWT2d(3)": (_made(dt.UndecimatedDWT2d), IMAGES),
    "DTCWT1d(6)": (_made(dt.DTCWT1d, 6), SIGNALS),
    "Scattering1d(8, log=True)": (_made(dt.Scattering1d, 8, log=True), SIGNALS),
    "Scattering1d(8, per_octave=8)": (_made(dt.Scattering1d, 8, per_octave=8), (16, 1, 65536)),
    "BandHistogram1d()": (Histogram, (256, 1, 1024)),
    "DTCWT3d(3)": (_made(dt.DTCWT3d), VOLUMES),
    "WaveletLoss(DTCWT3d(3))": (lambda x: LossWithTarget(dt.WaveletLoss(dt.DTCWT3d()), x), VOLUMES),
}


def first_step_seconds(name: str, device: torch.device, cache: Path) -> float:
    """Time a layer's first compiled step in a new process, with Inductor's caches in `cache`."""
    command = [sys.executable, "-m", __name__, name, str(device)]
    environment = os.environ | {"TORCHINDUCTOR_CACHE_DIR": str(cache)}
    return float(subprocess.check_output(command, env=environment, text=True))


def _steps(name: str, device: torch.device) -> dict[str, Callable[[], object]]:
    make, shape = (COMPILED | {PLAIN: (_made(nn.Softplus), IMAGES)})[name]
    x = torch.randn(shape, device=device)
    layer = make(x)
    torch.compiler.reset()
    return {
        "eager": step(layer, x),
        "compiled": step(layer, x, torch.compile(layer, fullgraph=True)),
    }


def run(device: torch.device, rounds: int) -> None:
    columns = ("Layer", "Input", "Eager, ms", "Compiled, ms", "Ratio")
    print_header("Under torch.compile", *columns)
    for name, (_, shape) in COMPILED.items():
        eager, compiled = best_seconds(_steps(name, device), device, rounds).values()
        times = [milliseconds(eager), milliseconds(compiled), f"{compiled / eager:.2f}"]
        print_row(name, shape_text(shape), *times)


def run_cold(device: torch.device, rounds: int) -> None:
    """Print each layer's compile time.

    Inductor probes the C++ compiler once for each cache, when it first writes a kernel, so each
    layer starts from a copy of a cache in which that has been done.
    """
    print_header("The time to compile", "Layer", "Seconds", f"Over {UNIT}")
    with tempfile.TemporaryDirectory() as folder:
        cache, tried = Path(folder, "cache"), Path(folder, "tried")
        print_row(
            f"{PLAIN}, in an empty cache", f"{first_step_seconds(PLAIN, device, cache):.1f}", ""
        )
        cache.rename(tried)
        seconds: dict[str, float] = {}
        for name in COMPILED:
            shutil.copytree(tried, cache)
            seconds[name] = first_step_seconds(name, device, cache)
            shutil.rmtree(cache)
            print_row(name, f"{seconds[name]:.1f}", f"{seconds[name] / seconds[UNIT]:.2f}")


if __name__ == "__main__":
    compiled = _steps(sys.argv[1], torch.device(sys.argv[2]))["compiled"]
    start = time.perf_counter()
    compiled()
    print(time.perf_counter() - start)
