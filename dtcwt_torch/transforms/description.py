"""Pickles name `Description` by this module."""

from ..families.description import Description

__all__ = ["Description"]
