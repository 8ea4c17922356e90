"""`tiled`, which runs a model on a large input one tile at a time."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint
from tqdm import tqdm

from .._torch.modes import Mode, current_mode
from ..transforms.axes import Dim
from ..transforms.pyramid import Pyramid
from . import gradients, results
from .footprints import Footprint
from .inputs import as_tensor, check_signal, share_memory
from .layout import Tile, TileSizes, tile_sizes, tiles_of
from .models import footprint_of
from .results import Strides
from .seams import trial_cut, warn_of_seams
from .spans import Span


def tiled(
    model: Callable[[Tensor], Any],
    x: Any,
    tile: int | Sequence[int] | None = None,
    *,
    margin: int | None = None,
    alignment: int | None = None,
    dim: Dim = None,
    device: torch.device | str | None = None,
    out: Any = None,
    progress: bool = False,
) -> Any:
    """Compute `model(x)` on overlapping tiles, so that it needs little memory.

    Gradients flow. The backward pass computes each tile again, and so needs little memory too.

    Args:
        model: One of this package's layers, an `nn.Sequential` of them, `layer.magnitudes` or
            `layer.mra`. With `margin`, it may be any function that keeps the length along each
            axis, or multiplies or divides it by a whole number. It returns a tensor, a `Pyramid`,
            or a tuple, list or dict of tensors.
        x: A tensor, or an array such as an `np.memmap`, of which only a tile is read at a time.
            Integers become float32, unscaled, for this package's layers and for convolutions.
        tile: The most samples of a tile without its margins, along every axis or along each. It is
            rounded up to the alignment. By default a tile has about 4 million values on a CPU, but
            is at least two margins wide. It takes fewer channels if the model allows that.
        margin: How many samples to either side a result depends on. For this package's layers it is
            found from their filters, and a smaller one trades exactness for speed.
        alignment: Tiles and margins start at multiples of this, which should be the product of the
            model's strides. For a model that is not ours, the default is a power of two near the
            margin. Such a model is tried on noise, and gets a warning if its tiles disagree.
        dim: The axes to cut, by default those of the model's layers. For a plain function they are
            those after the first two, or all of them if there are three or fewer. An axis that fits
            in a tile is not cut.
        device: Where each tile is computed, by default where the model's parameters or else `x`
            are. The result is where `x` is.
        out: A tensor or array to fill and return, for a result that is itself too large for
            memory. It cannot be `x` itself, and no gradient flows to it.
        progress: Whether to show a progress bar.

    Raises:
        ValueError: If tiles could not give the whole's result. It says what to change.

    Example:
        >>> import dtcwt_torch as dt
        >>> forward, inverse = dt.DTCWT2d(padding="symmetric"), dt.IDTCWT2d(padding="symmetric")
        >>> model = nn.Sequential(forward, dt.SoftThreshold(forward), inverse)
        >>> x = torch.rand(3, 300, 451)
        >>> torch.allclose(tiled(model, x, tile=128), model(x), atol=1e-5)
        True
    """
    check_signal(x, "x")
    if out is not None:
        check_signal(out, "out")
        if share_memory(out, x):
            raise ValueError(
                "out must not share memory or a file with x, whose margins later tiles still read"
            )
    return tiled_with_footprint(
        model, x, footprint_of(model, margin, alignment), tile, dim, device, out, progress
    )


def tiled_with_footprint(
    model: Callable[[Tensor], Any],
    x: Any,
    footprint: Footprint,
    tile: int | Sequence[int] | None = None,
    dim: Dim = None,
    device: torch.device | str | None = None,
    out: Any = None,
    progress: bool = False,
) -> Any:
    """Run `tiled` for a model whose footprint is already known."""
    reader = _Reader(x, footprint, _device_for(model, x, device))
    sizes, other_sizes = tile_sizes(tile, dim, footprint, tuple(x.shape), reader.device)
    with torch.no_grad() if out is not None else contextlib.nullcontext():
        strides: dict[int, Strides] = {}
        if sizes and not footprint.is_from_filters:
            strides, footprint = _measure_model(model, reader, sizes, footprint)
        tiles = tiles_of(sizes, other_sizes, footprint, tuple(x.shape))
        whole = None
        for each in tqdm(tiles, unit=" tiles") if progress else tiles:
            result = reader.result(model, each, recomputes=len(tiles) > 1)
            if whole is None:
                if footprint.stride is not None:
                    own = results.strides_of_our_layers(result, footprint.stride)
                    strides = dict.fromkeys(each, own)
                whole = _Whole(result, each, strides, reader.home, out)
            whole.add(result, each)
            del result  # Or two tiles would be held at once.
    assert whole is not None
    return whole.result


def _device_for(model: Any, x: Any, device: torch.device | str | None) -> torch.device:
    if device is not None:
        return torch.device(device)
    parameters = model.parameters() if isinstance(model, nn.Module) else iter(())
    return next(parameters, x if isinstance(x, Tensor) else torch.empty(0, device="cpu")).device


def _measure_model(
    model: Any, reader: "_Reader", sizes: TileSizes, footprint: Footprint
) -> tuple[dict[int, Strides], Footprint]:
    """Measure the strides of a model that is not ours on a corner of the input, and test its seams.

    Return the strides along each axis, and the footprint aligned to them.
    """
    corner = {axis: Span((slice(0, n),), 0, n, 0) for axis, n in sizes.items()}
    with torch.no_grad():
        x = reader.joined(reader.pieces(corner), corner)
        result = model(x)
    strides = {axis: results.measured_strides(result, axis, n) for axis, n in sizes.items()}
    steps = [stride.numerator for own in strides.values() for stride in own]
    footprint = footprint_of(model, footprint.margin, math.lcm(footprint.alignment, *steps))
    cuts = {axis: trial_cut(n, reader.shape[axis], footprint) for axis, n in sizes.items()}
    warn_of_seams(model, x, cuts, strides, footprint)
    return strides, footprint


def _index(slices: dict[int, slice]) -> gradients.Index:
    return ..., *[slices.get(axis, slice(None)) for axis in range(min(slices, default=0), 0)]


class _Reader:
    """Gives the model one tile of the input after another."""

    def __init__(self, x: Any, footprint: Footprint, device: torch.device) -> None:
        self._x, self._footprint, self.shape, self.device = x, footprint, x.shape, device
        self.home = x.device if isinstance(x, Tensor) else torch.device("cpu")

    def result(self, model: Any, tile: Tile, recomputes: bool) -> Any:
        """Run the model on a tile. With `recomputes`, the backward pass runs it again."""

        def run_on_pieces(*pieces: Any) -> Any:
            return model(self.joined(pieces, tile))

        pieces = self.pieces(tile)
        if recomputes and self._may_need_gradients(model):
            return checkpoint(run_on_pieces, *pieces, use_reentrant=False)
        return run_on_pieces(*pieces)

    def pieces(self, tile: Tile) -> list[Any]:
        """Return a tile's pieces: views of a tensor, or indices into an array, not yet read."""
        choices = itertools.product(*[span.pieces for span in tile.values()])
        found: list[Any] = [_index(dict(zip(tile, each, strict=True))) for each in choices]
        if isinstance(self._x, Tensor):
            for k, where in enumerate(found):
                self._x, found[k] = gradients.read(self._x, where)
        return found

    def joined(self, pieces: Sequence[Any], tile: Tile) -> Tensor:
        """Join a tile's pieces into a copy on the device, which the model may overwrite."""
        is_view = isinstance(self._x, Tensor)
        parts = [as_tensor(p if is_view else self._x[p], self._footprint) for p in pieces]
        for axis, span in reversed(tile.items()):
            if len(span.pieces) > 1:
                parts = [torch.cat(parts[k : k + 2], axis) for k in range(0, len(parts), 2)]
        return parts[0].to(self.device, copy=is_view, memory_format=torch.contiguous_format)

    def _may_need_gradients(self, model: Any) -> bool:
        if not torch.is_grad_enabled() or current_mode() is not Mode.EAGER:
            return False
        if getattr(self._x, "requires_grad", False) or not isinstance(model, nn.Module):
            return True
        return any(parameter.requires_grad for parameter in model.parameters())


class _Whole:
    """The result for the whole input, which the tiles fill."""

    def __init__(
        self, last: Any, tile: Tile, strides: dict[int, Strides], device: torch.device, out: Any
    ) -> None:
        self._strides = strides
        self._lengths = {
            axis: [
                n + span.shift // stride
                for n, stride in zip(results.lengths_of(last, axis), strides[axis], strict=True)
            ]
            for axis, span in tile.items()
        }
        parts = results.tensors_of(last)
        shapes = [
            tuple(self._lengths[a][k] if a in tile else n for a, n in enumerate(y.shape, -y.ndim))
            for k, y in enumerate(parts)
        ]
        if out is not None:
            _check_fits(out, last, shapes[0])
            self._tensors, self.result = [out], out
            return
        pairs = zip(parts, shapes, strict=True)
        self._tensors = [y.new_empty(shape, device=device) for y, shape in pairs]
        self.result = results.with_tensors(last, self._tensors)
        if isinstance(last, Pyramid) and last.size is not None:
            each = zip(results.axes_of(last), last.size, strict=True)
            size = [self._lengths[axis][-1] if axis in tile else n for axis, n in each]
            self.result = self.result.replace(size=size)

    def add(self, result: Any, tile: Tile) -> None:
        """Write a tile's result, without its margins, into its place in the whole."""
        for k, (whole, y) in enumerate(zip(self._tensors, results.tensors_of(result), strict=True)):
            within = {a: self._slice(a, k, span, span.shift) for a, span in tile.items()}
            places = {a: self._slice(a, k, span, 0) for a, span in tile.items()}
            part = y[_index(within)]
            for axis, place in places.items():
                _check_length(part, axis, len(range(self._lengths[axis][k])[place]))
            if isinstance(whole, Tensor):
                gradients.write(whole, _index(places), part.to(whole.device))
            else:
                whole[_index(places)] = part.to("cpu", _torch_dtype(whole.dtype)).numpy()

    def _slice(self, axis: int, tensor: int, span: Span, shift: int) -> slice:
        stride = self._strides[axis][tensor]
        end = None if span.end is None else (span.end - shift) // stride
        return slice((span.begin - shift) // stride, end)


def _check_fits(out: Any, result: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(result, Tensor):
        raise TypeError(f"out takes one tensor, and the model gave a {type(result).__name__}")
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}, and the result has {shape}")
    kind = out.dtype if isinstance(out, Tensor) else _torch_dtype(out.dtype)
    if not torch.can_cast(result.dtype, kind):
        raise TypeError(
            f"out is {out.dtype}, which would lose part of a result in {result.dtype}; convert the "
            "result in the model"
        )


def _torch_dtype(dtype: Any) -> torch.dtype:
    return torch.from_numpy(np.empty(0, np.dtype(dtype).newbyteorder("="))).dtype


def _check_length(part: Tensor, axis: int, expected: int) -> None:
    if part.shape[axis] != expected:
        raise ValueError(
            f"a tile gave {part.shape[axis]} values along axis {axis}, where the others imply "
            f"{expected}. The model's length must grow in step with its input's."
        )
