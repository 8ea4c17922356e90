"""The models of denoise.py. Each takes noisy grey images (N, H, W), from 0 to 1."""

import dataclasses

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, pixel_shuffle, pixel_unshuffle

import dtcwt_torch as dt


@dataclasses.dataclass
class ModelSettings:
    model: str = "shrinkage"  # Or a U-Net: "denoiser", "wavelets" or "pixels".
    pretrained: bool = False  # Whether "denoiser" starts from the package's weights.
    sigma: float = 25.0  # The noise's standard deviation, on a scale of 0 to 255.
    width: int = 32
    views: int = 1  # Views that a trained U-Net averages, up to 16: 8 orientations, 8 shifted.
    # The bivariate rule.
    levels: int = 5
    biort: str = "near_sym_b"
    qshift: str = "qshift_b"
    window: int = 7
    # For "shrinkage" alone.
    rounds: int = 2  # With 0, only the bivariate rule is learned.
    corrected_levels: int = 3


def untrained_unet(width: int) -> nn.Module:
    return dt.WaveletDenoiser2d(width, pretrained=False).unet


def folded(images: Tensor) -> Tensor:
    """(N, H, W) to (N, 4, H / 2, W / 2), which is the grid of the transform's first level."""
    return pixel_unshuffle(images[:, None], 2)


def unfolded(planes: Tensor) -> Tensor:
    return pixel_shuffle(planes, 2)[:, 0]


class InUnitsOfNoise(nn.Module):
    """Base of the U-Nets: calls `denoise` on centred images with noise of unit variance.

    The images are padded to a multiple of 8.
    """

    def __init__(self, s: ModelSettings) -> None:
        super().__init__()
        self.sigma, self.views = s.sigma / 255, s.views

    def forward(self, images: Tensor) -> Tensor:
        height, width = images.shape[-2:]
        x = pad((images - 0.5) / self.sigma, (0, -width % 8, 0, -height % 8), "replicate")
        y = self.denoise(x) if self.training or self.views == 1 else self.mean_of_views(x)
        return y[:, :height, :width] * self.sigma + 0.5

    def mean_of_views(self, x: Tensor) -> Tensor:
        """Average over flipped, transposed and shifted views, whose errors partly cancel.

        Shifted views are cropped by 8 pixels along each axis.
        """
        total, count = torch.zeros_like(x), torch.zeros_like(x)
        for k in range(self.views if min(x.shape[1:]) > 8 else min(self.views, 8)):
            top, left = (2 * k + 1) % 8, (6 * k + 3) % 8
            part = (..., slice(top, top - 8), slice(left, left - 8)) if k >= 8 else ...
            total[part] += self.reoriented(x[part], k % 8)
            count[part] += 1
        return total / count

    def reoriented(self, x: Tensor, number: int) -> Tensor:
        flipped = [axis for axis in (1, 2) if number & axis]
        order = (0, 2, 1) if number & 4 else (0, 1, 2)
        return self.denoise(x.flip(flipped).permute(order)).permute(order).flip(flipped)

    def denoise(self, x: Tensor) -> Tensor:
        raise NotImplementedError


class PixelUNet(InUnitsOfNoise):
    """The control: the U-Net with no wavelets, which predicts what to add to each pixel."""

    def __init__(self, s: ModelSettings) -> None:
        super().__init__(s)
        self.unet = untrained_unet(s.width)
        self.unet.entries = nn.ModuleList([nn.Conv2d(4, s.width, 3, padding=1)])
        self.unet.exits = nn.ModuleList([nn.Conv2d(s.width, 4, 3, padding=1)])
        for parameter in self.unet.exits.parameters():
            nn.init.zeros_(parameter)
        self.unet.to(memory_format=torch.channels_last)

    def denoise(self, x: Tensor) -> Tensor:
        return x + unfolded(self.unet([0.5 * folded(x)])[0].float())


class Denoiser(InUnitsOfNoise):
    """The package's own network, whose three scales are also three levels of the transform."""

    def __init__(self, s: ModelSettings) -> None:
        super().__init__(s)
        self.network = dt.WaveletDenoiser2d(s.width, pretrained=s.pretrained)

    def denoise(self, x: Tensor) -> Tensor:
        return self.network(x, sigma=1.0)


class WaveletUNet(InUnitsOfNoise):
    """A variant for one level of noise, whose U-Net sees the first estimate's own pixels."""

    def __init__(self, s: ModelSettings) -> None:
        super().__init__(s)
        deep = dt.DTCWT2d(s.levels, s.biort, s.qshift)
        rule = dt.BivariateShrinkage(deep, 1.0, s.window).requires_grad_(False)
        self.estimate = nn.Sequential(deep, rule, dt.IDTCWT2d(s.biort, s.qshift))
        self.transform = dt.DTCWT2d(3)
        self.register_buffer("noise", self.transform.noise_gains.float()[..., None, None], False)
        self.unet = untrained_unet(s.width)

    def log_magnitudes(self, x: Tensor, floor: float) -> list[Tensor]:
        levels = zip(self.transform.magnitudes(x).highpasses, self.noise, strict=True)
        return [(magnitudes / noise + floor).log() for magnitudes, noise in levels]

    def denoise(self, x: Tensor) -> Tensor:
        estimate = self.estimate(x)
        noisy, clean = self.log_magnitudes(x, 0.5), self.log_magnitudes(estimate, 0.2)
        inputs = [[clean[0] + 0.7, 0.5 * folded(estimate), folded(x - estimate)]]
        inputs += [[noisy[j], clean[j] + 0.7] for j in (1, 2)]
        outputs = [y.float() for y in self.unet([torch.cat(planes, 1) for planes in inputs])]
        pyramid = self.transform(x)
        gains = [(2 * output[:, :6]).contiguous().sigmoid() for output in outputs]
        bands = [band * gain for band, gain in zip(pyramid.highpasses, gains, strict=True)]
        shrunk = self.transform.inverse(pyramid.replace(highpasses=bands))
        return shrunk + unfolded(outputs[0][:, 6:])


class CorrectedShrinkage(nn.Module):
    """Bivariate shrinkage, then rounds in which small networks correct its gains.

    A round transforms the estimate so far, whose magnitudes tell signal from noise better than the
    noisy ones do. Corrections start at zero, so before training this is the plain bivariate rule.
    """

    def __init__(self, s: ModelSettings) -> None:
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
        """Return each level's log magnitudes, in units of the noise."""
        noise = self.shrink.sigma * self.shrink.noise_gains[..., None, None]
        return [
            (h.detach().abs() / n + 0.1).log()
            for h, n in zip(pyramid.highpasses, noise, strict=True)
        ]

    def forward(self, image: Tensor) -> Tensor:
        """Denoise images of shape (N, H, W)."""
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


MODELS = {
    "denoiser": Denoiser,
    "wavelets": WaveletUNet,
    "pixels": PixelUNet,
    "shrinkage": CorrectedShrinkage,
}
