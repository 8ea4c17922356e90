"""Moves an image by a field of motion or by an affine map."""

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from ...backends.precision import precision_of
from ...transforms.arguments import check_choice
from ...transforms.entry import entry_point


def checked_images(x: Tensor, name: str) -> Tensor:
    if not isinstance(x, Tensor) or not x.is_floating_point():
        found = x.dtype if isinstance(x, Tensor) else type(x).__name__
        raise TypeError(f"{name} must be a real floating-point tensor, got {found}")
    if x.ndim != 4 or 0 in x.shape[1:]:
        raise ValueError(
            f"{name} must be (N, C, H, W), got {tuple(x.shape)}; one grey image is x[None, None]"
        )
    return x


def pixels(size: tuple[int, ...], like: Tensor) -> Tensor:
    """(2, H, W): each pixel's x and y."""
    axes = [torch.arange(n, dtype=like.dtype, device=like.device) for n in size[::-1]]
    return torch.stack(torch.meshgrid(axes, indexing="xy"))


def half_size(size: tuple[int, ...], like: Tensor) -> Tensor:
    """(2, 1, 1): the pixels in a unit of the coordinates that run from -1 to 1."""
    return torch.stack([like.new_full((1, 1), n / 2) for n in size[::-1]])


def centres(size: tuple[int, ...], like: Tensor) -> Tensor:
    """`pixels` in those coordinates."""
    return (pixels(size, like) + 0.5) / half_size(size, like) - 1


def sampled(x: Tensor, places: Tensor, mode: str, padding: str = "border") -> Tensor:
    """At places (N, 2, H, W) from -1 to 1."""
    return grid_sample(x, places.permute(0, 2, 3, 1), mode, padding, align_corners=False)


@entry_point
def warp(image: Tensor, motion: Tensor, mode: str = "bicubic", padding: str = "border") -> Tensor:
    """The image at `p + flow(p)` for each pixel p, so that `warp(second, flow)` is about `first`.

    Args:
        image: `(N, C, H, W)`.
        motion: A flow `(N, 2, H, W)`, x and then y, in pixels. Or an affine map `(N, 2, 3)`, from a
            pixel's `(x, y, 1)` to where it is taken from. With N of 1, it moves every image.
        mode: "bicubic", "bilinear" or "nearest".
        padding: What lies beyond the image: "border", "reflection" or "zeros".

    Example:
        >>> image = torch.arange(4.0).view(1, 1, 1, 4)
        >>> warp(image, torch.tensor([[[1.0, 0, 1], [0, 1, 0]]]))
        tensor([[[[1., 2., 3., 3.]]]])
    """
    check_choice("mode", mode, ("bicubic", "bilinear", "nearest"))
    check_choice("padding", padding, ("border", "reflection", "zeros"))
    x = checked_images(image, "image").to(precision_of(image.dtype))
    if not isinstance(motion, Tensor):
        raise TypeError(f"motion must be a tensor, got {type(motion).__name__}")
    size = tuple(x.shape[2:])
    if motion.shape[1:] not in ((2, *size), (2, 3)) or len(motion) not in (1, len(x)):
        raise ValueError(
            f"motion must be a flow {(len(x), 2, *size)} or an affine map {(len(x), 2, 3)}, got "
            f"{tuple(motion.shape)}"
        )
    motion, (across, down) = motion.to(x.dtype), pixels(size, x)
    if motion.ndim == 3:
        by_x, by_y, shift = motion[..., None, None].unbind(2)
        places = by_x * across + by_y * down + shift
    else:
        places = motion + pixels(size, x)
    places = (places + 0.5) / half_size(size, x) - 1
    return sampled(x, places.expand(len(x), -1, -1, -1), mode, padding).to(image.dtype)
