"""`Stream`, which runs a model on a signal that arrives in blocks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..transforms.arguments import checked_integer
from ..transforms.pyramid import Pyramid
from . import results
from .inputs import MOVING_GRID, as_tensor, axes_to_cut, check_signal
from .models import footprint_of
from .seams import warn_of_seams


class Stream:
    """Runs a model along a signal of unknown length, on blocks of any size as they arrive.

    The results of each `push` and then of `flush`, joined along the signal's axis, are what the
    model gives for the whole signal. It keeps only the samples that later results need.

    Args:
        model: As in `tiled`. A `Pyramid` comes in parts that have no `size`.
        margin: As in `tiled`. A smaller one than the filters need trades exactness for latency.
            A model with periodic borders needs one, and its results then differ near both ends.
        alignment: As in `tiled`. Results come in multiples of this many samples.
        dim: The axis along which blocks follow each other, by default the last of the model's.

    Raises:
        ValueError: If blocks could not give the whole's result. It says what to change.

    Example:
        >>> import dtcwt_torch as dt
        >>> model, x = dt.Scattering1d(3), torch.randn(2, 1000)
        >>> stream = Stream(model)
        >>> parts = [stream.push(block) for block in x.split(50, -1)] + [stream.flush()]
        >>> torch.allclose(torch.cat(parts, -1), model(x), atol=1e-6), stream.latency
        (True, 39)
    """

    def __init__(
        self,
        model: Callable[[Tensor], Any],
        *,
        margin: int | None = None,
        alignment: int | None = None,
        dim: int | None = None,
    ) -> None:
        self._footprint = footprint = footprint_of(model, margin, alignment)
        if footprint.has_moving_grid:
            raise ValueError(f"a stream's length is unknown, and {MOVING_GRID}.")
        if footprint.wraps and margin is None:
            raise ValueError(
                "this model has periodic borders, so its first results depend on the end of the "
                "signal. Use a DT-CWT or a DWT with mode='symmetric'; or accept other values near "
                f"both ends, and give margin={footprint.margin}."
            )
        self._model, self._margin = model, footprint.margin or 0
        self._dim = None if dim is None else checked_integer(dim, "dim")
        self.reset()

    @property
    def latency(self) -> int:
        """The largest number of pushed samples whose results can still be outstanding."""
        return self._margin + self._footprint.alignment - 1

    def reset(self) -> None:
        """Drop the signal so far, so that the next block starts a new one."""
        self._kept: Tensor | None = None
        # The indices in the signal of the first sample kept, and of the first with no result yet.
        self._start = self._owed = 0

    def push(self, block: Any) -> Any:
        """Take the next samples, as a tensor or an array, and return the results that are ready.

        Their length along the signal's axis is 0 if none are.
        """
        check_signal(block, "a block")
        block = as_tensor(block, self._footprint)
        earlier = self._begin(block) if self._kept is None else self._kept
        self._check_follows(earlier, block)
        axis, alignment = self._axis, self._footprint.alignment
        samples = torch.cat([earlier, block], axis)
        received = self._start + samples.shape[axis]
        ready = received // alignment * alignment - self._margin
        if ready <= self._owed:
            self._kept = samples
            return self._nothing()
        start = max(ready - self._margin - self._footprint.padding, 0) // alignment * alignment
        # Copy, so that a large block can be freed, and the model cannot overwrite what is kept.
        kept = samples.narrow(axis, start - self._start, received - start).clone()
        first = max(self._owed - self._margin, 0)
        seen = samples.narrow(axis, first - self._start, ready + self._margin - first)
        result = self._part(self._model(seen), self._owed - first, ready - first)
        self._kept, self._start, self._owed = kept, start, ready
        return result

    def flush(self) -> Any:
        """End the signal, and return the rest of its results. The next block starts a new one."""
        if self._kept is None:
            raise ValueError("this stream has no signal to end; push a block first")
        if self._kept.shape[self._axis]:
            result = self._part(self._model(self._kept.clone()), self._owed - self._start, None)
        else:
            result = self._nothing()
        self.reset()
        return result

    def _begin(self, block: Tensor) -> Tensor:
        """Run the model on zeros to learn the form of its results, and return an empty block."""
        footprint = self._footprint
        self._axis = (axes_to_cut(self._dim, footprint, block.ndim) or (-1,))[-1]
        shape, length = list(block.shape), 2 * (self._margin + footprint.alignment)
        shape[self._axis] = length
        with torch.no_grad():
            result = self._model(block.new_zeros(shape))
        if footprint.stride is None:
            self._strides = results.measured_strides(result, self._axis, length)
        else:
            self._strides = results.strides_of_our_layers(result, footprint.stride)
        for stride in self._strides:
            if footprint.alignment % stride.numerator:
                raise ValueError(
                    f"the model has a stride of {stride}, which does not divide the alignment of "
                    f"{footprint.alignment}; give alignment={stride.numerator}"
                )
        if not footprint.is_from_filters:
            cut = 2 * self._margin + footprint.alignment
            cuts, strides = {self._axis: (cut, 2 * cut)}, {self._axis: self._strides}
            warn_of_seams(self._model, block, cuts, strides, footprint)
        self._empty = self._part(result, 0, 0)
        return block.detach().narrow(self._axis, 0, 0)

    def _check_follows(self, earlier: Tensor, block: Tensor) -> None:
        def form(x: Tensor) -> tuple[Any, ...]:
            shape = ["any" if a == self._axis else n for a, n in enumerate(x.shape, -x.ndim)]
            return shape, x.dtype, x.device

        if form(block) != form(earlier):
            wanted, found = (
                "shape {}, {} and device {}".format(*form(x)) for x in (earlier, block)
            )
            raise ValueError(f"this signal's blocks have {wanted}; got one with {found}")

    def _nothing(self) -> Any:
        """Return a result whose length along the signal's axis is 0."""
        return self._part(self._empty, 0, 0)

    def _part(self, result: Any, begin: int, end: int | None) -> Any:
        """Copy the part of a result that belongs to samples `begin` to `end` of its input."""
        parts = []
        for y, stride in zip(results.tensors_of(result), self._strides, strict=False):
            count = y.shape[self._axis]
            first, last = min(begin // stride, count), count if end is None else end // stride
            part = y.narrow(self._axis, first, last - first)
            parts.append(part.clone(memory_format=torch.contiguous_format))
        found = results.with_tensors(result, parts)
        return found.replace(size=None) if isinstance(found, Pyramid) else found
