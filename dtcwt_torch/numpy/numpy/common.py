"""`Pyramid`, at its path in the original."""

from .._transforms import Pyramid

__all__ = ["Pyramid"]
