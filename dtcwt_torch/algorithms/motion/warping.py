"""`warp`, which moves an image by a flow or an affine map, and the coordinates that it uses."""

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, pad

from ...backends.memory import is_readable
from ...backends.precision import precision_of
from ...transforms.arguments import check_choice, kind_of
from ...transforms.entry import entry_point

# The limit on a coordinate. torch's `grid_sample` reads out of bounds at any that is not finite.
_FARTHEST = 1e6


def checked_images(x: Tensor, name: str, takes_any_dtype: bool = False) -> Tensor:
    if not isinstance(x, Tensor) or not (takes_any_dtype or x.is_floating_point()):
        kind = "a" if takes_any_dtype else "a real floating-point"
        raise TypeError(f"{name} must be {kind} tensor, got {kind_of(x)}")
    if x.ndim != 4 or 0 in x.shape[1:]:
        raise ValueError(
            f"{name} must be (N, C, H, W), got {tuple(x.shape)}; one grey image is x[None, None]"
        )
    return x


def pixels(size: tuple[int, ...], like: Tensor) -> Tensor:
    """Return each pixel's x and y, as (2, H, W)."""
    axes = [torch.arange(n, dtype=like.dtype, device=like.device) for n in size[::-1]]
    return torch.stack(torch.meshgrid(axes, indexing="xy"))


def half_size(size: tuple[int, ...], like: Tensor) -> Tensor:
    """Return (W / 2, H / 2) as (2, 1, 1): the pixels in a unit of coordinates from -1 to 1."""
    return torch.stack([like.new_full((1, 1), n / 2) for n in size[::-1]])


def centres(size: tuple[int, ...], like: Tensor) -> Tensor:
    """Return each pixel's centre, (2, H, W), in coordinates from -1 to 1."""
    return (pixels(size, like) + 0.5) / half_size(size, like) - 1


def sampled(x: Tensor, places: Tensor, mode: str, padding: str = "border") -> Tensor:
    """Sample x at `places` (N, 2, H, W), in coordinates from -1 to 1. They must be `finite`."""
    return grid_sample(x, places.permute(0, 2, 3, 1), mode, padding, align_corners=False)


def finite(places: Tensor) -> Tensor:
    """Replace NaN by 0 and clamp huge values, so that `grid_sample` can take them."""
    return places.nan_to_num(0.0).clamp(-_FARTHEST, _FARTHEST)


def checked_motion(motion: Tensor, name: str, images: Tensor) -> Tensor:
    """Check that a flow or an affine map fits these images, and return it in their dtype."""
    if not isinstance(motion, Tensor) or motion.is_complex():
        raise TypeError(f"{name} must be a real tensor, got {kind_of(motion)}")
    count, size = len(images), tuple(images.shape[2:])
    if motion.shape[1:] not in ((2, *size), (2, 3)) or (
        len(motion) != count and 1 not in (count, len(motion))
    ):
        raise ValueError(
            f"{name} must be a flow {(count, 2, *size)} or an affine map {(count, 2, 3)}, got "
            f"{tuple(motion.shape)}"
        )
    return motion.to(images.dtype)


def sources(motion: Tensor, size: tuple[int, ...]) -> Tensor:
    """Return the x and y, (N, 2, H, W), from which a flow or an affine map takes each pixel."""
    if motion.ndim == 4:
        return motion + pixels(size, motion)
    (across, down), (by_x, by_y, shift) = pixels(size, motion), motion[..., None, None].unbind(2)
    return by_x * across + by_y * down + shift


def closest_affine(motion: Tensor) -> Tensor:
    """Fit an affine map (N, 2, 3) to a flow by least squares. An affine map is returned as is."""
    if motion.ndim == 3:
        return motion
    places = pixels(tuple(motion.shape[2:]), motion)
    middle = places.mean((1, 2))
    # Measured from the middle, x, y and a constant are orthogonal.
    offsets = places - middle[:, None, None]
    spreads = offsets.square().mean((1, 2)).clamp(min=1e-6)
    slopes = (motion[:, :, None] * offsets).mean((3, 4)) / spreads
    shift = motion.mean((2, 3)) - (slopes * middle).sum(2)
    return torch.cat([slopes + slopes.new_ones(2).diag(), shift[..., None]], 2)


def followed_by(flow: Tensor, motion: Tensor) -> Tensor:
    """Compose two motions into one flow: first `flow`, and then a flow or an affine map."""
    if motion.ndim == 4:
        return flow + warp(motion, flow, "bilinear")
    size, (by_x, by_y, _) = tuple(flow.shape[2:]), motion[..., None, None].unbind(2)
    return sources(motion, size) - pixels(size, flow) + by_x * flow[:, :1] + by_y * flow[:, 1:]


@entry_point
def warp(image: Tensor, motion: Tensor, mode: str = "bicubic", padding: str = "border") -> Tensor:
    """Sample the image at `p + flow(p)` for each pixel p, so `warp(second, flow)` is near `first`.

    Args:
        image: `(N, C, H, W)`, real or complex. Integers and booleans are labels, and take the
            nearest pixel whatever the `mode`, so convert a photograph to float first. With N of 1,
            it is moved by every motion.
        motion: A flow `(N, 2, H, W)`, x and then y, in pixels. Or an affine map `(N, 2, 3)`, from a
            pixel's `(x, y, 1)` to where it is taken from. With N of 1, it moves every image.
        mode: "bicubic", "bilinear" or "nearest".
        padding: What lies beyond the image: "border", "reflection" or "zeros".

    Returns:
        Images of the same dtype. Where the motion is not finite they are NaN, and labels are 0.

    Example:
        >>> image = torch.arange(4.0).view(1, 1, 1, 4)
        >>> warp(image, torch.tensor([[[1.0, 0, 1], [0, 1, 0]]]))
        tensor([[[[1., 2., 3., 3.]]]])
    """
    check_choice("mode", mode, ("bicubic", "bilinear", "nearest"))
    check_choice("padding", padding, ("border", "reflection", "zeros"))
    checked_images(image, "image", takes_any_dtype=True)
    if image.is_complex():
        real, imaginary = _warped(
            torch.cat([image.real, image.imag], 1), motion, mode, padding
        ).chunk(2, 1)
        return torch.complex(real, imaginary)
    if image.is_floating_point():
        return _warped(image, motion, mode, padding)
    # Labels may be too large for a float, so each pixel's own x and y are moved, counted from 1.
    size, like = tuple(image.shape[2:]), torch.ones((), dtype=torch.float32, device=image.device)
    numbers = (pixels(size, like) + 1).expand(len(image), -1, -1, -1)
    x, y = _warped(numbers, motion, "nearest", padding).nan_to_num(0.0).long().split(1, 1)
    flat = pad(image, (1, 0, 1, 0)).flatten(2).expand(len(x), -1, -1)
    places = (y * (size[1] + 1) + x).flatten(2).expand(-1, image.shape[1], -1)
    return flat.gather(2, places).unflatten(2, size)


def _warped(image: Tensor, motion: Tensor, mode: str, padding: str) -> Tensor:
    x, size = image.to(precision_of(image.dtype)), tuple(image.shape[2:])
    motion = checked_motion(motion, "motion", x)
    places = (sources(motion, size) + 0.5) / half_size(size, x) - 1
    count = len(motion) if len(x) == 1 else len(x)
    x, places = x.expand(count, -1, -1, -1), places.expand(count, -1, -1, -1)
    if is_readable(places) and places.detach().norm() < _FARTHEST:
        return sampled(x, places, mode, padding).to(image.dtype)
    moved = sampled(x, finite(places), mode, padding)
    return moved.where(places.isfinite().all(1, keepdim=True), torch.nan).to(image.dtype)
