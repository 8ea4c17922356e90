"""Denoises a colour photograph, and a micrograph of few photons, each in one call."""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from reporting import psnr, run_and_report, save
from skimage import data

import dtcwt_torch as dt


def main(out: Path) -> None:
    rng = np.random.default_rng(0)
    photograph, cell = data.astronaut()[20:260, 100:340] / 255, data.cell()[250:490, 290:530] / 255
    scenes = {
        "photograph": (
            photograph,
            photograph + rng.normal(0, 0.12, photograph.shape),
            {"channel_dim": -1},
        ),
        "micrograph": (cell, rng.poisson(12 * cell) / 12, {"noise": "poisson"}),
    }
    figure, results = Figure(figsize=(10.4, 2.9), layout="constrained"), {}
    for axes, (name, (clean, noisy, options)) in zip(
        figure.subplots(1, 4).reshape(2, 2), scenes.items(), strict=True
    ):
        images = {f"noisy {name}": noisy, f"denoised {name}": dt.denoise(noisy, **options)}
        for ax, (title, image) in zip(axes, images.items(), strict=True):
            results[title] = psnr(torch.tensor(image.clip(0, 1)), torch.tensor(clean))
            ax.imshow(image.clip(0, 1), "gray", vmin=0, vmax=1)
            ax.set_title(f"{title}, {results[title]:.1f} dB", fontsize="medium")
            ax.set_axis_off()
    print(*[f"{title}: {score:.2f} dB" for title, score in results.items()], sep="\n")
    save(out, figure, results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
