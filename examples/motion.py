"""Measures motion from the phases of the bands, and aligns two pictures by it.

Phase takes no notice of brightness or contrast. The control is scikit-image's method of Lucas and
Kanade, which is also iterated from coarse to fine, on the pixels' gradients.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from reporting import run_and_report, save
from scipy import ndimage
from skimage import color, data, registration
from torch import Tensor

import dtcwt_torch as dt

SIZE, MARGIN, ARROWS_APART = 256, 16, 16


def frames() -> tuple[Tensor, Tensor, Tensor]:
    """A picture before and after a turn and a ripple, as (1, 1, H, W), and the true flow."""
    second = color.rgb2gray(data.astronaut())[:SIZE, 96 : 96 + SIZE]
    y, x = np.indices(second.shape) - SIZE / 2
    flow = 0.06 * np.stack([-y, x]) + 3 * np.stack([np.sin(y / 30), np.cos(x / 40)])
    first = ndimage.map_coordinates(second, np.indices(second.shape) + flow[::-1], mode="reflect")
    first, second = torch.tensor(np.stack([first, second])[:, None, None]).float()
    return first, second, torch.tensor(flow)[None].float()


def by_gradients(first: Tensor, second: Tensor) -> Tensor:
    down, across = registration.optical_flow_ilk(first[0, 0].numpy(), second[0, 0].numpy())
    return torch.tensor(np.stack([across, down]))[None]


def overlaid(first: Tensor, second: Tensor) -> Tensor:
    """Overlay one picture in magenta and the other in green, so that what is aligned is grey."""
    return torch.cat([first, second, first], 1)[0].permute(1, 2, 0).clamp(0, 1)


def draw(first: Tensor, second: Tensor, shaded: Tensor) -> Figure:
    flow, figure = dt.estimate_flow(shaded, second), Figure(figsize=(11, 3), layout="constrained")
    panels = {
        "The flow, under moving shadows": shaded[0, 0],
        "The pair, in magenta and green": overlaid(first, second),
        "Aligned by estimate_affine": overlaid(
            first, dt.warp(second, dt.estimate_affine(shaded, second))
        ),
        "Aligned by estimate_flow": overlaid(first, dt.warp(second, flow)),
    }
    for ax, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        ax.imshow(image, "gray", vmin=0, vmax=1)
        ax.set_title(title, fontsize="medium")
        ax.set_axis_off()
    places = np.arange(ARROWS_APART // 2, SIZE, ARROWS_APART)
    arrows = flow[0][:, places][..., places]
    figure.axes[0].quiver(
        places, places, *arrows, color="yellow", angles="xy", scale_units="xy", scale=1, width=0.006
    )
    return figure


def main(out: Path) -> None:
    torch.manual_seed(0)
    first, second, truth = frames()
    shadows = torch.nn.functional.interpolate(
        0.5 + 0.6 * torch.rand(1, 1, 6, 6), SIZE, mode="bicubic"
    )
    scenes = {
        "steady light": first,
        "noise": first + 0.04 * torch.randn_like(first),
        "moving shadows": first * shadows,
    }
    errors, inside = {}, slice(MARGIN, -MARGIN)
    for name, method in {"phase": dt.estimate_flow, "gradients": by_gradients}.items():
        misses = {key: (method(x, second) - truth).norm(dim=1) for key, x in scenes.items()}
        errors[name] = {key: miss[0, inside, inside].mean().item() for key, miss in misses.items()}
        print(f"{name:10}", ", ".join(f"{k} {e:.2f}" for k, e in errors[name].items()), "pixels")
    save(out, draw(first, second, scenes["moving shadows"]), errors)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
