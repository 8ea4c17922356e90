"""Which axis of an array is which. A layout has a letter for each, as in NCL."""

import re

import numpy as np

from .errors import AmbiguousInputError

_FEW_CHANNELS, _MANY_CHANNELS = 64, 512


def check_dtype(dtype: np.dtype) -> None:
    if dtype.kind not in "fiub":
        held = "Python objects, which are never unpickled" if dtype.hasobject else str(dtype)
        raise ValueError(f"it holds {held}; save real numbers")


def layout_of(shape: tuple[int, ...], given: str | None) -> str:
    """Check the given layout, or else infer one from the shape.

    A layout has one letter for each axis: N for items, C for channels, and L, HW or DHW.
    """
    if given is not None:
        layout = given.upper()
        spatial = "".join(sorted(re.sub("[NC]", "", layout)))
        if len(set(layout)) != len(layout) or spatial not in ("L", "HW", "DHW"):
            raise AmbiguousInputError(
                f"layout must be like NL, LN, NCL, NHW, NHWC or CHW; got {given!r}"
            )
        if len(layout) != len(shape):
            raise AmbiguousInputError(f"its shape {shape} does not have the axes {layout}")
        return layout
    match shape:
        case (_,):
            return "L"
        case (_, length) if length >= 8:
            return "NL"
        case (_, height, width) if _is_like_an_image(height, width):
            return "NHW"
        case (_, channels, length) if length >= 16 * channels or channels <= 4 < length:
            return "NCL"
        case (_, first, _, last) if (first <= 4) != (last <= 4):
            return "NCHW" if first <= 4 else "NHWC"
    examples = {2: "NL, LN, LC or HW", 3: "NHW, NCL, NLC or HWC", 4: "NCHW, NHWC or NDHW"}
    raise AmbiguousInputError(
        f"its shape {shape} does not show which axis is which; give a layout, such as "
        f"{examples.get(len(shape), 'NCDHW')}"
    )


def _is_like_an_image(*size: int) -> bool:
    return min(size) > 4 and max(size) <= 4 * min(size)


def doubt_about_images(size: tuple[int, ...], dtype: np.dtype) -> list[str]:
    """Return a warning if items that were taken for grey images by shape may be signals."""
    if size[0] == size[1] or dtype == np.uint8:
        return []
    return [
        f"items of {size[0]} x {size[1]} were read as images, and may be signals with channels; "
        "give layout NCL or NLC if they are, or NHW if they are not"
    ]


def may_be_one_recording(
    rows: int, columns: int, down: float, across: float, classes: np.ndarray | None
) -> bool:
    """Whether a matrix that was taken for a signal in each row may have a channel in each column.

    `down` and `across` are the mean differences between neighbours, and `classes` the rows' labels.
    """
    if rows <= 2 * columns or columns > _MANY_CHANNELS:
        return False
    if classes is not None and 8 * np.count_nonzero(np.diff(classes)) > rows:
        return False  # A recording stays in one class for a while.
    return rows >= (8 if columns <= _FEW_CHANNELS else 100) * columns or 2 * down < across


def transposed_table_warning(rows: int, columns: int) -> str:
    """Return the warning for a matrix that `may_be_one_recording`."""
    return (
        f"its rows were read as {rows} signals of {columns} samples, and may be the time steps of "
        f"one recording with {columns} channels; give layout LC if they are, or NL if they are not"
    )


def to_standard_layout(array: np.ndarray, layout: str, dtype: type = np.float32) -> np.ndarray:
    """Arrange an array as (items, channels, *size), and convert it to `dtype`.

    uint8 images stay uint8, which stands for 0 to 1, and uint16 images are scaled to 0 to 1.
    """
    for axis in "CN":
        if axis not in layout:
            array, layout = array[None], axis + layout
    array = array.transpose([layout.index(axis) for axis in "NCDHWL" if axis in layout])
    is_unsigned_image = "H" in layout and array.dtype.kind == "u"
    if is_unsigned_image and array.itemsize == 1:
        return array
    with np.errstate(over="ignore"):
        values: np.ndarray = array.astype(dtype)
    return values / np.float32(65535) if is_unsigned_image and array.itemsize == 2 else values
