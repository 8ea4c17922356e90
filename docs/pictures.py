"""Makes every picture of the docs, in docs/images. Name some to make only those.

A picture that an example or a benchmark draws is taken from out/. If it is not there, that program
runs first, and those that train take minutes.
"""

import io
import subprocess
import sys
from functools import partial
from pathlib import Path

import torch
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image
from skimage import data

import dtcwt_torch as dt
from dtcwt_torch import plot

ROOT = Path(__file__).parent.parent
# For each picture, the file in out/ that it comes from, and the command that makes that.
BORROWED = {
    "bands.jpg": ("bands.png", "examples/demo.py"),
    "one_call.jpg": ("one_call/figure.png", "examples/one_call.py"),
    "fusion.jpg": ("fusion/figure.png", "examples/fusion.py"),
    "reconstruction.jpg": ("reconstruction/figure.png", "examples/reconstruction.py"),
    "inpainting.jpg": ("inpainting/figure.png", "examples/inpainting.py"),
    "live.png": ("live/figure.png", "examples/live.py"),
    "bearing.png": ("bearing/figure.png", "examples/bearing.py"),
    "motion.jpg": ("motion/figure.png", "examples/motion.py"),
    "denoise.jpg": (
        "denoise/figure.png",
        "examples/denoise.py configs/denoise.toml --set minutes=1",
    ),
    "signals.png": ("signals/figure.png", "examples/signals.py"),
    "sound.png": ("sound/figure.png", "examples/sound.py"),
    "textures.png": ("textures/figure.png", "examples/textures.py configs/textures.toml"),
    "classify.png": (
        "classify_linear/figure.png",
        "examples/classify.py configs/classify_linear.toml --set test=false",
    ),
    "papers.png": ("papers/shifts_and_rotations.png", "examples/papers.py"),
    "speedups.png": ("speedups.png", "-m benchmarks --only transform"),
}
for head in ("linear", "cnn"):
    BORROWED[f"curves_{head}.png"] = (
        f"curves_{head}/figure.png",
        f"examples/learning_curves.py configs/classify_{head}.toml --out out/curves_{head}",
    )


def shifted_edge(figure):
    real = dt.DWT1d(3, "sym4")
    edges = (torch.arange(128) >= 60 + torch.arange(9)[:, None]).float()
    energies = {
        "real DWT": real(edges).highpasses[2].square(),
        "DT-CWT": dt.DTCWT1d(3, "near_sym_b", "qshift_b")(edges).highpasses[2].abs().square(),
    }
    signals, *levels, totals = figure.subplots(1, 4)
    for shift, colour in ((0, "C2"), (3, "C3")):
        signals.plot(
            range(48, 80), edges[shift, 48:80], colour, drawstyle="steps-mid", label=f"by {shift}"
        )
        for ax, (name, energy) in zip(levels, energies.items(), strict=True):
            ax.plot(energy[shift].sqrt(), f"{colour}o-", markersize=3)
            ax.set(title=f"{name}, level 3", xlabel="coefficient", ylabel="magnitude", ylim=(0, 1))
    signals.set(title="An edge, moved", xlabel="sample")
    signals.legend(fontsize="small")
    for name, energy in energies.items():
        totals.plot(energy.sum(1), "o-", markersize=3, label=name)
    totals.set(title="Energy of level 3", xlabel="shift of the edge", ylim=(0, 1.3))
    totals.legend(fontsize="small")


def atoms_of(layer, level, size):
    """The complex wavelet of each band, in the middle of an image: (bands, size, size)."""
    bands = layer.description.bands
    pyramid = layer(torch.zeros(2, bands, size, size))
    coefficients = pyramid.highpasses[level - 1]
    middle, each = coefficients.shape[-1] // 2, torch.arange(bands)
    coefficients[:, each, each, middle, middle] = torch.tensor([[1], [1j]])
    return torch.complex(*layer.adjoint(pyramid))


def oriented_atoms(figure):
    figure.set_figheight(4)
    atoms = atoms_of(dt.DTCWT2d(4, "near_sym_b", "qshift_b"), 4, 128)[:, 40:104, 40:104]
    atoms = atoms / atoms.abs().amax((1, 2), keepdim=True)
    rows = {"real part": atoms.real, "imaginary part": atoms.imag, "magnitude": atoms.abs()}
    grid = figure.subplots(3, 6, subplot_kw={"xticks": [], "yticks": []})
    for axes, (name, images) in zip(grid, rows.items(), strict=True):
        axes[0].set_ylabel(name)
        for ax, image in zip(axes, images, strict=True):
            ax.imshow(image, "RdBu_r", vmin=-1, vmax=1)
    for band, ax in enumerate(grid[0]):
        ax.set_title(f"band {band}, {15 + 30 * band}°", fontsize="medium")


def pyramid(figure):
    figure.set_figheight(3.7)
    x = torch.from_numpy(data.camera())[::2, ::2] / 255
    lowpass, highpasses = dt.DTCWT2d(3)(x)
    ax, top = figure.subplots(), 0

    def show(image, left, top, label, **style):
        ax.imshow(image, extent=(left, left + image.shape[1], top + len(image), top), **style)
        ax.text(left, top - 5, label, fontsize="small")

    show(x, -280, 0, f"x: {tuple(x.shape)}", cmap="gray")
    for level, bands in enumerate(highpasses):
        label = f"highpasses[{level}]: {tuple(bands.shape)}, complex"
        row = torch.cat(list(bands.abs()), 1)
        show(row, 0, top, label, cmap="magma", vmax=row.quantile(0.995))
        top += len(row) + 32
    show(lowpass, 0, top, f"lowpass: {tuple(lowpass.shape)}, real", cmap="gray")
    ax.set(xlim=(-280, 768), ylim=(top + 64, -20))
    ax.set_axis_off()


def tiling(ax, layer, size=256):
    """Each frequency takes the colour of the band that answers to it most, if any does.

    The left half is a real image's mirror of the right, and is not drawn.
    """
    gains, colours, bands = [torch.full((1, size, size), 0.4)], [(1.0, 1.0, 1.0)], []
    for level in range(1, layer.levels + 1):
        spectra = torch.fft.fft2(atoms_of(layer, level, size)).abs()
        gains.append(spectra / spectra.amax((1, 2), keepdim=True))
        shade = 1 if level % 2 else 0.8
        palette = colormaps["Set3"].colors
        colours += [[shade * c for c in palette[k % len(palette)]] for k in range(len(spectra))]
        bands += range(len(spectra))
    strongest = torch.fft.fftshift(torch.cat(gains).argmax(0))[:, size // 2 :]
    ax.imshow(torch.tensor(colours)[strongest], extent=(0, 0.5, 0.5, -0.5), aspect="auto")
    for number, band in enumerate(bands, 1):
        places = (strongest == number).nonzero().float() / size
        if len(places) > size**2 / 400:
            down, across = places.median(0).values
            ax.text(across, down - 0.5, band, ha="center", va="center")
    ax.set(title="Bands in 2D, by number", xlabel="cycles a pixel, across", ylabel="down")


def family(name, levels, atoms_level, *settings):
    def draw(figure):
        line, plane = (getattr(dt, f"{name}{axes}d")(levels, *settings) for axes in (1, 2))
        has_many = plane.description.bands > 6
        figure.set_figheight(10.5 if has_many else 7)
        axes = figure.subplot_mosaic("wt;st;aa", height_ratios=(1, 1, 2.4 if has_many else 0.65))
        plot.wavelets(line, ax=axes["w"]).set_title(f"Wavelets of level {levels}, 1D")
        # Leave a strip below the curves for the legend.
        bottom, top = axes["w"].get_ylim()
        axes["w"].set_ylim(bottom - 0.2 * (top - bottom), top)
        axes["w"].legend(fontsize="small", loc="lower center", handlelength=1, ncols=3)
        plot.spectra(line, ax=axes["s"]).set_title("Bands in 1D")
        axes["s"].legend(fontsize="small", loc="upper left", bbox_to_anchor=(0.1, 1))
        tiling(axes["t"], plane)
        plot.atoms(plane, atoms_level, axes["a"]).set_title(f"Atoms of level {atoms_level}, 2D")

    return draw


def every_shift(figure):
    layers = dt.DTCWT1d(3, mode="periodic"), dt.UndecimatedDTCWT1d(3, mode="periodic")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for shift in range(8):
        edge, time = (torch.arange(128) >= 64 + shift).float(), torch.arange(128) - 63.5 - shift
        sampled, whole = (layer(edge).highpasses[2].abs() for layer in layers)
        left.plot(time[3::8] + 0.5, sampled, "o-", linewidth=0.7, markersize=3)
        right.plot(time + 0.5, whole, linewidth=3 - shift / 3, label=shift)
    left.set(title="DTCWT1d: eight shifts of an edge", ylabel="level 3, magnitude", xlim=(-24, 24))
    right.set_title("UndecimatedDTCWT1d: all eight coincide")
    figure.legend(title="shift", loc="outside right center", fontsize="small")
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


def scalograms(figure):
    hertz = 3 * 2 ** torch.linspace(0, 4, 1000, dtype=torch.float64)
    x = torch.sin(2 * torch.pi * hertz.cumsum(0) / 250)
    x[400] += 8
    for ax, width in zip(figure.subplots(1, 2), (4, 12), strict=True):
        layer = dt.CWT1d(2 ** torch.linspace(1, 6.3, 100), 250, width=width)
        plot.scalogram(layer, x, ax).set_title(f"width={width}")


def histogram(figure):
    time = torch.arange(200.0)
    steady = 0.4 * torch.sin(time / 2.5)
    burst = torch.sin(time / 2.5) * torch.exp(-(((time - 120) / 25) ** 2))
    signals = torch.stack([steady, burst])[:, None] + 0.05 * torch.randn(2, 1, 200)
    layer, band = dt.BandHistogram1d().fit(signals), 8
    shares = layer(signals).view(2, *layer.thresholds.shape)[:, 0, band]
    inputs, *views = figure.subplots(1, 3)
    inputs.plot(signals[:, 0].T, linewidth=0.8, label=["tone", "burst"])
    figure.legend(loc="outside right center")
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
    right.plot(sigmas, sigmas, "k:", label="true")
    right.plot(sigmas, dt.estimate_sigma(dt.DTCWT2d(1)(noisy)), "o", label="estimated")
    right.legend(fontsize="small")
    right.set(title="estimate_sigma", xlabel="the noise that was added, of 255")


DRAWN = {
    "shifted_edge.png": shifted_edge,
    "oriented_atoms.png": oriented_atoms,
    "pyramid.jpg": pyramid,
    "dtcwt.png": family("DTCWT", 3, 3),
    "undecimated.png": family("UndecimatedDTCWT", 3, 3, "near_sym_b", "qshift_b"),
    "packet.png": family("PacketDTCWT", 2, 2),
    "fourier.png": family("FourierDTCWT", 3, 3, "butterworth11"),
    "orthoconjugate.png": family("Orthoconjugate", 3, 3),
    "every_shift.png": every_shift,
    "octaves.png": octaves,
    "cwt.png": scalograms,
    "histogram.png": histogram,
    "convolution.png": convolution,
    "similarity.png": similarity,
}


def drawn(draw):
    torch.manual_seed(0)
    figure, file = Figure(figsize=(9, 2.6), layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(file, dpi=90)
    return file


def borrowed(name, command):
    if not (ROOT / "out" / name).exists():
        subprocess.run([sys.executable, *command.split()], cwd=ROOT, check=True)
    return ROOT / "out" / name


if __name__ == "__main__":
    makers = {name: partial(drawn, draw) for name, draw in DRAWN.items()}
    makers |= {name: partial(borrowed, *source) for name, source in BORROWED.items()}
    if unknown := set(sys.argv[1:]) - set(makers):
        sys.exit(f"there is no {', '.join(unknown)}; choose from {', '.join(makers)}")
    for name in sys.argv[1:] or makers:
        image = Image.open(makers[name]()).convert("RGB")
        small = image.quantize(96, Image.Quantize.FASTOCTREE) if name.endswith(".png") else image
        small.save(ROOT / "docs" / "images" / name, optimize=True, quality=80)
