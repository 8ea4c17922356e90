"""Where the tiles lie along one axis, and which samples each one reads."""

from typing import NamedTuple

from .footprints import Footprint, aligned_up


class Span(NamedTuple):
    """One tile along one axis.

    The model sees its `pieces` of the signal end to end. A periodic border joins the signal's two
    ends, so a tile near one also gets a piece of the other. The model then meets the true border
    where it expects one, and the false seam between the pieces is more than a margin away.

    Attributes:
        begin, end: The samples whose results it gives. The last tile's `end` is None.
        shift: A sample's index in the signal, minus its index in the joined pieces.
    """

    pieces: tuple[slice, ...]
    begin: int
    end: int | None
    shift: int

    @property
    def length(self) -> int:
        return sum(piece.stop - piece.start for piece in self.pieces)


def spans_of(length: int, tile: int, footprint: Footprint) -> list[Span]:
    """Cut an axis into tiles of at most `tile` samples, once aligned, and equal if possible."""
    count = -(-length // aligned_up(tile, footprint.alignment))
    if count <= 1:
        return [Span((slice(0, length),), 0, None, 0)]
    # A model that is not ours may have a grid that only the user's own size keeps to.
    step = aligned_up(
        -(-length // count) if footprint.is_from_filters else tile, footprint.alignment
    )
    return [_span(begin, begin + step, length, footprint) for begin in range(0, length, step)]


def _span(begin: int, end: int, length: int, footprint: Footprint) -> Span:
    """Return the span that gives the results for samples `begin` to `end`, with its margins."""
    margin, alignment = footprint.margin or 0, footprint.alignment

    def start_of_last(samples: int) -> int:
        return max(length - samples - footprint.padding, 0) // alignment * alignment

    first, last = max(begin - margin, 0), end + margin
    if last >= length:
        first, last = min(first, start_of_last(margin)), length
    pieces, head = [slice(first, last)], 0
    if footprint.wraps and first == 0:
        tail = start_of_last(2 * margin)
        pieces = [slice(0, last), slice(tail, length)] if tail > last else [slice(0, length)]
    elif footprint.wraps and last == length:
        head = min(2 * margin + alignment, first)
        pieces.insert(0, slice(0, head))
    return Span(tuple(pieces), begin, end if end < length else None, first - head)
