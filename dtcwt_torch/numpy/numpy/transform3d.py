"""`Transform3d`, at its path in the dtcwt package."""

from .._transforms import Transform3d

__all__ = ["Transform3d"]
