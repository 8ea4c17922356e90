"""Trains a small upscaler with each loss, on targets that are aligned and on ones that are not.

Real pairs of pictures, such as those from two lenses, are often a pixel or two out of line. L1 is
the control. Every model is scored against aligned targets, on pictures that it has not seen.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import torch
from denoise import TEST, TRAINING, photographs, random_patch
from matplotlib.figure import Figure
from reporting import grouped_bars, psnr, run_and_report, save
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, l1_loss

import dtcwt_torch as dt

PATCH, BATCH, MARGIN = 32, 16, 2
MAGNITUDES, COMPLEX = dt.WaveletLoss(), dt.WaveletLoss(on="complex")
LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "L1": l1_loss,
    "magnitudes": MAGNITUDES,
    "complex": COMPLEX,
    "L1 + magnitudes": lambda x, y: l1_loss(x, y) + MAGNITUDES(x, y),
}


class Upscaler(nn.Module):
    def __init__(self, width: int = 16) -> None:
        super().__init__()
        layers = [nn.Conv2d(1, width, 3, padding=1), nn.ReLU()]
        layers += [nn.Conv2d(width, width, 3, padding=1), nn.ReLU()]
        self.detail = nn.Sequential(*layers, nn.Conv2d(width, 4, 3, padding=1), nn.PixelShuffle(2))

    def forward(self, x: Tensor) -> Tensor:
        return interpolate(x, scale_factor=2, mode="bilinear") + self.detail(x - 0.5)


def trained(
    loss: Callable[[Tensor, Tensor], Tensor], images: list[Tensor], shift: int, steps: int
) -> nn.Module:
    """Train an upscaler on targets that are each moved by up to `shift` pixels along each axis."""
    torch.manual_seed(0)
    model = Upscaler()
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, steps)
    for _ in range(steps):
        chosen = torch.randint(len(images), (BATCH,))
        patches = torch.stack([random_patch(images[k], PATCH + 2 * MARGIN, False) for k in chosen])
        starts = (MARGIN + torch.randint(-shift, shift + 1, (BATCH, 2))).tolist()
        targets = [
            p[i : i + PATCH, j : j + PATCH] for p, (i, j) in zip(patches, starts, strict=True)
        ]
        small = avg_pool2d(patches[:, None, MARGIN:-MARGIN, MARGIN:-MARGIN], 2)
        optimizer.zero_grad()
        loss(model(small), torch.stack(targets)[:, None]).backward()
        optimizer.step()
        schedule.step()
    return model


@torch.no_grad()
def scores(model: nn.Module, images: list[Tensor]) -> list[float]:
    """PSNR, and the finest level's amplitude as a percentage of the truth's."""
    found, finest = [], dt.DTCWT2d(1)
    for image in images:
        truth = image[None, None, : len(image) // 2 * 2, : image.shape[1] // 2 * 2]
        result = model(avg_pool2d(truth, 2))
        kept = finest.energies(result).norm() / finest.energies(truth).norm()
        found.append([psnr(result, truth), 100 * kept.item()])
    return torch.tensor(found).mean(0).tolist()


def main(out: Path, steps: int) -> None:
    training, test = (list(photographs(names).values()) for names in (TRAINING, TEST))
    results: dict[str, dict[str, dict[str, float]]] = {"PSNR, dB": {}, "fine detail, %": {}}
    for name, loss in LOSSES.items():
        for shift in (0, 1, 2):
            found = scores(trained(loss, training, shift, steps), test)
            print(f"{name}, out by {shift}: {found[0]:.2f} dB, {found[1]:.0f}% of the detail")
            for table, score in zip(results.values(), found, strict=True):
                table.setdefault(name, {})[f"by {shift}"] = score
    figure = Figure(figsize=(11, 3), layout="constrained")
    for ax, (label, table) in zip(figure.subplots(1, 2), results.items(), strict=True):
        grouped_bars(ax, table, label)
        ax.set(xlabel="targets out of line, in pixels")
    save(out, figure, results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000, help="of each training")
    run_and_report(main, parser)
