"""A pickled `Description` names these classes by this module."""

from ..plans.sizes import AnySizes, Sizes, UndecimatedSizes

__all__ = ["AnySizes", "Sizes", "UndecimatedSizes"]
