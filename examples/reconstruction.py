"""Rebuilds a picture from a quarter of its Fourier coefficients, as in MRI, with a sparsity prior.

Each step restores the measured frequencies and then shrinks the wavelet coefficients. Every prior
takes the threshold that serves it best on another picture.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import torch
from reporting import psnr, row_of_images, run_and_report, save
from skimage import color, data, transform
from torch import Tensor
from torch.nn.functional import softshrink

import dtcwt_torch as dt

SIZE, LEVELS, STEPS, SHARE, NOISE = 256, 4, 60, 0.25, 0.01
THRESHOLDS = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016)
Prior = Callable[[Tensor, float], Tensor]

DUAL_TREE = dt.DTCWT2d(LEVELS, padding="symmetric")
SHRINK = dt.SoftThreshold(DUAL_TREE).requires_grad_(False)
DWT = dt.DWT2d(LEVELS, "sym4", "periodization")


def dual_tree(image: Tensor, threshold: float) -> Tensor:
    return DUAL_TREE.inverse(SHRINK(DUAL_TREE(image), threshold))


def real_dwt(image: Tensor, threshold: float) -> Tensor:
    lowpass, highpasses = DWT(image)
    return DWT.inverse((lowpass, [softshrink(h, threshold) for h in highpasses]))


def shifted_dwt(image: Tensor, threshold: float) -> Tensor:
    """Shrink the real DWT at a new random shift, the usual cure for its blocky artefacts."""
    down, across = torch.randint(2**LEVELS, (2,)).tolist()
    return real_dwt(image.roll((down, across), (0, 1)), threshold).roll((-down, -across), (0, 1))


def sampling_mask() -> Tensor:
    """Return a random mask of frequencies to measure, denser at low frequencies."""
    frequencies = torch.fft.fftfreq(SIZE)
    chances = 1 / (0.03 + torch.hypot(frequencies[:, None], frequencies)) ** 2
    chosen = torch.multinomial(chances.flatten(), int(SHARE * SIZE**2))
    return torch.zeros(SIZE**2, dtype=torch.bool).index_fill(0, chosen, True).view(SIZE, SIZE)


def measure(image: Tensor, mask: Tensor) -> Tensor:
    spectrum = torch.fft.fft2(image, norm="ortho")
    return mask * (spectrum + NOISE * torch.randn_like(spectrum))


def reconstruct(measured: Tensor, mask: Tensor, prior: Prior, threshold: float) -> Tensor:
    """Alternate restoring measurements and the prior, with Beck and Teboulle's FISTA momentum."""
    image = ahead = torch.zeros(SIZE, SIZE)
    for step in range(STEPS):
        spectrum = torch.where(mask, measured, torch.fft.fft2(ahead, norm="ortho"))
        earlier, image = image, prior(torch.fft.ifft2(spectrum, norm="ortho").real, threshold)
        ahead = image + step / (step + 3) * (image - earlier)
    return image


def main(out: Path) -> None:
    torch.manual_seed(0)
    other, truth = (
        torch.tensor(transform.resize(image, (SIZE, SIZE))).float()
        for image in (color.rgb2gray(data.astronaut()), data.camera())
    )
    mask = sampling_mask()
    of_other, measured = measure(other, mask), measure(truth, mask)
    images = {"no prior": reconstruct(measured, mask, lambda image, _: image, 0)}
    priors = {"real DWT": real_dwt, "DWT, shifted": shifted_dwt, "DT-CWT": dual_tree}
    for name, prior in priors.items():
        scores = {t: psnr(reconstruct(of_other, mask, prior, t), other) for t in THRESHOLDS}
        images[name] = reconstruct(measured, mask, prior, max(scores, key=scores.get))

    results = {name: psnr(image, truth) for name, image in images.items()}
    titled = {f"{name}, {results[name]:.1f} dB": x[20:148, 70:198] for name, x in images.items()}
    print("; ".join(titled))
    save(out, row_of_images({"measured": torch.fft.fftshift(mask), **titled}), results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
