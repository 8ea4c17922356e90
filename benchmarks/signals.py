"""Layers on signals: what audio scattering costs, and what a clip of a new length does."""

import statistics

import torch

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache

from .measure import best_seconds, release_freed_memory, resident_bytes, seconds
from .report import milliseconds, print_header, print_row, shape_text
from .training import step

SHAPE = (64, 1, 65536)
LENGTHS = 1000


def scattering(device: torch.device, rounds: int) -> None:
    x = torch.randn(SHAPE, device=device)
    layers = {"DTCWT1d(6)": dt.DTCWT1d(6)}
    for count in (1, 8):
        name = f"Scattering1d(8, log=True, per_octave={count})"
        layers[name] = dt.Scattering1d(8, log=True, per_octave=count)
    times = best_seconds({name: step(layer, x) for name, layer in layers.items()}, device, rounds)
    print_header(f"Forward plus backward on {shape_text(SHAPE)}", "Layer", "ms", "units")
    for name, own in times.items():
        print_row(name, milliseconds(own), f"{own / times['DTCWT1d(6)']:.1f}")


def new_lengths(device: torch.device) -> None:
    layers = {
        "FourierDTCWT1d(3)": dt.FourierDTCWT1d(3),
        "BandHistogram1d()": dt.BandHistogram1d().fit(torch.randn(8, 1, 4096)).to(device),
    }
    lengths = (2000 + torch.randperm(14000)[:LENGTHS]).tolist()
    columns = ("First call, ms", "Second, ms", "Ratio", "MB added")
    print_header(f"One clip of each of {LENGTHS} lengths from 2000 to 16000", "Layer", *columns)
    for name, layer in layers.items():
        layer(torch.randn(1, 1, 1000, device=device))
        release_freed_memory()
        before, pairs = resident_bytes(), []
        for length in lengths:
            x = torch.randn(1, 1, length, device=device)
            pairs.append([seconds(lambda f=layer, x=x: f(x), device) for _ in range(2)])
        first, second = map(statistics.median, zip(*pairs, strict=True))
        added = f"{(resident_bytes() - before) / 1e6:.0f}"
        print_row(name, milliseconds(first), milliseconds(second), f"{first / second:.1f}", added)
        cache.clear()


def run(device: torch.device, rounds: int) -> None:
    scattering(device, rounds)
    new_lengths(device)
