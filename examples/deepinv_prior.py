"""Deblurs and inpaints with deepinv, whose prior is one of our denoisers or its own wavelet one.

It needs `pip install deepinv`, and `ptwt` for the control. Each prior gets the strength that serves
it best on this very picture.
"""

import argparse
import importlib.util
from pathlib import Path

import deepinv
import torch
from reporting import psnr, row_of_images, run_and_report, save
from skimage import data
from torch import Tensor

import dtcwt_torch as dt

NOISE, STEPS = 0.03, 20


class Denoiser(deepinv.models.Denoiser):
    """`dt.denoise` as a deepinv denoiser. `deepinv.optim.PnP(Denoiser())` is then a prior."""

    def __init__(self, method: str = "auto") -> None:
        super().__init__()
        self.method = method

    def forward(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        sigma = torch.as_tensor(sigma).reshape(-1, 1, 1, 1)
        return dt.denoise(x, sigma, channel_dim=1, method=self.method)


def restored(
    y: Tensor, physics: deepinv.physics.Physics, denoiser: torch.nn.Module, last: float
) -> Tensor:
    """Half-quadratic splitting, with a denoiser that grows gentler at each step."""
    sigmas = torch.logspace(0, 1, STEPS, last / 0.25) * 0.25
    settings = {"g_param": sigmas.tolist(), "stepsize": (4 * (sigmas / NOISE) ** 2).tolist()}
    prior, fidelity = deepinv.optim.PnP(denoiser), deepinv.optim.L2()
    solver = deepinv.optim.optim_builder("HQS", STEPS, settings, fidelity, prior)
    return solver(y, physics)


@torch.no_grad()
def main(out: Path) -> None:
    torch.manual_seed(0)
    clean = torch.tensor(data.camera()[None, None, 64:320:2, 128:384:2] / 255).float()
    blur = deepinv.physics.functional.gaussian_blur(sigma=(1.5, 1.5))
    problems = {
        "deblurring": deepinv.physics.BlurFFT(clean.shape[1:], blur),
        "inpainting": deepinv.physics.Inpainting(clean.shape[1:], 0.5),
    }
    priors = {"network": Denoiser(), "shrinkage": Denoiser("shrinkage")}
    if importlib.util.find_spec("ptwt"):
        priors["deepinv's wavelets"] = deepinv.models.WaveletDenoiser(level=3)
    results = {}
    for name, physics in problems.items():
        y = physics.A(clean) + NOISE * torch.randn_like(clean)
        images = {"measured": y}
        for prior, denoiser in priors.items():
            tries = [restored(y, physics, denoiser, last) for last in (0.005, 0.015, 0.04)]
            images[prior] = max(tries, key=lambda image: psnr(image, clean))
        results[name] = {title: psnr(image, clean) for title, image in images.items()}
        print(
            name, *[f"{title} {score:.2f} dB" for title, score in results[name].items()], sep=", "
        )
    save(out, row_of_images({title: image[0, 0] for title, image in images.items()}), results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
