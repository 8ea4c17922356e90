"""Neumann and Steidl's experiment: classify rows of textures from their band energies.

As in the paper there are few training rows, and shifted copies of them test shift invariance alone.
"""

import argparse
import dataclasses

import numpy as np
import pywt
import torch
from matplotlib.figure import Figure
from reporting import grouped_bars
from skimage import data
from torch import Tensor, nn
from training import Run, Settings, launch

import dtcwt_torch as dt

TEXTURES = ("brick", "grass", "gravel")


@dataclasses.dataclass
class TextureSettings(Settings):
    levels: int = 8
    rows: int = 32  # For training, from each texture.
    shifts: int = 16  # Of each test row.
    penalty: float = 1.0


class RealEnergies(nn.Module):
    def __init__(self, levels: int) -> None:
        super().__init__()
        self.out_features = levels

    def forward(self, x: Tensor) -> Tensor:
        low, norms = x.cpu().numpy(), []
        for _ in range(self.out_features):
            low, high = pywt.dwt(low, "db3", "periodization")
            norms.append(np.linalg.norm(high, axis=-1))
        return torch.from_numpy(np.stack(norms, -1)).to(x.device).add(1e-3).log()


class Classifiers(nn.Module):
    """One linear classifier on each transform's log energies. They share nothing."""

    def __init__(self, levels: int) -> None:
        super().__init__()
        self.qshift = dt.LearnableQShift("qshift_b")
        transforms = {
            "Orthoconjugate": dt.Orthoconjugate1d(levels),
            "DTCWT": dt.DTCWT1d(levels, "near_sym_b", "qshift_b", "periodic"),
            "DTCWT, learned": dt.DTCWT1d(levels, "near_sym_b", self.qshift, "periodic"),
            "PacketDTCWT": dt.PacketDTCWT1d((levels + 1) // 2),
            "FourierDTCWT": dt.FourierDTCWT1d(levels, "butterworth11"),
        }
        features = {"real DWT": RealEnergies(levels)}
        features |= {name: dt.SubbandEnergy(layer, log=True) for name, layer in transforms.items()}
        self.models = nn.ModuleDict(
            (
                name,
                nn.Sequential(
                    f, nn.BatchNorm1d(f.out_features), nn.Linear(f.out_features, len(TEXTURES))
                ),
            )
            for name, f in features.items()
        )

    def forward(self, x: Tensor) -> Tensor:
        """Return class scores of shape (rows, classes, transforms)."""
        return torch.stack([model(x) for model in self.models.values()], -1)


def rows_of(chosen: Tensor, device: torch.device) -> tuple[Tensor, Tensor]:
    rows = torch.cat([torch.from_numpy(getattr(data, name)())[chosen] for name in TEXTURES]).float()
    rows = (rows - rows.mean(1, keepdim=True)) / rows.std(1, keepdim=True)
    return rows.to(device), torch.arange(len(TEXTURES), device=device).repeat_interleave(
        len(chosen)
    )


def main(run: Run) -> None:
    s = run.settings
    train = rows_of(torch.linspace(0, 191, s.rows).long(), run.device)
    validation = rows_of(torch.arange(200, 264), run.device)
    test = rows_of(torch.arange(272, 512), run.device)
    model = Classifiers(s.levels).to(run.device)

    def loss(shared: nn.Module, indices: Tensor) -> Tensor:
        labels = train[1][indices, None].expand(-1, len(model.models))
        mean = nn.functional.cross_entropy(shared(train[0][indices]), labels)
        return len(model.models) * mean + s.penalty * model.qshift.penalty()

    @torch.no_grad()
    def errors(rows: Tensor, labels: Tensor, shifts: int) -> Tensor:
        # An odd step reaches every alignment of every level.
        wrong = [model(rows.roll(37 * k, 1)).argmax(1) != labels[:, None] for k in range(shifts)]
        return 100 * torch.cat(wrong).float().mean(0).cpu()

    run.fit(model, len(train[1]), loss, lambda: errors(*validation, 1).mean().item())
    problems = {
        "training rows, shifted": (*train, s.shifts),
        "test rows": (*test, 1),
        "test rows, shifted": (*test, s.shifts),
    }
    results = {
        key: dict(zip(model.models, errors(*p).tolist(), strict=True))
        for key, p in problems.items()
    }
    run.say(f"| Error, % | {' | '.join(results)} |")
    for name in model.models:
        run.say(f"| {name} | {' | '.join(f'{result[name]:.1f}' for result in results.values())} |")

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    curve, bars = figure.subplots(1, 2, width_ratios=(1, 3))
    run.plot_history(curve, "mean validation error, %")
    grouped_bars(bars, results, "error, %")
    bars.tick_params("x", labelsize="x-small")
    run.save(figure, results)


if __name__ == "__main__":
    launch(main, TextureSettings, argparse.ArgumentParser(description=__doc__))
