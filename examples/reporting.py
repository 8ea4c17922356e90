"""How the examples start, and where they leave their figure and their numbers."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor


def run_and_report(main: Callable[..., None], parser: argparse.ArgumentParser) -> None:
    """Calls `main` with the parser's options and `out`. Bad input ends in one line."""
    default = Path("out") / Path(parser.prog).stem
    parser.add_argument("--out", type=Path, default=default, help=f"by default {default}")
    try:
        main(**vars(parser.parse_args()))
    except (ValueError, OSError, ModuleNotFoundError) as error:
        parser.exit(2, f"error: {error}\n")


def save(out: Path, figure: Figure, results: dict[str, Any]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "figure.png", dpi=90)
    (out / "results.json").write_text(json.dumps(results, indent=2))
    print(f"the figure and results are in {out}")


def psnr(image: Tensor, truth: Tensor) -> float:
    """Return the peak signal-to-noise ratio in dB, for images from 0 to 1."""
    return -10 * (image - truth).abs().square().mean().log10().item()


def row_of_images(images: dict[str, Tensor]) -> Figure:
    """Grey images from 0 to 1, under their titles."""
    figure = Figure(figsize=(2.6 * len(images), 2.9), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        ax.imshow(image, "gray", vmin=0, vmax=1)
        ax.set_title(title, fontsize="medium")
        ax.set_axis_off()
    return figure


def grouped_bars(ax: Axes, scores: dict[str, dict[str, float]], label: str) -> None:
    """Draw a bar chart, with a colour for each outer key and a group for each inner one."""
    width = 0.8 / len(scores)
    for k, (name, row) in enumerate(scores.items()):
        places = np.arange(len(row)) + (k + 0.5) * width - 0.4
        ax.bar(places, list(row.values()), width, label=name)
    ax.set(xticks=range(len(row)), xticklabels=list(row), ylabel=label)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
