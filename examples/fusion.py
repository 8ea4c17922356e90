"""Fuses two pictures that are in focus in different places, by keeping the stronger coefficient."""

import argparse
from pathlib import Path

import torch
from reporting import psnr, row_of_images, run_and_report, save
from skimage import color, data, filters
from torch import Tensor
from torch.nn.functional import avg_pool2d

import dtcwt_torch as dt

LEVELS = 4


def stronger(bands: Tensor) -> Tensor:
    """Pick from bands (2, bands, H, W) the coefficient with the larger local mean magnitude."""
    activity = avg_pool2d(bands.abs(), 3, stride=1, padding=1)
    return torch.where(activity[0] >= activity[1], bands[0], bands[1])


def fuse(pair: Tensor, transform: dt.DTCWT2d | dt.DWT2d) -> Tensor:
    lowpass, highpasses = transform(pair)
    return transform.inverse((lowpass.mean(0), list(map(stronger, highpasses))), pair.shape[1:])


def main(out: Path) -> None:
    photograph = color.rgb2gray(data.astronaut())[:320, 64:384]
    sharp, blurred = (
        torch.tensor(x).float() for x in (photograph, filters.gaussian(photograph, 3))
    )
    distance = torch.hypot(torch.arange(320.0)[:, None] - 130, torch.arange(320.0) - 160)
    is_near = ((100 - distance) / 4).sigmoid()
    pair = torch.stack([blurred.lerp(sharp, is_near), sharp.lerp(blurred, is_near)])

    fused = {
        "mean": pair.mean(0),
        "real DWT": fuse(pair, dt.DWT2d(LEVELS, "sym4")),
        "DT-CWT": fuse(pair, dt.DTCWT2d(LEVELS, padding="symmetric")),
    }
    results = {name: psnr(image, sharp) for name, image in fused.items()}
    titled = {f"{name}, {results[name]:.1f} dB": image for name, image in fused.items()}
    print("; ".join(titled))
    save(out, row_of_images({"near focus": pair[0], "far focus": pair[1], **titled}), results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
