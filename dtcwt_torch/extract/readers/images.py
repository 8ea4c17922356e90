"""Reads images with Pillow, and passes any file whose content is TIFF to `tiff.py`."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..settings import Settings
from .base import Form, Reader
from .pixels import opened, orientation_of, over_white, pixels, scaled, upright
from .tiff import TiffReader

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_OF_16_BIT_COLOUR = (b"\x10\x02", b"\x10\x04", b"\x10\x06")


def image_reader(name: str, path: Path, settings: Settings) -> Reader:
    if path.suffix.lower() in (".tif", ".tiff") and _start_of(path).startswith(_TIFF_STARTS):
        return TiffReader(name, path=path, settings=settings)
    return ImageReader(name, path=path, settings=settings)


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(26)


@dataclass
class ImageReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def form(self) -> Form:
        if tiff := self._as_tiff():
            return tiff.form()
        with opened(self.path, self.settings.max_values) as image:
            # A PNG may keep its EXIF data after its pixels, so this comes after the size check.
            return Form(
                3, image.size if orientation_of(image) in (5, 6, 7, 8) else image.size[::-1]
            )

    def read(self, index: int, target: Form) -> np.ndarray:
        if tiff := self._as_tiff():
            return tiff.read(0, target)
        with opened(self.path, self.settings.max_values) as image:
            if image.format != "MPO" and (frames := getattr(image, "n_frames", 1)) > 1:
                self.losses.append(f"only its first frame is read, and {frames - 1} are dropped")
            if image.format == "PNG" and _start_of(self.path)[24:] in _PNG_OF_16_BIT_COLOUR:
                return upright(self._deep_png(), orientation_of(image))
            if image.format == "PPM" and image.mode == "RGB" and self._is_deep_ppm(image.size):
                self.losses.append("8 of its 16 bits are dropped; save it as PNG or TIFF")
            return pixels(image)

    def _as_tiff(self) -> TiffReader | None:
        """Return a TIFF reader if the file is a TIFF with another extension, and otherwise None."""
        if not _start_of(self.path).startswith(_TIFF_STARTS):
            return None
        return TiffReader(self.name, losses=self.losses, path=self.path, settings=self.settings)

    def _is_deep_ppm(self, size: tuple[int, int]) -> bool:
        return (
            _start_of(self.path)[:2] == b"P6" and self.path.stat().st_size > 6 * size[0] * size[1]
        )

    def _deep_png(self) -> np.ndarray:
        """Decode a 16-bit PNG with colour or alpha, of which Pillow would keep only 8 bits."""
        import imagecodecs

        planes = scaled(imagecodecs.png_decode(self.path.read_bytes()).transpose(2, 0, 1), 16)
        planes = planes if len(planes) == 3 else over_white(planes, is_premultiplied=False)
        return np.broadcast_to(planes, (3, *planes.shape[1:]))
