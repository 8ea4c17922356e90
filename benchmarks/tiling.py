"""What padding once, tiles and streams cost, beside the default padding and the whole signal."""

import gc
import time

import torch
from torch import nn

import dtcwt_torch as dt

from .contenders import tensors
from .measure import median_seconds, peak_bytes, resident_bytes, seconds
from .report import milliseconds, print_header, print_row, shape_text

PADDED = [
    ("DTCWT2d", 4, (8, 3, 321, 481)),
    ("DTCWT2d", 3, (16, 3, 180, 180)),
    ("DTCWT2d", 3, (128, 1, 28, 28)),
    ("DTCWT1d", 5, (256, 3000)),
    ("DTCWT1d", 5, (8, 1000)),
    ("DTCWT3d", 3, (2, 61, 93, 93)),
    ("PacketDTCWT2d", 2, (2, 3, 321, 481)),
    ("FourierDTCWT2d", 3, (2, 3, 321, 481)),
]
# Axes, levels, the input, and the tiles to try. 0 is the whole.
TILED = [
    (2, 4, (3, 3000, 4000), (0, None, 512)),
    (2, 4, (3, 9487, 12649), (None,)),
    (3, 2, (1, 384, 384, 384), (0, None)),
    (3, 3, (1, 384, 384, 384), (0, None)),
]


def denoiser(axes: int, levels: int) -> nn.Module:
    forward = getattr(dt, f"DTCWT{axes}d")(levels, padding="symmetric")
    inverse = getattr(dt, f"IDTCWT{axes}d")(padding="symmetric")
    return nn.Sequential(forward, dt.BivariateShrinkage(forward), inverse)


def run_padding(device: torch.device, rounds: int) -> None:
    title = 'Time with padding="symmetric", and "zeros", over that with the default'
    print_header(title, "Transform", "Input", "Forward", "Inverse", "Forward and backward")
    for name, levels, shape in PADDED:
        x = torch.randn(shape, device=device)
        trained, cells = x.clone().requires_grad_(), []
        layers = {p: getattr(dt, name)(levels, padding=p) for p in ("edge", "symmetric", "zeros")}
        pyramids = {layer: layer(x) for layer in layers.values()}
        for step in (
            lambda f, p, x=x: f(x),
            lambda f, p: f.inverse(p),
            lambda f, p, x=trained: torch.autograd.grad(tensors(f(x)), x, tensors(p)),
        ):
            calls = {
                padding: lambda f=f, p=pyramids[f], step=step: step(f, p)
                for padding, f in layers.items()
            }
            edge, *others = median_seconds(calls, device, rounds).values()
            cells.append(", ".join(f"{other / edge:.2f}" for other in others))
        print_row(f"{name}({levels})", shape_text(shape), *cells)


@torch.no_grad()
def run_tiles(device: torch.device, rounds: int) -> None:
    columns = "Input", "Levels", "Tile", "Seconds", "MB beyond input and output"
    print_header("Transform, BivariateShrinkage, inverse", *columns)
    for axes, levels, shape, tiles in TILED:
        model, x = denoiser(axes, levels).to(device), torch.rand(shape, device=device)
        for tile in tiles:

            def call(model=model, x=x, tile=tile) -> torch.Tensor:
                return model(x) if tile == 0 else dt.tiled(model, x, tile)

            start = time.perf_counter()
            extra = peak_bytes(call, device) - x.nbytes
            best = time.perf_counter() - start
            best = min([best, *[seconds(call, device) for _ in range(rounds if best < 3 else 0)]])
            name = {0: "whole", None: "default"}.get(tile, str(tile))
            print_row(shape_text(shape), str(levels), name, f"{best:.2f}", f"{extra / 1e6:.0f}")


@torch.no_grad()
def run_stream(device: torch.device, rounds: int) -> None:
    columns = "Levels", "Latency, ms", "ms for a block", "Times real time", "Growth, MB"
    print_header("The same on 64 channels at 1 kHz, in blocks of 32, on one thread", *columns)
    threads, block = torch.get_num_threads(), torch.randn(64, 32, device=device)
    torch.set_num_threads(1)
    for levels in (3, 5):
        stream = dt.Stream(denoiser(1, levels).to(device))

        def push(count: int, stream=stream) -> None:
            for _ in range(count):
                stream.push(block)

        push(100)
        gc.collect()
        before, count = resident_bytes(), 1000 * rounds
        each = seconds(lambda push=push, count=count: push(count), device) / count
        growth = f"{(resident_bytes() - before) / 1e6:.1f}"
        print_row(
            str(levels), str(stream.latency), milliseconds(each), f"{0.032 / each:.0f}", growth
        )
    torch.set_num_threads(threads)
