"""What can be counted of the GPU path with no GPU: launches, bytes, and the host's time.

python -m benchmarks.triton_report
"""

import os
import tempfile
import warnings

import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.gpu import stand_in
from tests.gpu.compiled import counted

from .compiled import COMPILED
from .contenders import provide_pkg_resources
from .measure import best_seconds
from .report import print_header, print_row
from .training import LAYERS, Against, step

SHAPE = (4, 3, 64, 64)
SHAPES = {3: (4, 3, 4096), 4: SHAPE, 5: (4, 3, 16, 16, 16)}


class Theirs(nn.Module):
    """A layer as a user of pytorch_wavelets writes it, from a function of the peer's bands."""

    def __init__(self, peer, on_bands=None, levels=3):
        super().__init__()
        self.split, self.merge = peer.DTCWTForward(J=levels), peer.DTCWTInverse()
        self.requires_grad_(False)
        self.on_bands = on_bands

    def forward(self, x):
        low, highs = self.split(x)
        if self.on_bands is None:
            return low, highs
        return self.merge((low, [self.on_bands(h) for h in highs]))


def magnitude(bands):
    return torch.linalg.vector_norm(bands, dim=-1)


def peer_layers(x):
    provide_pkg_resources()
    import pytorch_wavelets as peer

    class Loss(Theirs):
        def forward(self, x, target):
            (low, highs), (other_low, others) = self.split(x), self.split(target)
            pairs = zip(highs, others, strict=True)
            terms = [(magnitude(a) - magnitude(b)).abs().mean() for a, b in pairs]
            return sum(terms, (low - other_low).abs().mean())

    def soft(bands):
        return bands * (1 - 0.1 / magnitude(bands)).relu().unsqueeze(-1)

    scattering = peer.ScatLayerj2().requires_grad_(False)
    return {
        "DTCWT2d(3)": Theirs(peer),
        "Transform and inverse": Theirs(peer, lambda bands: bands),
        "compat.ScatLayerj2": scattering,
        "Scattering2d(2, log=True)": scattering,
        "WaveletLoss()": Against(Loss(peer), x),
        "Transform, SoftThreshold, inverse": Theirs(peer, soft),
        "DWT2d(3)": peer.DWTForward(3, "db4", "symmetric"),
        "WaveletDown2d": Theirs(peer, levels=1),
    }


def cost(gpu, layer, x):
    call = step(layer, x)
    call()
    with gpu.measure() as counted:
        call()
    return [str(counted["launches"]), f"{counted['bytes'] / x.nbytes:.0f}"]


def print_traffic(gpu):
    x = torch.randn(SHAPE)
    ours = {
        "DTCWT2d(3)": dt.DTCWT2d(3),
        "Transform and inverse": nn.Sequential(dt.DTCWT2d(3), dt.IDTCWT2d()),
        "compat.ScatLayerj2": compat.ScatLayerj2(),
        "DWT2d(3)": dt.DWT2d(3),
        "UndecimatedDWT2d(3)": dt.UndecimatedDWT2d(3),
        "PacketDTCWT2d()": dt.PacketDTCWT2d(),
        "FourierDTCWT1d(6)": dt.FourierDTCWT1d(6),
        "Scattering1d(8)": dt.Scattering1d(8),
        "Scattering1d(8, per_octave=8)": dt.Scattering1d(8, per_octave=8),
        "Scattering2d(3, oversampling=1)": dt.Scattering2d(3, oversampling=1),
    }
    ours |= {name: make(x) for name, make in LAYERS.items()}
    theirs = peer_layers(x)
    columns = ("Launches", "Bytes", "Their launches", "Their bytes")
    print_header("Forward plus backward, with bytes in units of the input's", "Layer", *columns)
    gpu.mode = "count"
    for name, layer in ours.items():
        print_row(
            name,
            *cost(gpu, layer, x.flatten(2) if "1d" in name else x),
            *(cost(gpu, theirs[name], x) if name in theirs else ("", "")),
        )


def eager_and_compiled(gpu, name):
    """The launches and bytes of a step, each way."""
    make, shape = COMPILED[name]
    x = torch.randn(SHAPES[len(shape)])
    layer = make(x)
    compiled, total = counted(gpu, layer)
    eager_step, compiled_step = step(layer, x), step(layer, x, compiled)
    eager_step(), compiled_step(), total.clear()
    with gpu.measure() as eager:
        eager_step()
    compiled_step()
    return [(each["launches"], each["bytes"] / x.nbytes) for each in (eager, total)]


def print_compiled(gpu):
    print_header("Under torch.compile", "Layer", "Launches", "Compiled", "Bytes", "Compiled")
    gpu.mode = "count"
    for name in COMPILED:
        launches, traffic = zip(*eager_and_compiled(gpu, name), strict=True)
        print_row(name, *[f"{number:.0f}" for number in (*launches, *traffic)])


def print_host_time(gpu):
    import triton
    import triton.language as tl

    @triton.jit
    def trivial(pointer, count, block: tl.constexpr):
        places = tl.arange(0, block)
        tl.store(pointer + places, 0.0, places < count)

    gpu.mode, layer, x = "skip", dt.DTCWT2d(3), torch.randn(SHAPE)
    before = sum(os.times()[:4])
    pyramid, leaf = layer(x), x.clone().requires_grad_()
    layer.inverse(pyramid)
    print(f"\nA first 2D round trip compiles for {sum(os.times()[:4]) - before:.1f} CPU-seconds.")
    calls = {
        "A trivial Triton launch": lambda: trivial[(1,)](x, 100, 128),
        "DTCWT2d(3)": lambda: layer(x),
        "The same, recorded by autograd": lambda: layer(leaf),
        "Its inverse": lambda: layer.inverse(pyramid),
    }
    times = best_seconds(calls, torch.device("cpu"), 30)
    print_header("The host's time", "Call", "µs", "Trivial launches")
    for name, seconds in times.items():
        print_row(name, f"{1e6 * seconds:.0f}", f"{seconds / times['A trivial Triton launch']:.1f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "CUDA initialization")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["TRITON_CACHE_DIR"] = cache
        simulated = stand_in()
        with dt.backend("triton"):
            print_host_time(simulated)
            print_traffic(simulated)
            print_compiled(simulated)
