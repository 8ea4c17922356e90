"""Denoising with learned shrinkage, trained on photographs that scikit-image ships."""

import dataclasses

import torch
from matplotlib.figure import Figure
from skimage import color, data, util
from torch import Tensor, nn
from training import Run, Settings, launch

import dtcwt_torch as dt

TRAINING = (
    "astronaut",
    "chelsea",
    "rocket",
    "grass",
    "gravel",
    "immunohistochemistry",
    "clock",
    "stereo_motorcycle",
    "page",
    "cell",
)
VALIDATION = ("coffee", "text")
TEST = ("camera", "brick", "coins", "moon")


@dataclasses.dataclass
class DenoiseSettings(Settings):
    sigma: float = 25.0  # Of 255.
    levels: int = 5
    biort: str = "near_sym_b"
    qshift: str = "qshift_b"
    window: int = 7
    rounds: int = 2  # With 0, only the bivariate rule is learned.
    width: int = 32
    corrected_levels: int = 3
    patch: int = 96
    patches: int = 1024  # In an epoch.
    test: bool = True  # Turn off while choosing settings.


class Denoiser(nn.Module):
    """Bivariate shrinkage, then rounds in which small networks correct its gains.

    A round transforms the estimate so far, whose magnitudes tell signal from noise better than the
    noisy ones do. Corrections start at zero, so before training this is the plain bivariate rule.
    """

    def __init__(self, s: DenoiseSettings) -> None:
        super().__init__()
        self.transform = dt.DTCWT2d(s.levels, s.biort, s.qshift)
        self.shrink = dt.BivariateShrinkage(self.transform, s.sigma / 255, s.window)
        count = min(s.corrected_levels, s.levels - 1)
        self.rounds = nn.ModuleList(
            nn.ModuleList(self.correction(s.width) for _ in range(count)) for _ in range(s.rounds)
        )

    @staticmethod
    def correction(width: int) -> nn.Module:
        layers = [nn.Conv2d(24, width, 3, padding=1), nn.ReLU()]
        layers += [nn.Conv2d(width, width, 3, padding=2, dilation=2), nn.ReLU()]
        last = nn.Conv2d(width, 12, 3, padding=1)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        return nn.Sequential(*layers, last).to(memory_format=torch.channels_last)

    def sizes(self, pyramid: dt.Pyramid) -> list[Tensor]:
        """Magnitudes in units of the noise, compressed."""
        noise = self.shrink.sigma * self.shrink.noise_gains[..., None, None]
        return [
            (h.detach().abs() / n + 0.1).log()
            for h, n in zip(pyramid.highpasses, noise, strict=True)
        ]

    def forward(self, image: Tensor) -> Tensor:
        """(N, H, W) to the same."""
        noisy = self.transform(image)
        estimate, noisy_sizes = self.transform.inverse(self.shrink(noisy)), self.sizes(noisy)
        for corrections in self.rounds:
            pilot = self.transform(estimate)
            bands, sizes = list(pilot.highpasses), self.sizes(pilot)
            for j, correction in enumerate(corrections):
                grid = sizes[j].shape[-2:]
                near = [nn.functional.interpolate(sizes[k], grid) for k in (max(j - 1, 0), j + 1)]
                context = torch.cat([noisy_sizes[j], sizes[j], *near], 1)
                gains = (
                    correction(context.contiguous(memory_format=torch.channels_last))
                    .float()
                    .contiguous()
                )
                bands[j] = (1 + gains[:, :6]) * bands[j] + 0.3 * gains[:, 6:] * noisy.highpasses[j]
            estimate = self.transform.inverse(pilot.replace(highpasses=bands))
        return estimate


def photograph(name: str) -> Tensor:
    image = getattr(data, name)()
    image = image[0] if isinstance(image, tuple) else image
    return torch.from_numpy(
        color.rgb2gray(image) if image.ndim == 3 else util.img_as_float(image)
    ).float()


def random_patch(image: Tensor, size: int) -> Tensor:
    top, left = (int(torch.randint(n - size + 1, ())) for n in image.shape)
    patch = image[top : top + size, left : left + size].rot90(int(torch.randint(4, ())))
    return (patch.flip(0) if torch.rand(()) < 0.5 else patch) * (0.5 + torch.rand(()))


@torch.no_grad()
def denoised(model: Denoiser, name: str, device: torch.device) -> tuple[Tensor, Tensor, float]:
    """The noisy image, which is not clipped, the result, and its PSNR."""
    clean = photograph(name)
    noise = torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    noisy = clean + model.shrink.sigma * noise
    result = model(noisy[None].to(device))[0].clamp(0, 1).cpu()
    return noisy, result, -10 * (result - clean).square().mean().log10().item()


def main(run: Run) -> None:
    s = run.settings
    images, model = [photograph(name) for name in TRAINING], Denoiser(s).to(run.device)
    if not 1 <= s.patch <= min(min(image.shape) for image in images):
        raise ValueError(f"patch must fit inside every training image, got {s.patch}")

    def loss(model: nn.Module, indices: Tensor) -> Tensor:
        clean = torch.stack([random_patch(images[k % len(images)], s.patch) for k in indices]).to(
            run.device
        )
        errors = (model(clean + s.sigma / 255 * torch.randn_like(clean)) - clean).square()
        return 10 * errors.mean((1, 2)).log10().mean()

    def mean_psnr(names: tuple[str, ...]) -> float:
        return sum(denoised(model, name, run.device)[2] for name in names) / len(names)

    run.fit(model, s.patches, loss, lambda: mean_psnr(VALIDATION))
    names, untrained = TEST if s.test else VALIDATION, Denoiser(s).to(run.device)
    figure = Figure(figsize=(3 * len(names), 11), layout="constrained")
    grid, results = figure.add_gridspec(4, len(names)), {"untrained": {}, "learned": {}}
    for column, name in enumerate(names):
        noisy, before, results["untrained"][name] = denoised(untrained, name, run.device)
        _, after, results["learned"][name] = denoised(model, name, run.device)
        titles = [
            f"{name}, noisy",
            *[f"{key}, {psnr[name]:.2f} dB" for key, psnr in results.items()],
        ]
        for row, (image, title) in enumerate(zip((noisy, before, after), titles, strict=True)):
            ax = figure.add_subplot(grid[row, column], title=title, xticks=[], yticks=[])
            ax.imshow(image[40:240, 140:340].numpy(), "gray", vmin=0, vmax=1)
    for key, psnr in results.items():
        psnr["mean"] = sum(psnr.values()) / len(psnr)
        run.say(
            f"{key}: " + ", ".join(f"{name} {value:.2f}" for name, value in psnr.items()) + " dB"
        )
    run.plot_history(figure.add_subplot(grid[3, :]), "validation PSNR, dB")
    run.save(figure, results)


if __name__ == "__main__":
    launch(main, DenoiseSettings, __doc__)
