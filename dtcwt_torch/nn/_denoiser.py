"""A small trained denoiser of images, which works on the transform."""

import torch
from torch import Tensor
from torch.nn.functional import pixel_shuffle, pixel_unshuffle

from ..transforms.entry import Layer
from ._kingsbury import DTCWT2d
from ._shrinkage import BivariateShrinkage
from ._unet import UNet

TRAINED_WIDTH = 32


class WaveletDenoiser2d(Layer):
    def __init__(self, width: int = TRAINED_WIDTH, *, pretrained: bool = True) -> None:
        super().__init__()
        self.transform = DTCWT2d(3, dim=(-2, -1))
        self.deep = DTCWT2d(5, "near_sym_b", "qshift_b", dim=(-2, -1), padding="symmetric")
        self.rule = BivariateShrinkage(self.deep, 1.0, window=5).requires_grad_(False)
        self.gains = self.transform.noise_gains.float()[..., None, None]
        self.unet = UNet(width, [6 + 8, 12, 12], [6 + 4, 6, 6])

    def forward(self, x: Tensor, sigma: float) -> Tensor:
        x = x / sigma
        estimate = self.deep.inverse(self.rule(self.deep(x)))
        noisy, clean = self.transform(x), self.transform(estimate)
        detail = self.transform.inverse(clean.replace(lowpass=torch.zeros_like(clean.lowpass)))
        N = [
            (m / g + 0.5).log() for m, g in zip(self.transform.magnitudes(x).highpasses, self.gains)
        ]
        C = [
            (m / g + 0.2).log() + 0.7
            for m, g in zip(self.transform.magnitudes(estimate).highpasses, self.gains)
        ]
        f = lambda a: pixel_unshuffle(a[:, None], 2)
        out = self.unet(
            [
                torch.cat(a, 1)
                for a in (
                    [C[0], f(torch.asinh(detail / 2)), f(x - estimate)],
                    [N[1], C[1]],
                    [N[2], C[2]],
                )
            ]
        )
        b = [
            h * (2 * y[:, :6].float()).contiguous().sigmoid() for h, y in zip(noisy.highpasses, out)
        ]
        return sigma * (
            self.transform.inverse(clean.replace(highpasses=b))
            + pixel_shuffle(out[0][:, 6:].float(), 2)[:, 0]
        )
