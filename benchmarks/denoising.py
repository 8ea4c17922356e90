"""How well `denoise` does, beside the bivariate rule, scikit-image and BM3D.

python -m benchmarks.denoising            # each kind of noise, on scikit-image's pictures
python -m benchmarks.denoising FOLDER     # white noise on grey pictures, such as Set12
"""

import statistics
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from skimage import color, data, restoration

import dtcwt_torch as dt

from .measure import best_seconds
from .report import milliseconds, print_header, print_machine, print_row

Denoiser = Callable[[np.ndarray], np.ndarray]
GREY = ("camera", "brick", "coins", "moon")
COLOUR = ("astronaut", "chelsea", "coffee", "rocket")
SIGMA = 25 / 255


def psnr(found: np.ndarray, clean: np.ndarray) -> float:
    return -10 * np.log10(np.mean(np.square(found.clip(0, 1) - clean)))


def bivariate(
    x: np.ndarray, sigma: float | str = "auto", forward: torch.nn.Module | None = None
) -> np.ndarray:
    """Denoise each colour separately with untrained bivariate shrinkage."""
    forward = forward or dt.DTCWT2d(5, "near_sym_b", "qshift_b")
    planes = torch.tensor(np.atleast_3d(x), dtype=torch.float32).movedim(2, 0)
    y = forward.inverse(dt.BivariateShrinkage(forward, sigma)(forward(planes)))
    return y.detach().movedim(0, 2).reshape(x.shape).numpy()


def by_skimage(x: np.ndarray) -> np.ndarray:
    colour = {"channel_axis": -1, "convert2ycbcr": True} if x.ndim == 3 else {}
    return restoration.denoise_wavelet(x, wavelet="sym8", rescale_sigma=True, **colour)


def scenes() -> Iterator[tuple[str, list[tuple[np.ndarray, np.ndarray]], dict]]:
    """Each kind of noise, its clean and noisy pictures, and what `denoise` is told."""
    rng = np.random.default_rng(0)
    grey, colour = ([getattr(data, name)() / 255 for name in names] for names in (GREY, COLOUR))
    for name, pictures, options in (("Grey", grey, {}), ("Colour", colour, {"channel_dim": -1})):
        yield name, [(x, x + rng.normal(0, SIGMA, x.shape)) for x in pictures], options
    dim = [data.cell() / 255, color.rgb2gray(data.hubble_deep_field())]
    for name, pictures, peak in (
        ("A micrograph", dim[:1], 3),
        ("A micrograph", dim[:1], 30),
        ("A deep field", dim[1:], 30),
        ("Photographs", grey, 30),
    ):
        counts = [(x, rng.poisson(peak * x) / peak) for x in pictures]
        yield f"{name}, with {peak} photons for white", counts, {"noise": "poisson"}
    blurred = [(x, ndimage.gaussian_filter(rng.normal(size=x.shape), 1)) for x in (dim[0], grey[3])]
    pairs = [(x, x + SIGMA * field / field.std()) for x, field in blurred]
    yield "Correlated, on a smooth scene", pairs, {"noise": "correlated"}


def print_kinds_of_noise() -> None:
    names = ("Noisy", "scikit-image", "Bivariate rule", 'method="shrinkage"', "denoise")
    print_header("PSNR in dB, with the noise estimated", "Noise", *names, "Gain over the rule")
    for name, pairs, options in scenes():
        denoisers: list[Denoiser] = [np.asarray, by_skimage, bivariate]
        denoisers += [
            lambda x, m=m, o=options: dt.denoise(x, method=m, **o) for m in ("shrinkage", "auto")
        ]
        scores = [statistics.mean(psnr(f(x), clean) for clean, x in pairs) for f in denoisers]
        print_row(name, *[f"{score:.2f}" for score in (*scores, scores[-1] - scores[2])])


def with_noise(pictures: list[np.ndarray], sigma: float) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    return [(x, (x + rng.normal(0, sigma, x.shape)).astype(np.float32)) for x in pictures]


def print_levels_of_noise(pictures: list[np.ndarray]) -> None:
    denoisers = {
        "denoise": dt.denoise,
        "With sigma estimated": lambda x, _: dt.denoise(x),
        'method="shrinkage"': lambda x, sigma: dt.denoise(x, sigma, method="shrinkage"),
    }
    print_header("PSNR in dB", "σ of 255", *denoisers)
    for level in (15, 25, 50):
        pairs = with_noise(pictures, level / 255)
        scores = [
            [psnr(f(x, level / 255), clean) for clean, x in pairs] for f in denoisers.values()
        ]
        print_row(str(level), *[f"{statistics.mean(each):.2f}" for each in scores])


def print_borders(pictures: list[np.ndarray]) -> None:
    print_header(
        "The bivariate rule at σ = 25", "Transform", "Whole", "Outer 4 pixels", "Picture 9"
    )
    layers = [dt.DTCWT2d(5, "near_sym_b", "qshift_b")]
    for kind, levels in ((dt.FourierDTCWT2d, 5), (dt.PacketDTCWT2d, 2)):
        layers += [kind(levels, mode=mode) for mode in ("periodic", "symmetric")]
    for layer in layers:
        whole, outer = [], []
        for clean, x in with_noise(pictures, SIGMA):
            y, edge = (
                bivariate(x, SIGMA, layer),
                np.pad(np.zeros(np.array(x.shape) - 8, bool), 4, constant_values=True),
            )
            whole.append(psnr(y, clean))
            outer.append(psnr(y[edge], clean[edge]))
        scores = statistics.mean(whole), statistics.mean(outer), *whole[8:9]
        print_row(layer.description.origin, *[f"{score:.2f}" for score in scores])


def run(device: torch.device, rounds: int) -> None:
    import bm3d

    ((clean, x),) = with_noise([data.camera() / 255], SIGMA)
    calls = {"denoise": lambda: dt.denoise(x, SIGMA), "bm3d": lambda: bm3d.bm3d(x, SIGMA)}
    times = best_seconds(calls, torch.device("cpu"), min(rounds, 3))
    print_header("Denoising 512×512, with sigma given", "Denoiser", "PSNR, dB", "ms", "Speed-up")
    for name, call in calls.items():
        print_row(
            name,
            f"{psnr(call(), clean):.2f}",
            milliseconds(times[name]),
            f"{times['bm3d'] / times[name]:.0f}×",
        )


if __name__ == "__main__":
    print_machine(torch.device("cpu"))
    if len(sys.argv) > 1:
        grey = [
            np.asarray(Image.open(path).convert("L")) / 255
            for path in sorted(Path(sys.argv[1]).iterdir())
        ]
        print_levels_of_noise(grey)
        print_borders(grey)
    else:
        print_kinds_of_noise()
