"""`Description`: the sizes, positions and reach of a forward layer's coefficients."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from ..plans.sizes import rounded_up
from ..transforms.arguments import checked_integer
from ..transforms.base import Transform
from ..transforms.coefficients import checked_size
from .origins import transform_from_origin


class Description:
    """What a forward layer's pyramids look like, as `layer.description` gives it.

    A layer of your own that takes pyramids can size its parameters from this, for any family.

    Attributes:
        axes: How many axes are transformed.
        levels: The number of levels.
        bands: The number of bands in each level. A level with one band has no axis for it.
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

    _multiple = 1  # The default serves descriptions that were pickled without one.

    def __init__(self, transform: Transform, levels: int) -> None:
        self._sizes = sizes = transform.sizes
        self.axes, self.levels, self.bands = transform.axes, levels, transform.bands
        self.strides = tuple([sizes.stride(j + 1) if sizes.decimates else 1 for j in range(levels)])
        self.real, self.has_tree_axis = transform.real, transform.has_tree_axis
        self.origin, self._multiple = transform.origin, transform.multiple(levels)

    def band_size(self, size: int | Sequence[int], level: int) -> tuple[int, ...]:
        """The size of a level's bands along the transformed axes. The finest level is 1."""
        if not 1 <= checked_integer(level, "level") <= self.levels:
            raise ValueError(f"level must be from 1, the finest, to {self.levels}; got {level}")
        return self._sizes.band(rounded_up(checked_size(size, self.axes), self._multiple), level)

    def positions(self, size: int | Sequence[int], level: int) -> tuple[Tensor, ...]:
        """Where a level's coefficients lie, in samples: a float64 tensor for each transformed axis.

        Sample 0 of the signal is at 0. A position is the centre of energy of the coefficient's
        wavelet, averaged over the level's bands. Those that describe padding lie beyond the signal.

        Example:
            >>> import dtcwt_torch as dt
            >>> dt.DTCWT1d(2, padding="symmetric").description.positions(10, level=2)
            (tensor([1.5000, 5.5000, 9.5000], dtype=torch.float64),)
        """
        counts, level = self.band_size(size, level), checked_integer(level, "level")
        lengths = rounded_up(checked_size(size, self.axes), self._multiple)
        stride, firsts = self.strides[level - 1], _first_positions(self.origin, lengths, level)
        return tuple(
            [
                first + stride * torch.arange(count, dtype=torch.float64, device="cpu")
                for first, count in zip(firsts, counts, strict=True)
            ]
        )

    @property
    def reach(self) -> tuple[float, ...]:
        """For each level, how many samples from its position a coefficient sees, along an axis.

        Each is an integer, or `math.inf` for filters in the frequency domain. Where that goes
        beyond the signal, the coefficient sees what the border puts there.
        """
        return _reaches(self.origin, self.levels)

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_"]
        return f"Description({', '.join(shown)})"


@cached_for_compiler
def _first_positions(origin: str, size: tuple[int, ...], level: int) -> tuple[float, ...]:
    transform = transform_from_origin(origin)
    centre = transform.band_table().centre(level)
    return tuple([centre + transform.sizes.offset(length, level) for length in size])


@cached_for_compiler
def _reaches(origin: str, levels: int) -> tuple[float, ...]:
    transform = transform_from_origin(origin)
    table = transform.band_table()
    return tuple([table.reach(level + 1, transform.grid_moves()) for level in range(levels)])
