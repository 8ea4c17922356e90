"""`Root`: the bands that one scattering graph starts from."""

from typing import NamedTuple


class Root(NamedTuple):
    """A run of bands in one input, and the graph that they go through. Operators take a tuple.

    Attributes:
        source, first, bands: The input's number, the index of the first band, and their count.
        start, window: The coefficients that are skipped before the first window, and those in each.
        graph: The graph's text. The signal's own node is pooled like the others.
        channels: For each channel of the graph, the result's channel for the first band. Those of
            the other bands follow it.
    """

    source: int
    first: int
    bands: int
    start: int
    window: int
    graph: str
    channels: tuple[int, ...]
