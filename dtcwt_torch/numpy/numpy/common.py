"""`Pyramid`, at its path in the dtcwt package."""

from .._transforms import Pyramid

__all__ = ["Pyramid"]
