"""What can be counted of the GPU path with no GPU: launches, bytes, and the host's time.

python -m benchmarks.triton_report
"""

import os
import tempfile
import time

import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.gpu import mock, simulator

from .compiled import COMPILED
from .measure import best_seconds
from .peer_layers import PEERS, peer_layer
from .report import print_header, print_row
from .training import LAYERS, step

SHAPE = (4, 3, 64, 64)
SHAPES = {3: (4, 3, 4096), 4: SHAPE, 5: (4, 3, 16, 16, 16)}


def cost(layer, x, compiled=None):
    """The launches of a step, and its bytes in units of the input's."""
    call = step(layer.cuda(), x, compiled)
    call()
    with simulator.measure() as counted:
        call()
    return counted["launches"], counted["bytes"] / x.nbytes


def print_traffic():
    x = torch.randn(SHAPE, device="cuda")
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
    theirs = {n: peer_layer("pytorch_wavelets", n, x) for n in PEERS["pytorch_wavelets"]}
    columns = ("Launches", "Bytes", "Their launches", "Their bytes")
    print_header("Forward plus backward, with bytes in units of the input's", "Layer", *columns)
    for name, layer in ours.items():
        own = cost(layer, x.flatten(2) if "1d" in name else x)
        numbers = [f"{n:.0f}" for n in (*own, *(cost(theirs[name], x) if name in theirs else ()))]
        print_row(name, *[*numbers, "", ""][:4])


def eager_and_compiled(name):
    """Return the launches and bytes of a step, first eager and then compiled."""
    make, shape = COMPILED[name]
    x = torch.randn(SHAPES[len(shape)], device="cuda")
    layer = make(x).cuda()
    torch.compiler.reset()
    return cost(layer, x), cost(layer, x, torch.compile(layer, fullgraph=True))


def print_compiled():
    print_header("Under torch.compile", "Layer", "Launches", "Compiled", "Bytes", "Compiled")
    for name in COMPILED:
        launches, traffic = zip(*eager_and_compiled(name), strict=True)
        print_row(name, *[f"{number:.0f}" for number in (*launches, *traffic)])


def print_host_time():
    import triton
    import triton.language as tl

    @triton.jit
    def trivial(pointer, count, block: tl.constexpr):
        places = tl.arange(0, block)
        tl.store(pointer + places, 0.0, places < count)

    layer, x = dt.DTCWT2d(3), torch.randn(SHAPE, device="cuda")
    before = time.perf_counter()
    pyramid, leaf = layer(x), x.clone().requires_grad_()
    layer.inverse(pyramid)
    print(f"\nA first 2D round trip takes {time.perf_counter() - before:.1f} s.")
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
    mock.restart_on_it(MOCK_CUDA_MODE="skip")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["TRITON_CACHE_DIR"] = cache
        with dt.backend("triton"):
            print_host_time()
            print_traffic()
            print_compiled()
