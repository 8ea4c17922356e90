"""Measures motion of less than a pixel from the phases of the bands.

A shift by d turns a coefficient by -w . d, where w is its local frequency. Phase takes no notice of
brightness or contrast. The control is the method of Lucas and Kanade, on the pixels' gradients.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from reporting import grouped_bars, run_and_report, save
from scipy import ndimage
from skimage import data
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

import dtcwt_torch as dt

SIZE, WINDOW = 256, 32


def least_squares(slopes: Tensor, changes: Tensor) -> Tensor:
    """For each window, the d that best fits changes = -slopes . d, as (rows, columns, 2).

    `slopes` is (2, channels, H, W), and `changes` is (channels, H, W).
    """
    cell = WINDOW * changes.shape[-1] // SIZE
    normal = avg_pool2d((slopes[:, None] * slopes).sum(2), cell).permute(2, 3, 0, 1)
    target = avg_pool2d((slopes * changes).sum(1), cell).permute(1, 2, 0)
    return -torch.linalg.solve(normal, target)


def by_phase(before: Tensor, after: Tensor) -> Tensor:
    transform = dt.DTCWT2d(2, "near_sym_b", "qshift_b", skip_levels=1)

    def bands(image: Tensor) -> Tensor:
        return transform(image).highpasses[1]

    def turn(old: Tensor, new: Tensor) -> Tensor:
        return (new * old.conj()).angle()

    old, new = bands(before), bands(after)
    # The local frequency is how far a known shift of one pixel turns each coefficient.
    frequencies = [
        turn(bands(before.roll(1, axis)), bands(before.roll(-1, axis))) / 2 for axis in (0, 1)
    ]
    weights = (old * new).abs().sqrt()
    return least_squares(weights * torch.stack(frequencies), weights * turn(old, new))


def by_gradients(before: Tensor, after: Tensor) -> Tensor:
    def smoothed(image: Tensor, derivatives: tuple[int, int]) -> Tensor:
        return torch.tensor(ndimage.gaussian_filter(image, 1.0, derivatives))[None]

    slopes = [smoothed((before + after) / 2, order) for order in ((1, 0), (0, 1))]
    return least_squares(torch.stack(slopes), smoothed(after - before, (0, 0)))


def frames() -> tuple[Tensor, Tensor, Tensor]:
    """Gravel before and after a slight turn, and the true motion in each window."""
    fine, angle = data.gravel() / 255, 0.005
    rows, columns = np.indices(fine.shape) - (len(fine) - 1) / 2
    motion = np.stack([angle * columns, -angle * rows])
    moved = ndimage.map_coordinates(fine, np.indices(fine.shape) - motion, mode="reflect")
    # Each pixel is the mean of four, as in a camera.
    before, after = avg_pool2d(torch.tensor(np.stack([fine, moved])), 2)
    return before, after, avg_pool2d(torch.tensor(motion), 2 * WINDOW).permute(1, 2, 0) / 2


def main(out: Path) -> None:
    torch.manual_seed(0)
    before, after, truth = frames()
    shadows = interpolate(0.6 + 0.6 * torch.rand(1, 1, 8, 8), (SIZE, SIZE), mode="bicubic")[0, 0]
    scenes = {
        "steady light": after,
        "noise": after + 0.03 * torch.randn_like(after),
        "moving shadows": after * shadows,
    }
    errors = {}
    for name, method in {"phase": by_phase, "gradients": by_gradients}.items():
        # The outermost windows see the border.
        misses = {key: (method(before, x) - truth)[1:-1, 1:-1] for key, x in scenes.items()}
        errors[name] = {key: miss.norm(dim=-1).mean().item() for key, miss in misses.items()}
        print(f"{name:10}", ", ".join(f"{k} {e:.3f}" for k, e in errors[name].items()), "pixels")

    figure = Figure(figsize=(10, 3.3), layout="constrained")
    field, bars = figure.subplots(1, 2, width_ratios=(2, 3))
    centres, found = np.arange(WINDOW / 2, SIZE, WINDOW), by_phase(before, scenes["moving shadows"])
    field.imshow(scenes["moving shadows"], "gray")
    field.quiver(
        centres, centres, found[..., 1], found[..., 0], color="yellow", angles="xy", width=0.01
    )
    field.set(title="From phase: under a pixel", xticks=[], yticks=[])
    grouped_bars(bars, errors, "mean error, pixels")
    save(out, figure, errors)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
