"""An alias that lets a pickled `Description` find these classes under this module's name."""

from ..plans.sizes import AnySizes, Sizes, UndecimatedSizes

__all__ = ["AnySizes", "Sizes", "UndecimatedSizes"]
