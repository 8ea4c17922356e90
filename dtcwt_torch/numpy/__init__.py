"""The interface of the dtcwt package, with NumPy arrays in and out, on this package's kernels."""

import contextlib
from collections.abc import Iterator

from .._aliases import alias
from . import coeffs, compat, defaults, numpy, registration, sampling, utils
from ._transforms import Pyramid, Transform1d, Transform2d, Transform3d

__all__ = [
    "Pyramid",
    "Transform1d",
    "Transform2d",
    "Transform3d",
    "coeffs",
    "compat",
    "defaults",
    "install",
    "numpy",
    "pop_backend",
    "preserve_backend_stack",
    "push_backend",
    "registration",
    "sampling",
    "utils",
]
__version__ = "0.14.0"  # Of the release that this stands in for.

_BACKENDS = ("numpy", "opencl", "tf")
_stack = ["numpy"]


def install() -> None:
    """Make `import dtcwt` find this package, submodules included, in this process.

    Call it before importing the code that uses dtcwt. It warns if that is too late.
    """
    alias("dtcwt", __name__)


def push_backend(name: str) -> None:
    """Set `backend_name`. Each of dtcwt's backend names runs the same kernels, on arrays."""
    if name not in _BACKENDS:
        raise ValueError(f"the backend must be one of {', '.join(_BACKENDS)}; got {name!r}")
    _stack.append(name)


def pop_backend() -> None:
    """Undo the last `push_backend`."""
    if len(_stack) == 1:
        raise IndexError("no backend has been pushed")
    _stack.pop()


@contextlib.contextmanager
def preserve_backend_stack() -> Iterator[None]:
    """Restore the stack of backends on leaving the `with` block."""
    before = list(_stack)
    try:
        yield
    finally:
        _stack[:] = before


def __getattr__(name: str) -> str:
    if name != "backend_name":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _stack[-1]
