"""What a forward layer's pyramids look like."""

from collections.abc import Sequence

from ..transforms.arguments import checked_integer
from ..transforms.base import Transform
from ..transforms.coefficients import checked_size


class Description:
    """What a forward layer's pyramids look like, as `layer.description` gives it.

    A layer of your own that takes pyramids can size its parameters from this, for any family.

    Attributes:
        axes: How many axes are transformed.
        levels: The number of levels.
        bands: The bands in each level. A level with one band has no axis for it.
        strides: For each level, the input samples for each coefficient along an axis.
        real: Whether the bands of a real signal are real, rather than complex.
        has_tree_axis: Whether the lowpass has an axis for the trees, ahead of the transformed ones.
            Otherwise it interleaves them.
        origin: The transform and its filters, as in `Pyramid.origin`.

    Example:
        >>> import dtcwt_torch as dt
        >>> description = dt.PacketDTCWT2d(levels=2).description
        >>> description.bands, description.strides, description.band_size((64, 100), level=2)
        (30, (4, 16), (4, 7))
    """

    def __init__(self, transform: Transform, levels: int) -> None:
        self._sizes = sizes = transform.sizes
        self.axes, self.levels, self.bands = transform.axes, levels, transform.bands
        self.strides = tuple([sizes.stride(j + 1) if sizes.decimates else 1 for j in range(levels)])
        self.real, self.has_tree_axis = transform.real, transform.has_tree_axis
        self.origin = transform.origin

    def band_size(self, size: int | Sequence[int], level: int) -> tuple[int, ...]:
        """The size of a level's bands along the transformed axes. The finest level is 1."""
        if not 1 <= checked_integer(level, "level") <= self.levels:
            raise ValueError(f"level must be from 1, the finest, to {self.levels}; got {level}")
        return self._sizes.band(checked_size(size, self.axes), level)

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_"]
        return f"Description({', '.join(shown)})"
