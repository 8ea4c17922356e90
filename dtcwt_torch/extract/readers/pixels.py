"""Makes decoded pixels upright, scales them from 0 to 1, and puts transparency over white."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from ..errors import check_limit

# Pillow goes by content, not by name, and some of its other formats run outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "AVIF", "PPM")


@contextlib.contextmanager
def opened(path: Path, limit: int) -> Iterator[Image.Image]:
    # max_values takes the place of Pillow's own limit.
    own_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    Image.init()
    formats = [name for name in _FORMATS if name in Image.OPEN]
    try:
        # Given a path, Pillow maps the file, and then scrambles a TIFF that is turned.
        with path.open("rb") as file, Image.open(file, formats=formats) as image:
            check_limit(image.width * image.height * len(image.getbands()), limit)
            yield image
    except UnidentifiedImageError:
        raise ValueError("it is not an image in a format that can be read") from None
    finally:
        Image.MAX_IMAGE_PIXELS = own_limit


def orientation_of(image: Image.Image) -> int:
    return image.getexif().get(ExifTags.Base.Orientation, 1)


def pixels(image: Image.Image) -> np.ndarray:
    """Return an image as upright (3, H, W): uint8, or float32 if it has more than 8 bits."""
    image.load()
    if orientation_of(image) != 1:
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        grey = scaled(np.asarray(image), 16)
        return np.broadcast_to(grey, (3, *grey.shape))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.asarray(image if image.mode == "RGB" else image.convert("RGB")).transpose(2, 0, 1)


def scaled(values: np.ndarray, bits: int) -> np.ndarray:
    """Divide integers by the largest value that `bits` can hold, or by 65535 if that is less.

    The result is float32, and floats keep their values. 8-bit uint8 is returned as it is, with 255
    standing for 1.
    """
    if values.dtype == np.uint8 and bits == 8:
        return values
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if values.dtype.kind == "f" else single / np.float32(2 ** min(bits, 16) - 1)


def over_white(planes: np.ndarray, is_premultiplied: bool) -> np.ndarray:
    """Composite planes from `scaled` over white. The last plane is alpha, and is removed."""
    if planes.dtype == np.uint8:
        if not is_premultiplied:
            return np.rint(255 * over_white(planes / np.float32(255), False)).astype(np.uint8)
        planes = planes / np.float32(255)
    colour, alpha = planes[:-1], planes[-1:]
    return (colour if is_premultiplied else colour * alpha) + (1 - alpha)


def upright(planes: np.ndarray, orientation: int) -> np.ndarray:
    """Rotate and flip the last two axes as an EXIF or TIFF orientation asks."""
    if orientation in (5, 6, 7, 8):
        planes = planes.swapaxes(-1, -2)
    flips = {2: (-1,), 3: (-2, -1), 4: (-2,), 6: (-1,), 7: (-2, -1), 8: (-2,)}
    return np.flip(planes, flips.get(orientation, ()))
