"""Checks on what users pass to a forward transform."""

import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..backends.precision import widened
from ..filters._named import refuse
from ..plans.plan import Border
from .recording import held_to_traced_size

# Each level halves the size, so no signal that fits in memory has use for more.
MAX_LEVELS = 40
# For settings such as a window's width. More would only hang, or run out of memory.
MAX_SETTING = 2**12
# The most values in a layer's own tensors, or in a test signal for its wavelets: 8 GB of them.
MAX_VALUES = 2**31
PADDINGS = ("edge", "symmetric", "zeros")
AXIS_NAMES = {1: "(..., L)", 2: "(..., H, W)", 3: "(..., D, H, W)"}


def checked_signal(x: Tensor, axes: int, widen: bool = True) -> Tensor:
    """Check a signal, and return it, by default in the precision that it is transformed in."""
    if not isinstance(x, Tensor):
        raise TypeError(
            f"the input must be a tensor, got {type(x).__name__}; convert it with torch.as_tensor"
        )
    if x.is_complex():
        raise TypeError(
            f"this layer's input must be real, got {x.dtype}; give it x.real and x.imag as two "
            "channels. Only the transforms that give a Pyramid, scattering and the losses "
            "take complex input."
        )
    if not x.is_floating_point():
        raise TypeError(
            f"the input must be floating point, got {x.dtype}; convert it with .float()"
        )
    if x.is_nested or x.layout != torch.strided:
        kind = "a nested tensor" if x.is_nested else x.layout
        raise TypeError(f"the input must be a dense tensor, got {kind}; convert it to one")
    if x.ndim < axes:
        raise ValueError(
            f"the input must have shape {AXIS_NAMES[axes]}, got {tuple(x.shape)}; "
            "add axes, or use the transform for fewer"
        )
    if math.prod(x.shape[-axes:]) == 0:
        raise ValueError(
            f"the last {axes} axes of the input need at least one sample, got {tuple(x.shape)}; "
            "only leading axes may be empty"
        )
    x = held_to_traced_size(x, range(-axes, 0))
    return widened(x) if widen or x.itemsize < 2 else x


def checked_integer(value: Any, name: str) -> int:
    if type(value) is int or isinstance(value, torch.SymInt):
        return value  # type: ignore[return-value]
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    return operator.index(value)


def checked_number(value: Any, name: str, positive: bool = False) -> float:
    """Return a finite number as a float. It must be at least 0, or with `positive` above 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) < math.inf or (positive and value == 0):
        raise ValueError(f"{name} must be {'above' if positive else 'at least'} 0, got {value}")
    return float(value)


def checked_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    if checked_integer(value, name) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if most is not None and value > most:
        raise ValueError(f"{name} can be {most} at most, got {value}")
    return int(value)


def check_values(count: int, what: str, most: int = MAX_VALUES) -> None:
    """Raise if `what` would hold more than `most` values."""
    if count > most:
        raise ValueError(f"{what} would have {count:,} values, and can have {most:,} at most")


def kind_of(value: Any) -> str:
    """Describe a value for an error message: a tensor's dtype, or else the type's name."""
    return str(value.dtype) if isinstance(value, Tensor) else type(value).__name__


def plain(value: Any) -> Any:
    """Return a NumPy number or string as Python's own, and any other value as it is."""
    return value.item() if isinstance(value, np.generic) else value


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {choices}, got {value!r}")


def checked_odd(value: Any, name: str) -> int:
    """Return a window's width, which must be odd so that the window has a middle."""
    if checked_count(value, name, most=MAX_SETTING) % 2 == 0:
        raise ValueError(f"{name} must be odd, got {value}")
    return int(value)


def checked_levels(levels: int, least: int = 0) -> int:
    levels = checked_integer(levels, "levels")
    if not least <= levels <= MAX_LEVELS:
        raise ValueError(
            f"levels must be from {least} to {MAX_LEVELS}, got {levels}; each level halves the "
            "size, so log2 of the size is the most that is of use"
        )
    return levels


def checked_skips(skip_levels: int | Iterable[int], levels: int) -> tuple[int, ...]:
    if isinstance(skip_levels, tuple) and not skip_levels:
        return ()
    given = skip_levels if isinstance(skip_levels, Iterable) else (skip_levels,)
    skips = tuple([checked_integer(level, "each of skip_levels") for level in given])
    for level in skips:
        if not 1 <= level <= levels:
            raise ValueError(
                f"skip_levels must be level numbers from 1, the finest, to {levels}; got {level}"
            )
    return skips


def checked_dtype(dtype: torch.dtype | None) -> torch.dtype | None:
    if dtype is not None and not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
        raise TypeError(f"dtype must be a real floating-point dtype or None, got {dtype!r}")
    return dtype


def checked_mode(mode: str) -> Border:
    if isinstance(mode, str) and mode.lower() in ("symmetric", "periodic"):
        return "symmetric" if mode.lower() == "symmetric" else "periodic"
    raise ValueError(f"mode must be 'symmetric' or 'periodic', got {mode!r}")


def checked_padding(padding: str) -> str:
    if not isinstance(padding, str) or padding.lower() not in PADDINGS:
        refuse(padding, f"padding must be one of {', '.join(PADDINGS)}", PADDINGS)
    return padding.lower()
