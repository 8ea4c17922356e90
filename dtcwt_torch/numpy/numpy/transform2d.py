"""`Transform2d`, at its path in the dtcwt package."""

from .._transforms import Transform2d

__all__ = ["Transform2d"]
