"""`Transform1d`, at its path in the dtcwt package."""

from .._transforms import Transform1d

__all__ = ["Transform1d"]
