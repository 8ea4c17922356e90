"""Trains a denoiser for white noise, or with --apply runs a trained one on a picture."""

import argparse
import dataclasses
import statistics
from pathlib import Path

import numpy as np
import torch
from denoisers import MODELS, CorrectedShrinkage, ModelSettings
from made_up_pictures import picture
from matplotlib.figure import Figure
from PIL import Image, ImageOps
from reporting import psnr
from skimage import color, data, util
from torch import Tensor, nn
from training import Run, Settings, launch

import dtcwt_torch as dt

# Photographs that scikit-image ships.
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
Pictures = dict[str, Tensor]


@dataclasses.dataclass
class DenoiseSettings(Settings, ModelSettings):
    data: str = ""  # A folder of clean pictures. Every twentieth is kept for validation.
    generated: int = (
        0  # Above 0, training takes so many made-up pictures, and `data` only validates.
    )
    sigma_spread: float = 0.0  # The standard deviation of the logarithm of the noise, in training.
    test: bool | str = True  # Or a folder. Turn it off while choosing settings.
    patch: int = 96
    patches: int = 1024  # In an epoch.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model not in MODELS:
            raise ValueError(f"model must be one of {', '.join(MODELS)}; got {self.model!r}")
        if not 1 <= self.views <= 16:
            raise ValueError(f"views must be from 1 to 16, got {self.views}")
        if not self.sigma > 0:
            raise ValueError(f"sigma must be above 0, got {self.sigma}")


def read_picture(path: Path) -> np.ndarray:
    """Read a picture upright, from 0 to 1, as (H, W, channels). A 2nd or 4th channel is alpha."""
    with Image.open(path) as file:
        image = ImageOps.exif_transpose(file)
    if image.mode.startswith("I"):
        return np.atleast_3d(np.asarray(image) / 65535)
    if image.mode not in ("F", "L", "LA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return np.atleast_3d(util.img_as_float(np.asarray(image)))


def grey(image: np.ndarray) -> Tensor:
    image = np.atleast_3d(util.img_as_float(image))
    return torch.tensor(
        color.rgb2gray(image[..., :3]) if image.shape[2] > 2 else image[..., 0]
    ).float()


def photographs(names: tuple[str, ...]) -> Pictures:
    found = {name: getattr(data, name)() for name in names}
    return {name: grey(x[0] if isinstance(x, tuple) else x) for name, x in found.items()}


def pictures_in(folder: str, least: int) -> Pictures:
    formats = Image.registered_extensions()
    names = sorted(path.relative_to(folder) for path in Path(folder).rglob("[!.]*"))
    names = [name for name in names if formats.get(name.suffix.lower()) in Image.OPEN]
    if len(names) < least:
        raise ValueError(
            f"{folder} must be a folder of {least} or more pictures, and has {len(names)}"
        )
    return {str(name): grey(read_picture(Path(folder) / name)) for name in names}


def load(s: DenoiseSettings) -> tuple[Pictures, Pictures, Pictures]:
    """Return the training, validation and test pictures."""
    if s.data:
        training = pictures_in(s.data, least=2)
        validation = {name: training.pop(name) for name in list(training)[::20]}
    else:
        training, validation = photographs(TRAINING), photographs(VALIDATION)
    if s.generated:
        training = {f"picture {k}": torch.from_numpy(picture(k)) for k in range(s.generated)}
    for name, image in training.items():
        if not 1 <= s.patch <= min(image.shape):
            raise ValueError(f"patch is {s.patch}, and must fit in {name}, of {tuple(image.shape)}")
    if isinstance(s.test, str):
        return training, validation, pictures_in(s.test, least=1)
    return training, validation, photographs(TEST) if s.test else validation


def random_patch(image: Tensor, size: int, vary_contrast: bool) -> Tensor:
    top, left = (int(torch.randint(n - size + 1, ())) for n in image.shape)
    patch = image[top : top + size, left : left + size].rot90(int(torch.randint(4, ())))
    patch = patch.flip(0) if torch.rand(()) < 0.5 else patch
    return patch * (0.5 + torch.rand(())) if vary_contrast else patch


def contrasts(count: int, spread: float) -> Tensor:
    """Draw log-normal contrasts, one in eight far wider, so the model sees every noise level."""
    spreads = torch.where(torch.rand(count, 1, 1) < 1 / 8, 4 * spread, spread)
    return (spreads * torch.randn(count, 1, 1)).clamp(-4, 4).exp()


@torch.no_grad()
def denoised(model: nn.Module, clean: Tensor, run: Run) -> tuple[Tensor, Tensor, float]:
    """Add noise and denoise. Return the unclipped noisy image, the clipped result and its PSNR."""
    noise = torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    noisy = clean + run.settings.sigma / 255 * noise
    result = model(noisy[None].to(run.device))[0].clamp(0, 1).cpu()
    return noisy, result, psnr(result, clean)


def train(run: Run) -> None:
    s = run.settings
    training, validation, test = load(s)
    images, model = list(training.values()), MODELS[s.model](s).to(run.device)
    are_few = not (s.data or s.generated)  # If so, augment them by varying the contrast.

    def loss(model: nn.Module, indices: Tensor) -> Tensor:
        patches = [random_patch(images[k % len(images)], s.patch, are_few) for k in indices]
        clean = torch.stack(patches).to(run.device)
        if s.sigma_spread:  # Less contrast is the same as more noise.
            clean = 0.5 + (clean - 0.5) * contrasts(len(clean), s.sigma_spread).to(run.device)
        errors = (model(clean + s.sigma / 255 * torch.randn_like(clean)) - clean).square()
        # The negative PSNR, with a floor so that flat patches do not outweigh the rest.
        return 10 * (errors.mean((1, 2)) + 0.02 * (s.sigma / 255) ** 2).log10().mean()

    def validate() -> float:
        return statistics.mean(denoised(model, image, run)[2] for image in validation.values())

    run.fit(model, max(s.patches, len(images)), loss, validate)
    if s.model == "denoiser" and run.rank == 0:  # Save weights in the package's format.
        weights = model.network.unet.state_dict()
        np.savez(run.out / "weights.npz", **{k: v.cpu().half().numpy() for k, v in weights.items()})
    report(run, model, test)


def report(run: Run, model: nn.Module, test: Pictures) -> None:
    """Score and plot the model beside the bivariate rule, which needs no training."""
    rule = CorrectedShrinkage(dataclasses.replace(run.settings, rounds=0)).to(run.device)
    shown, results = list(test)[:3], {"untrained": {}, "learned": {}}
    figure = Figure(figsize=(11, 2.7 * len(shown)), layout="constrained")
    grid = figure.add_gridspec(len(shown), 4)
    for row, (name, clean) in enumerate(test.items()):
        noisy, before, results["untrained"][name] = denoised(rule, clean, run)
        _, after, results["learned"][name] = denoised(model, clean, run)
        if name in shown:
            titles = [name, *[f"{key}, {scores[name]:.2f} dB" for key, scores in results.items()]]
            top, left = (max(n // 2 - 100, 0) for n in clean.shape)
            for column, image in enumerate((noisy, before, after)):
                ax = figure.add_subplot(
                    grid[row, column], title=titles[column], xticks=[], yticks=[]
                )
                ax.imshow(image[top : top + 200, left : left + 200], "gray", vmin=0, vmax=1)
    for key, scores in results.items():
        scores["mean"] = statistics.mean(scores.values())
        run.say(f"{key}: {scores['mean']:.2f} dB over {len(test)} pictures")
    steps = sum(epoch.get("steps", 0) for epoch in run.history)
    run.say(f"{steps} steps of training took {run.seconds:.0f} s")
    run.plot_history(figure.add_subplot(grid[:, 3]), "validation PSNR, dB")
    run.save(figure, results)


@torch.no_grad()
def apply_to(run: Run, path: Path, noise: float | None) -> None:
    """Denoise a file with the checkpoint's model, treating each colour as a grey picture."""
    if not run.checkpoint.exists():
        raise ValueError(f"there is no {run.checkpoint}; train first, or give that run's --out")
    if noise is not None and not noise > 0:
        raise ValueError(f"--noise must be above 0, got {noise}")
    saved = torch.load(run.checkpoint, map_location=run.device)
    s = DenoiseSettings(**saved["settings"])
    model = MODELS[s.model](s).to(run.device).eval()
    model.load_state_dict(saved["model"])
    picture = torch.tensor(read_picture(path), dtype=torch.float32).movedim(-1, 0)
    colours = picture[: 3 if len(picture) > 2 else 1]
    if noise is None:
        noise = max(255 * dt.estimate_sigma(dt.DTCWT2d(1)(colours)).mean().item(), 1.0)
    # Scaled so, the picture has the noise that the model was trained on.
    scale = s.sigma / noise
    for plane in colours.split(1):
        scaled = (plane.to(run.device) - 0.5) * scale + 0.5
        plane.copy_((model(scaled) - 0.5) / scale + 0.5)
    result = run.out / f"{path.stem}-denoised.png"
    pixels = (255 * picture.clamp(0, 1)).round().byte().movedim(0, -1).squeeze(-1)
    Image.fromarray(pixels.numpy()).save(result)
    run.say(f"removed noise of {noise:.1f}/255, and saved {result}")


def main(run: Run, apply: Path | None, noise: float | None) -> None:
    if apply is None:
        train(run)
    else:
        apply_to(run, apply, noise)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apply", type=Path, metavar="FILE", help="denoise it with the checkpoint")
    parser.add_argument("--noise", type=float, help="that file's, of 255; by default estimated")
    launch(main, DenoiseSettings, parser)
