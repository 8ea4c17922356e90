"""Reads TIFF with tifffile: any number of bands, at any depth, and stacks of pages."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..errors import check_limit
from ..settings import Settings
from .base import Form, Reader
from .pixels import opened, over_white, pixels, scaled, upright

_ORIENTATION, _GDAL_NODATA = 274, 42113
# What the pages of a stack become, for each layout.
_PAGES_AS = {"DHW": "depth", "CDHW": "depth", "NHW": "items", "NCHW": "items", "CHW": "channels"}


@dataclass
class TiffReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        self._pages_as = _PAGES_AS.get((self.settings.layout or "").upper(), "first")
        self._whole: np.ndarray | None = None
        if self._pages_as != "first":
            self.used_settings.add("layout")
        if self._pages_as == "items":
            with tifffile.TiffFile(self.path) as file:
                self.count = _Stack(file).pages

    def form(self) -> Form:
        with tifffile.TiffFile(self.path) as file:
            stack = _Stack(file)
        channels = 3 if stack.is_for_pillow else stack.bands - stack.has_alpha
        if self._pages_as == "depth":
            return Form(channels, (stack.pages, *stack.size))
        channels *= stack.pages if self._pages_as == "channels" else 1
        return Form(3 if channels == 1 else channels, stack.size)

    def read(self, index: int, target: Form) -> np.ndarray:
        if self._whole is None:
            self._whole = self._decoded(target)
        planes = self._whole
        if self._pages_as == "depth":
            return planes
        if self._pages_as == "channels":
            return planes.swapaxes(0, 1).reshape(-1, *planes.shape[2:])
        return planes[:, index]

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if self.count > 1 else self.name

    def close(self) -> None:
        self._whole = None

    def _decoded(self, target: Form) -> np.ndarray:
        """Decode the file as (bands, pages, height, width), scaled and upright."""
        with tifffile.TiffFile(self.path) as file:
            stack = _Stack(file)
            pages = 1 if self._pages_as == "first" else stack.pages
            check_limit(pages * stack.bands * math.prod(stack.size), self.settings.max_values)
            if dropped := stack.pages + stack.other_pages - pages:
                self.losses.append(
                    f"{dropped} pages are dropped; with layout DHW pages of one size are a volume, "
                    "with NHW items, and with CHW channels"
                )
            if stack.is_for_pillow:
                return self._read_with_pillow(pages)
            planes = stack.planes(pages)
        if stack.nodata is not None and planes.dtype.kind != "c":
            planes = self._filled(planes, stack.nodata)
        if planes.dtype.kind == "c":
            raise ValueError(f"it holds {planes.dtype}; save real numbers")
        if planes.dtype.kind == "i" or (planes.dtype.kind == "u" and stack.bits > 16):
            self.losses.append(
                f"its {planes.dtype} values are divided by {2 ** min(stack.bits, 16) - 1}"
            )
        planes = scaled(planes, stack.bits)
        if stack.page.photometric == PHOTOMETRIC.MINISWHITE:
            white = 255 if planes.dtype == np.uint8 else 1
            planes = np.concatenate([white - planes[:1], planes[1:]])
        if stack.has_alpha and target.channels != stack.bands:
            self.losses.append(
                f"its last band is marked as alpha, and is dropped over white; channels = "
                f"{stack.bands} keeps it"
            )
            planes = over_white(planes, stack.page.extrasamples[-1] == EXTRASAMPLE.ASSOCALPHA)
        return upright(planes, stack.orientation)

    def _filled(self, planes: np.ndarray, nodata: float) -> np.ndarray:
        """Replace the pixels that equal `nodata` with the mean of their band on that page."""
        with np.errstate(over="ignore"):
            mark = planes.dtype.type(nodata) if planes.dtype.kind == "f" else np.float64(nodata)
        is_missing = np.isnan(planes) if math.isnan(nodata) else planes == mark
        if not is_missing.any():
            return planes
        if is_missing.all((2, 3)).any():
            raise ValueError(f"a whole band is {nodata:g}, which its GDAL_NODATA tag calls missing")
        self.losses.append(
            f"pixels of {nodata:g}, which its GDAL_NODATA tag calls missing, are filled with the "
            "mean of their band"
        )
        means = planes.mean((2, 3), np.float64, keepdims=True, where=~is_missing)
        means = means if planes.dtype.kind == "f" else means.round()
        return np.where(is_missing, means.astype(planes.dtype), planes)

    def _read_with_pillow(self, pages: int) -> np.ndarray:
        with opened(self.path, self.settings.max_values) as image:
            found = []
            for page in range(pages):
                image.seek(page)
                found.append(pixels(image))
        return np.stack(found, 1)


class _Stack:
    """Describes a TIFF's first image series, and the others of its shape and dtype, as pages.

    An axis of channels, as ImageJ and OME files have, counts as bands.
    """

    def __init__(self, file: Any) -> None:
        first = file.series[0]
        self.page, self.axes = first.keyframe, first.axes
        self.series = [s for s in file.series if (s.shape, s.dtype) == (first.shape, first.dtype)]
        lengths = list(zip(first.axes, first.shape, strict=True))
        self.bands = math.prod(n for axis, n in lengths if axis in "CS")
        self.pages = len(self.series) * math.prod(n for axis, n in lengths if axis not in "CSYX")
        others = [s for s in file.series if s not in self.series and not s.keyframe.is_reduced]
        self.other_pages = sum(len(s) for s in others)
        self.orientation = int(self.page.tags.valueof(_ORIENTATION, 1))
        nodata = str(self.page.tags.valueof(_GDAL_NODATA, "")).strip(" \0").replace(",", ".")
        self.nodata = float(nodata) if nodata else None
        size = (self.page.imagelength, self.page.imagewidth)
        self.size = size[::-1] if self.orientation in (5, 6, 7, 8) else size
        bits = self.page.bitspersample
        self.bits = bits if isinstance(bits, int) else 8 * self.page.dtype.itemsize
        alphas = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
        extras = self.page.extrasamples
        self.has_alpha = len(extras) == 1 and extras[0] in alphas and "C" not in self.axes
        # Palettes, inks and faxes are pictures, which Pillow turns into RGB.
        plain = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
        is_picture = (
            self.page.photometric not in plain or self.page.compression == COMPRESSION.OJPEG
        )
        self.is_for_pillow = self.bits == 1 or (is_picture and self.bits <= 8)
        if is_picture and not self.is_for_pillow and self.bands > 1:
            raise ValueError(
                f"it has {self.bits} bits in the colours {self.page.photometric!r}; save it as RGB"
            )

    def planes(self, pages: int) -> np.ndarray:
        """Decode one page, or all of them, as (bands, pages, height, width)."""
        if pages == 1 and "C" not in self.axes:
            arrays, axes = [self.page.asarray()], self.page.axes
        else:
            arrays, axes = [s.asarray() for s in self.series[:pages]], self.axes
        order = sorted(range(len(axes)), key=lambda k: (axes[k] in "YX", axes[k] not in "CS"))
        shape = (self.bands, -1, self.page.imagelength, self.page.imagewidth)
        return np.concatenate([a.transpose(order).reshape(shape) for a in arrays], 1)[:, :pages]
