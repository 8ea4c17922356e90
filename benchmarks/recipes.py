"""The recipes of the manual, beside the same layers as people write them by hand."""

import itertools
import re
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, conv3d, conv_transpose2d, pad

from .dwt import step
from .exported import HaarByHand
from .measure import median_seconds
from .report import milliseconds, print_header, print_row, shape_text


def recipes() -> dict[str, Any]:
    """Run the code blocks of docs/recipes.md, and return the names that they define."""
    page, names = (Path(__file__).parent.parent / "docs" / "recipes.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names


def wtconv_by_hand(channels: int) -> nn.Module:
    """Make the recipe's WTConv, with grouped convolutions for the transform and its inverse."""
    block = recipes()["WTConv"](channels)
    block.down = haar = HaarByHand(channels)

    def through_levels(x: Tensor, convs: nn.ModuleList) -> Tensor:
        bands = haar(x)
        y = convs[0](bands)
        if len(convs) > 1:
            y[:, ::4] += through_levels(bands[:, ::4], convs[1:])
        return conv_transpose2d(y, haar.weight, stride=2, groups=channels)

    block.through_levels = through_levels
    return block


def patcher_by_hand(x: Tensor) -> Tensor:
    """A grouped convolution along each axis in turn, twice over."""
    taps = x.new_tensor([[1, 1], [1, -1]]) / 2**0.5
    for _, axis in itertools.product(range(2), range(3)):
        size = [2 if k == axis else 1 for k in range(3)]
        weight = taps.view(2, 1, *size).repeat(x.shape[1], 1, 1, 1, 1)
        x = conv3d(x, weight, stride=size, groups=x.shape[1])
    return x


def colour_fix_by_hand(result: Tensor, reference: Tensor) -> Tensor:
    taps = result.new_tensor([1, 2, 1]) / 4
    weight = torch.outer(taps, taps).expand(3, 1, 3, 3)

    def blurred(x: Tensor) -> Tensor:
        for gap in (1, 2, 4, 8, 16):
            x = conv2d(pad(x, (gap,) * 4, "replicate"), weight, dilation=gap, groups=3)
        return x

    return result - blurred(result) + blurred(reference)


def run(device: torch.device, rounds: int) -> None:
    ours, rows = recipes(), []
    for layout in (torch.contiguous_format, torch.channels_last):
        x = torch.randn(8, 64, 56, 56, device=device).contiguous(memory_format=layout)
        blocks = [
            b.to(device, memory_format=layout) for b in (wtconv_by_hand(64), ours["WTConv"](64))
        ]
        name = "WTConv" + (", channels last" if layout is torch.channels_last else "")
        rows.append((f"{name}, with backward", x, [step(block, x) for block in blocks]))
    video, picture = (
        torch.randn(1, 3, 16, 256, 256, device=device),
        torch.rand(1, 3, 1024, 1024, device=device),
    )
    rows.append(
        (
            "Patcher, with backward",
            video,
            [step(f, video) for f in (patcher_by_hand, ours["patcher"])],
        )
    )
    other = torch.rand_like(picture)
    fixes = [lambda f=f: f(picture, other) for f in (colour_fix_by_hand, ours["colour_fix"])]
    rows.append(("Colour fix", picture, fixes))
    print_header("Recipes", "Layer", "Input", "By hand, ms", "Recipe, ms", "Speed-up")
    for name, x, calls in rows:
        theirs, own = median_seconds(dict(zip("ab", calls, strict=True)), device, rounds).values()
        print_row(
            name,
            shape_text(x.shape),
            milliseconds(theirs),
            milliseconds(own),
            f"{theirs / own:.1f}×",
        )
