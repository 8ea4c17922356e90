"""The bands that one graph starts from."""

from typing import NamedTuple


class Root(NamedTuple):
    """Operators take it as a plain tuple.

    Attributes:
        source, first, bands: Which input has them, where, and how many they are.
        start, window: How many coefficients are left out before the first window, and are in each.
        graph: Its text. The signal's own node is pooled like the others.
        channels: Where each channel of the graph goes for the first band. The others follow it.
    """

    source: int
    first: int
    bands: int
    start: int
    window: int
    graph: str
    channels: tuple[int, ...]
