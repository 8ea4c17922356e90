"""The dtcwt package's NumPy backend, which here is the only one."""

from .._transforms import Pyramid, Transform1d, Transform2d, Transform3d
from . import common, lowlevel, transform1d, transform2d, transform3d

__all__ = [
    "Pyramid",
    "Transform1d",
    "Transform2d",
    "Transform3d",
    "common",
    "lowlevel",
    "transform1d",
    "transform2d",
    "transform3d",
]
