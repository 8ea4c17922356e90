"""Draws the pictures of the docs, into docs/images."""

import io
from pathlib import Path

import torch
from matplotlib.figure import Figure
from PIL import Image
from skimage import data

import dtcwt_torch as dt


def undecimated(figure):
    layers = dt.DTCWT1d(3, mode="periodic"), dt.UndecimatedDTCWT1d(3, mode="periodic")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for shift in range(8):
        edge, time = (torch.arange(128) >= 64 + shift).float(), torch.arange(128) - 63.5 - shift
        sampled, whole = (layer(edge).highpasses[2].abs() for layer in layers)
        left.plot(time[3::8] + 0.5, sampled, "o-", linewidth=0.7, markersize=3)
        right.plot(time + 0.5, whole, linewidth=3 - shift / 3)
    left.set(title="DTCWT1d: eight shifts of an edge", ylabel="level 3, magnitude", xlim=(-24, 24))
    right.set_title("UndecimatedDTCWT1d: all eight coincide")
    figure.supxlabel("samples from the edge", fontsize="medium")


def octaves(figure):
    rate = 8000
    hertz = 200 * 2 ** torch.linspace(0, 4, 2 * rate, dtype=torch.float64)
    sweep = torch.sin(2 * torch.pi * hertz.cumsum(0) / rate)
    for ax, per_octave in zip(figure.subplots(1, 2, sharey=True), (1, 8), strict=True):
        layer = dt.Scattering1d(8, order=1, per_octave=per_octave)
        centres, order = (rate * layer.centre_frequencies[1:, 0]).sort()
        features = layer(sweep)[1:][order]
        seconds = (torch.arange(features.shape[1]) + 0.5) * layer.stride / rate
        ax.pcolormesh(seconds, centres.log2(), features / features.amax(0), cmap="magma")
        ax.set(title=f"per_octave={per_octave}", xlabel="seconds", ylim=(7, 11.96))
        ticks = torch.tensor([250, 500, 1000, 2000])
        ax.set_yticks(ticks.log2(), [f"{tick} Hz" for tick in ticks])


def histogram(figure):
    time = torch.arange(200.0)
    steady = 0.4 * torch.sin(time / 2.5)
    burst = torch.sin(time / 2.5) * torch.exp(-(((time - 120) / 25) ** 2))
    signals = torch.stack([steady, burst])[:, None] + 0.05 * torch.randn(2, 1, 200)
    layer, band = dt.BandHistogram1d().fit(signals), 8
    shares = layer(signals).view(2, *layer.thresholds.shape)[:, 0, band]
    inputs, *views = figure.subplots(1, 3)
    inputs.plot(signals[:, 0].T, linewidth=0.8)
    inputs.set(title="A tone and a burst", xlabel="sample")
    for ax, view, name in zip(views, (0, -1), ("real part", "magnitude"), strict=True):
        ax.plot(layer.thresholds[0, band, view], shares[:, view].T, ".-")
        ax.set(title=f"Their band's {name}", xlabel="threshold", ylabel="share above it")


@torch.no_grad()
def convolution(figure):
    dot, transform = torch.zeros(1, 64, 64), dt.DTCWT2d(3)
    dot[0, 32, 32] = 1
    for band, ax in enumerate(figure.subplots(1, 6)):
        layer = dt.BandConv(1, transform=transform)
        layer.lowpass_weight.zero_()
        layer.weight.zero_()[2, band].normal_()
        response = transform.inverse(layer(transform(dot)))[0]
        ax.imshow(response / response.abs().max(), cmap="RdBu", vmin=-1, vmax=1)
        ax.set(title=f"band {band}", xticks=[], yticks=[])
    figure.suptitle("BandConv on one band: random 3×3 weights give a filter of that orientation")


def similarity(figure):
    image, shifts = torch.from_numpy(data.camera()) / 255, range(5)
    left, right = figure.subplots(1, 2)
    moved = torch.stack([image.roll(shift, 1) for shift in shifts])
    errors = (moved - image).flatten(1).std(1)
    noisy, measure = (
        image + errors[:, None, None] * torch.randn_like(moved),
        dt.CWSSIM(reduction="none"),
    )
    for changed, name in ((moved, "shifted"), (noisy, "with noise of the same squared error")):
        left.plot(shifts, measure(image.expand_as(changed), changed), "o-", label=name)
    left.set(title="CWSSIM", xlabel="shift in pixels", xticks=shifts, ylim=(0, 1.05))
    left.legend(fontsize="small")
    sigmas = torch.arange(0.0, 51, 5)
    noisy = 255 * image + sigmas[:, None, None] * torch.randn(len(sigmas), *image.shape)
    right.plot(sigmas, sigmas, "k:", sigmas, dt.estimate_sigma(dt.DTCWT2d(1)(noisy)), "o")
    right.set(title="estimate_sigma", xlabel="the noise that was added, of 255")


if __name__ == "__main__":
    for draw in (undecimated, octaves, histogram, convolution, similarity):
        torch.manual_seed(0)
        figure, file = Figure(figsize=(8.5, 2.6), layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(file, dpi=90)
        few_colours = Image.open(file).convert("RGB").quantize(96)
        few_colours.save(Path(__file__).parent / "images" / f"{draw.__name__}.png", optimize=True)
