"""The small U-Net of `WaveletDenoiser2d`."""

import itertools

import torch
from torch import Tensor, nn


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, 1, 1, bias=False) for _ in range(2))

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x).relu_()).add_(x)


class UNet(nn.Module):
    """Three scales. It takes a tensor at each scale with an entry, and gives one at each exit."""

    def __init__(self, width: int, inputs: list[int], outputs: list[int]) -> None:
        super().__init__()
        widths = [width, 2 * width, 8 * width // 3]
        self.entries = nn.ModuleList(
            nn.Conv2d(*ends, 1) for ends in zip(inputs, widths, strict=True)
        )
        self.exits = nn.ModuleList(
            nn.Conv2d(*ends, 1) for ends in zip(widths, outputs, strict=True)
        )
        for parameter in self.exits.parameters():
            nn.init.zeros_(parameter)
        self.encoders = nn.ModuleList(map(Residual, widths))
        self.decoders = nn.ModuleList(map(Residual, widths))
        steps = list(itertools.pairwise(widths))
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, 2, bias=False) for a, b in steps)
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2, bias=False) for a, b in steps)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, inputs: list[Tensor]) -> list[Tensor]:
        skips: list[Tensor] = []
        for scale, encoder in enumerate(self.encoders):
            terms = [self.downs[scale - 1](skips[-1])] if scale else []
            if scale < len(self.entries):
                given = inputs[scale].contiguous(memory_format=torch.channels_last)
                terms.append(self.entries[scale](given))
            skips.append(encoder(sum(terms[1:], terms[0])))
        x, outputs = skips[-1], list[Tensor]()
        for scale in reversed(range(len(self.decoders))):
            x = self.ups[scale](x) + skips[scale] if scale < len(self.ups) else x
            x = self.decoders[scale](x)
            if scale < len(self.exits):
                outputs.insert(0, self.exits[scale](x))
        return outputs
