"""`Transform1d`, at its path in the original."""

from .._transforms import Transform1d

__all__ = ["Transform1d"]
