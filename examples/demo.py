"""A photograph through the DT-CWT, back through its inverse, and gradients through both."""

import argparse
import statistics
import time
from pathlib import Path

import torch
from matplotlib.figure import Figure
from skimage import data

import dtcwt_torch as dt


def save_bands(photograph: torch.Tensor, bands: torch.Tensor, path: Path) -> None:
    figure = Figure(figsize=(11, 4.7), layout="constrained")
    axes = figure.subplot_mosaic("PPabc;PPdef")
    axes["P"].imshow(photograph.permute(1, 2, 0))
    axes["P"].set_title("Input")
    magnitudes = bands.abs().mean(0)
    for k, name in enumerate("abcdef"):
        axes[name].imshow(magnitudes[k], cmap="magma", vmin=0, vmax=magnitudes.quantile(0.995))
        axes[name].set_title(f"{15 + 30 * k}°")
    for panel in axes.values():
        panel.set_axis_off()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/bands.png"))
    out = parser.parse_args().out

    photograph = torch.from_numpy(data.astronaut()).permute(2, 0, 1).contiguous() / 255
    forward, inverse = dt.DTCWT2d(levels=3, padding="symmetric"), dt.IDTCWT2d(padding="symmetric")
    backend = "native" if "native" in dt.available_backends() else "torch"
    with dt.backend(backend):
        times = []
        for _ in range(20):
            start = time.perf_counter()
            pyramid = forward(photograph)
            times.append(time.perf_counter() - start)
        x = photograph.clone().requires_grad_()
        rebuilt = inverse(forward(x))
        rebuilt.sum().backward()

    save_bands(photograph, pyramid.highpasses[1], out)
    print(f"input                 {tuple(photograph.shape)}, scikit-image's astronaut")
    print(f"backend               {backend}")
    print(f"forward, 3 levels     {1000 * statistics.median(times):.2f} ms")
    print(f"reconstruction error  {(rebuilt - x).abs().max():.1e}")
    print(f"gradient error        {(x.grad - 1).abs().max():.1e} (a round trip's gradient is 1)")
    print(f"bands of level 2      {out}")


if __name__ == "__main__":
    main()
