"""Reads images with Pillow, upright, in RGB, from 0 to 1."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from .readers import Form, Reader, check_limit

SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".jpe",
    ".jfif",
    ".bmp",
    ".gif",
    ".tif",
    ".tiff",
    ".webp",
    ".avif",
    ".ppm",
    ".pgm",
    ".pbm",
)
# Pillow goes by content, not by name, and some of its other formats run outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "AVIF", "PPM")


@dataclass
class ImageReader(Reader):
    path: Path = field(kw_only=True)
    limit: int = field(kw_only=True)

    def form(self) -> Form:
        with self._opened() as image:
            # A PNG may keep its EXIF data after its pixels, so this comes after the size check.
            turned = image.getexif().get(ExifTags.Base.Orientation, 1) in (5, 6, 7, 8)
            # Pillow reports a TIFF's size upright already.
            return Form(3, image.size if turned and image.format != "TIFF" else image.size[::-1])

    def read(self, index: int, target: Form) -> np.ndarray:
        with self._opened() as image:
            return pixels(image)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Image.Image]:
        # max_values takes the place of Pillow's own limit.
        own_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        Image.init()
        try:
            with Image.open(self.path, formats=[f for f in _FORMATS if f in Image.OPEN]) as image:
                check_limit(image.width * image.height * len(image.getbands()), self.limit)
                yield image
        except UnidentifiedImageError:
            raise ValueError("it is not an image in a format that can be read") from None
        finally:
            Image.MAX_IMAGE_PIXELS = own_limit


def pixels(image: Image.Image) -> np.ndarray:
    """(3, H, W), as uint8, or as float32 for deeper images. What is transparent shows white."""
    image.load()
    if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        grey = np.asarray(image).astype(np.float32)
        if image.mode != "F":
            if grey.min() < 0 or grey.max() > 65535:
                raise ValueError(
                    "its integers pass 16 bits, so their scale is unknown; save it as float"
                )
            grey /= 65535
        return np.broadcast_to(grey, (3, *grey.shape))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.asarray(image if image.mode == "RGB" else image.convert("RGB")).transpose(2, 0, 1)
