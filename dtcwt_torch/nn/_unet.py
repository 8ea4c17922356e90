"""The small U-Net of `WaveletDenoiser2d`."""

import itertools

import torch
from torch import Tensor, nn


class Conv(nn.Conv2d):
    """A `Conv2d` that works in its input's precision, as this package's other layers do."""

    def forward(self, input: Tensor) -> Tensor:
        bias = None if self.bias is None else self.bias.to(input.dtype)
        return self._conv_forward(input, self.weight.to(input.dtype), bias)


class Doubling(nn.ConvTranspose2d):
    """A transposed convolution that doubles the size, in its input's precision."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 2, 2, bias=False)

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        return torch.conv_transpose2d(input, self.weight.to(input.dtype), stride=2)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (Conv(width, width, 3, 1, 1, bias=False) for _ in range(2))

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x).relu_()).add_(x)


class UNet(nn.Module):
    """A U-Net of three scales, which can take an input and give an output at each.

    `inputs` and `outputs` list their numbers of channels, finest scale first.
    """

    def __init__(self, width: int, inputs: list[int], outputs: list[int]) -> None:
        super().__init__()
        widths = [width, 2 * width, 8 * width // 3]
        self.entries = nn.ModuleList(Conv(*ends, 1) for ends in zip(inputs, widths, strict=True))
        self.exits = nn.ModuleList(Conv(*ends, 1) for ends in zip(widths, outputs, strict=True))
        for parameter in self.exits.parameters():
            nn.init.zeros_(parameter)
        self.encoders = nn.ModuleList(map(Residual, widths))
        self.decoders = nn.ModuleList(map(Residual, widths))
        steps = list(itertools.pairwise(widths))
        self.downs = nn.ModuleList(Conv(a, b, 2, 2, bias=False) for a, b in steps)
        self.ups = nn.ModuleList(Doubling(b, a) for a, b in steps)
        self.to(memory_format=torch.channels_last)

    def forward(self, inputs: list[Tensor]) -> list[Tensor]:
        skips: list[Tensor] = []
        for scale, encoder in enumerate(self.encoders):
            terms = [self.downs[scale - 1](skips[-1])] if scale else []
            if scale < len(self.entries):
                given = inputs[scale].contiguous(memory_format=torch.channels_last)
                terms.append(self.entries[scale](given))
            skips.append(encoder(sum(terms[1:], terms[0])))
        outputs: list[Tensor] = []
        x = skips[-1]
        for scale in reversed(range(len(self.decoders))):
            x = self.ups[scale](x) + skips[scale] if scale < len(self.ups) else x
            x = self.decoders[scale](x)
            if scale < len(self.exits):
                outputs.insert(0, self.exits[scale](x))
        return outputs
