"""The inputs of tiles and streams: tensors or arrays, and the axes to cut them along."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..transforms.axes import Dim, from_the_end
from .footprints import Footprint

MOVING_GRID = (
    "with padding='edge', the DT-CWT's grid moves with the signal's length. Give "
    "padding='symmetric' to each transform and its inverse"
)


def check_signal(x: Any, name: str) -> None:
    if not (hasattr(x, "shape") and hasattr(x, "__getitem__")) or len(x.shape) == 0:
        found = "a single number" if hasattr(x, "shape") else type(x).__name__
        raise TypeError(f"{name} must be a tensor or an array, got {found}")


def as_tensor(part: Any, footprint: Footprint) -> Tensor:
    """Return a part as a tensor, copying an array. Integers become float32 if need be."""
    if not isinstance(part, Tensor):
        array = np.asarray(part)
        part = torch.from_numpy(np.array(array, array.dtype.newbyteorder("="), order="C"))
    is_integer = not (part.is_floating_point() or part.is_complex())
    return part.float() if is_integer and footprint.needs_floats else part


def axes_to_cut(dim: Dim, footprint: Footprint, rank: int) -> tuple[int, ...] | None:
    """Return the axes to cut, counted from the end, or None if `dim` and the model name none."""
    if footprint.dim is not None and len(footprint.dim) > rank:
        raise ValueError(f"the model takes {len(footprint.dim)} axes, and the input has {rank}")
    own = None if footprint.dim is None else from_the_end(footprint.dim, rank, "the model's dim")
    if dim is None:
        return own
    given = from_the_end(dim, rank, "dim")
    if footprint.is_from_filters and own is not None and not set(given) <= set(own):
        raise ValueError(f"dim is {dim!r}, and must be among the axes that the model takes, {own}")
    return given


def share_memory(a: Any, b: Any) -> bool:
    """Whether writing to one tensor or array may change another, in memory or in a file."""
    files = [getattr(each, "filename", None) for each in (a, b)]
    if files[0] and files[1] and Path(files[0]).resolve() == Path(files[1]).resolve():
        return True
    if not (isinstance(a, Tensor | np.ndarray) and isinstance(b, Tensor | np.ndarray)):
        # HDF5 and Zarr make a new object for each look at a dataset, which equals the others.
        return a is b or (type(a) is type(b) and (a == b) is True)
    (a_first, a_end), (b_first, b_end) = _addresses(a), _addresses(b)
    return a_first < b_end and b_first < a_end


def _addresses(x: Tensor | np.ndarray) -> tuple[int, int]:
    """Return the address of the first byte of x, and the address just after its last."""
    if isinstance(x, Tensor):
        start, strides = x.data_ptr(), [x.itemsize * stride for stride in x.stride()]
    else:
        start, strides = x.ctypes.data, list(x.strides)
    if 0 in x.shape:
        return start, start
    steps = [(n - 1) * stride for n, stride in zip(x.shape, strides, strict=True)]
    return start + sum(min(s, 0) for s in steps), start + sum(max(s, 0) for s in steps) + x.itemsize
