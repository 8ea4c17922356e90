"""An alias that lets pickles find `Description` under this module's name."""

from ..families.description import Description

__all__ = ["Description"]
