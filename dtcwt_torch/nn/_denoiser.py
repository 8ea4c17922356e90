"""A small trained image denoiser that works on DT-CWT coefficients."""

from importlib import resources

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..algorithms.noise import estimate_sigma
from ..backends.memory import size_of, unflattened
from ..ops.common.magnitude import magnitude
from ..ops.common.magnitude.reference import scaled
from ..transforms.arguments import MAX_SETTING, checked_count, checked_signal
from ..transforms.entry import Layer, entry_point
from ..transforms.padding import padded_once, unpadded_once
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_bands, as_parts
from ._base import transform_of
from ._kingsbury import DTCWT2d
from ._shrinkage import BivariateShrinkage
from ._sigma import Sigma, given_sigma, is_auto
from ._unet import UNet

TRAINED_WIDTH, LEVELS = 32, 3
# A floor on sigma, relative to the signal's peak, so that (signal / sigma)^2 cannot overflow.
_LEAST_NOISE = 1e-9


class WaveletDenoiser2d(Layer):
    """The trained network of `denoise`, which removes white noise of any level from grey images.

    Bivariate shrinkage makes a first estimate. A small U-Net, whose three scales are three levels
    of the DT-CWT, sees that estimate's detail, what the shrinkage removed, and the magnitudes of
    the bands. It outputs a gain for each noisy coefficient, and a correction for each pixel. It
    works in units of the noise, so scaling or offsetting an image does the same to the result.

    Args:
        width: The number of channels at the U-Net's finest scale.
        pretrained: Whether to start from the weights that come with the package, which were trained
            on generated pictures alone. They need the default width.

    Shape:
        - Input: `(..., H, W)`. Each plane is an image of its own.
        - Output: the same, in the input's dtype.

    Attributes:
        unet: The U-Net, which holds every trainable parameter. Its `entries` and `exits` are the
            input and output convolutions of each scale.

    Example:
        >>> clean = torch.ones(64, 64).triu()
        >>> noisy = clean + 0.2 * torch.randn(64, 64)
        >>> bool((WaveletDenoiser2d()(noisy, sigma=0.2) - clean).std() < 0.05)
        True
    """

    def __init__(self, width: int = TRAINED_WIDTH, *, pretrained: bool = True) -> None:
        super().__init__()
        self.width = checked_count(width, "width", most=MAX_SETTING // 8)
        if pretrained and width != TRAINED_WIDTH:
            raise ValueError(
                f"the trained weights have a width of {TRAINED_WIDTH}, got {width}; for another, "
                "give pretrained=False"
            )
        self.transform = DTCWT2d(LEVELS, dim=(-2, -1))
        self.deep = DTCWT2d(5, "near_sym_b", "qshift_b", dim=(-2, -1), padding="symmetric")
        self.rule = BivariateShrinkage(self.deep, 1.0, window=5).requires_grad_(False)
        self.register_buffer("noise_gains", self.transform.noise_gains.to(self.rule.log_scale))
        self.unet = UNet(self.width, [6 + 8, 12, 12], [6 + 4, 6, 6])
        if pretrained and not self.rule.log_scale.is_meta:
            self.unet.load_state_dict(_trained_weights())

    noise_gains: Tensor

    @entry_point
    def forward(self, x: Tensor, sigma: Tensor | Sigma = "auto") -> Tensor:
        """Return the denoised images.

        `sigma` is the noise's standard deviation. As in `SoftThreshold`, it is a number, a tensor
        with a value for each plane or for each pixel, or "auto" to estimate it.
        """
        signal = transform_of(self.transform).exportable(checked_signal(x, 2), 5)
        centred = signal - signal.detach().mean((-2, -1), keepdim=True)
        if is_auto(sigma):
            sigma = estimate_sigma(self.transform(centred))
        level, relative = given_sigma(sigma, signal.shape[:-2], size_of(signal, 2), None)
        level = level.to(signal) if isinstance(level, Tensor) else signal.new_full((), level)
        level = level[..., None, None]
        least = _LEAST_NOISE * centred.detach().abs().amax((-2, -1), keepdim=True)
        unit = torch.maximum(level, least).clamp(min=torch.finfo(signal.dtype).tiny ** 0.9)
        noisy = centred / unit
        relative = None if relative is None else self._as_batch(relative.to(x).expand(x.shape))
        change = self._denoised(batch := self._as_batch(noisy), relative) - batch
        change = unpadded_once(change, size_of(signal, 2), "zeros", 2**LEVELS)
        return torch.addcmul(signal, level, change.reshape(signal.shape)).to(x.dtype)

    def _as_batch(self, x: Tensor) -> Tensor:
        """Return the planes as (N, H, W), mirrored out to a size that the U-Net can halve."""
        planes = x.unsqueeze(0).flatten(0, -3)
        return padded_once(planes, "symmetric", transform_of(self.transform).sizes, 2, LEVELS)

    def _denoised(self, x: Tensor, sigma: Tensor | None) -> Tensor:
        """Denoise (N, H, W), whose noise has unit variance or a `sigma` at each pixel."""
        estimate = self.deep.inverse(self.rule(self.deep(x), sigma))
        noisy, clean = self.transform(x), self.transform(estimate)
        detail = self.transform.inverse(clean.replace(lowpass=torch.zeros_like(clean.lowpass)))
        removed = x - estimate
        if sigma is not None:
            detail, removed = detail / sigma, removed / sigma
        # Large edges are squashed, so that inputs stay near the range seen in training.
        finest = [
            self._logarithms(clean, 0, sigma, 0.2) + 0.7,
            _space_to_depth(torch.asinh(detail / 2)),
        ]
        inputs = [[*finest, _space_to_depth(removed)]] + [
            [self._logarithms(noisy, k, sigma, 0.5), self._logarithms(clean, k, sigma, 0.2) + 0.7]
            for k in (1, 2)
        ]
        outputs = [y.to(x.dtype) for y in self.unet([torch.cat(planes, 1) for planes in inputs])]
        bands = [
            as_bands(scaled(_parts_of(noisy, k), (2 * y[:, :6]).contiguous().sigmoid()))
            for k, y in enumerate(outputs)
        ]
        correction = _depth_to_space(outputs[0][:, 6:])
        correction = correction if sigma is None else correction * sigma
        return self.transform.inverse(clean.replace(highpasses=bands)) + correction

    def _logarithms(self, pyramid: Pyramid, k: int, sigma: Tensor | None, floor: float) -> Tensor:
        """Return `log(magnitude / noise + floor)` for the bands of `highpasses[k]`."""
        parts = _parts_of(pyramid, k)
        noise = self.noise_gains[k, :, None, None].to(parts.dtype)
        noise = noise if sigma is None else noise * avg_pool2d(sigma[:, None], 2 << k)
        return (magnitude(parts) / noise + floor).log()

    def extra_repr(self) -> str:
        return f"width={self.width}"


def _parts_of(pyramid: Pyramid, k: int) -> Tensor:
    bands = pyramid.highpasses[k]
    assert bands is not None
    return as_parts(bands)


def _space_to_depth(images: Tensor) -> Tensor:
    """Rearrange (N, H, W) as (N, 4, H / 2, W / 2), which is the grid of the first level."""
    blocks = unflattened(
        unflattened(images, 2, (images.shape[2] // 2, 2)), 1, (images.shape[1] // 2, 2)
    )
    return blocks.permute(0, 2, 4, 1, 3).flatten(1, 2)


def _depth_to_space(blocks: Tensor) -> Tensor:
    """Undo `_space_to_depth`. `pixel_shuffle` would, but its gradient fails on an empty batch."""
    return unflattened(blocks, 1, (2, 2)).permute(0, 3, 1, 4, 2).flatten(3).flatten(1, 2)


def _trained_weights() -> dict[str, Tensor]:
    """Load the U-Net's trained weights. They are plain arrays, so loading runs no code."""
    with (
        (resources.files(__package__) / "_denoiser.npz").open("rb") as file,
        np.load(file) as arrays,
    ):
        return {name: torch.from_numpy(array) for name, array in arrays.items()}
