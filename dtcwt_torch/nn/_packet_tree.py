"""Full wavelet packet trees as layers."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from .._torch import Shape
from ..algorithms.best_basis import best_basis
from ..backends.memory import size_of, unflattened
from ..backends.precision import widened
from ..families.packet_tree import DualTree, PacketTree, RealTree
from ..filters._banks import BankLike, plain_bank
from ..filters._named import QShiftLike, WaveletLike
from ..plans.packet_tree import Leaves, checked_leaves, lowest_frequencies, paths_at, steps
from ..transforms.arguments import checked_count, checked_signal, kind_of
from ..transforms.axes import Dim, Dims, checked_dim, from_last, resolved, signal_to_last, to_last
from ..transforms.coefficients import Size, checked_size
from ..transforms.entry import Layer, entry_point
from ..transforms.recording import as_bands, as_parts, exportable, held_to_traced_size

# A tree has at most 2 to this power leaves.
_MOST_SPLITS = 20


class _WaveletPacket(Layer):
    _axes: ClassVar[int]

    def __init__(
        self,
        depth: int = 3,
        wavelet: BankLike = None,
        mode: str = "symmetric",
        *,
        qshift: QShiftLike = "qshift_b",
        extension: WaveletLike | None = None,
        dim: Dim = None,
    ) -> None:
        super().__init__()
        if wavelet is not None and (qshift != "qshift_b" or extension is not None):
            raise ValueError(
                "wavelet is for the real tree, and qshift and extension are for the dual tree; "
                "give those of only one"
            )
        self.depth = checked_count(depth, "depth", most=_MOST_SPLITS // self._axes)
        self.wavelet, self.mode = None if wavelet is None else plain_bank(wavelet), mode
        self.qshift, self.extension, self.dim = qshift, extension, checked_dim(dim, self._axes)
        self._tree()  # Refuses bad arguments now, rather than at the first call.

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """Return the bands of all the deepest nodes, along one axis, in order of frequency."""
        tree = self._tree()
        signal, dims = self._signal(x)
        bands, axis = tree.analyse(signal, self.depth)[-1], x.ndim - self._axes
        assert bands is not None
        bands = as_bands(bands.flatten(axis, axis + 1)) if tree.is_dual_tree else bands
        return from_last(bands, dims, x.ndim)

    @entry_point
    def split(self, x: Tensor, basis: Iterable[str]) -> dict[str, Tensor]:
        """Return a dict from each path in `basis` to its band.

        Only the nodes above those leaves are split.

        Args:
            x: The signal.
            basis: Paths of up to `depth` letters, such as `best_basis` returns. None may be a
                prefix of another, but they need not cover every frequency.
        """
        tree, leaves = self._tree(), self._leaves(basis)
        (signal, dims), axis, found = self._signal(x), x.ndim - self._axes, {}
        walk = steps(self._axes, tree.is_dual_tree, leaves)
        for step, bands in zip(walk, tree.analyse(signal, leaves), strict=True):
            each = () if bands is None else bands.unbind(axis)
            for number, view in zip(step.leaf_numbers, each, strict=True):
                band = view.clone()  # Users edit bands in place, and the root band is their input.
                if tree.is_dual_tree:
                    band = as_bands(band if tree.band_axes else band.squeeze(axis))
                found[number] = from_last(band, dims, x.ndim)
        return {path: found[number] for number, path in enumerate(leaves)}

    @entry_point
    def inverse(self, bands: Tensor | Mapping[str, Tensor], size: Size = None) -> Tensor:
        """Rebuild the signal from its bands.

        Args:
            bands: The tensor that the layer returns, or the dict that `split` returns. Leaves that
                are left out of the dict count as zeros.
            size: The signal's size along the transformed axes. Without it, the result has the
                largest size that gives bands of these shapes, and the signal is at its start. In
                the mode "periodization" its ends are then wrong, unless `2^depth` divides the size.
        """
        tree = self._tree()
        leaves: Leaves = self._leaves(bands) if isinstance(bands, Mapping) else self.depth
        given: dict[Any, Tensor] = dict(bands) if isinstance(bands, Mapping) else {None: bands}
        ahead = tree.band_axes if isinstance(bands, Mapping) else (self._band_count(tree),)
        _check_band_tensors(tree, given, len(ahead) + self._axes)
        rank = next(iter(given.values())).ndim - len(ahead)
        dims = resolved(self.dim, self._axes, rank)
        last = {path: to_last(band, dims, rank) for path, band in given.items()}
        size = self._checked_shapes(tree, last, ahead, size)
        axis, parts = rank - self._axes, [_as_real(band, self._axes) for band in last.values()]
        levels: list[Tensor | None] = []
        for step in steps(self._axes, tree.is_dual_tree, leaves):
            numbers = step.leaf_numbers
            if not numbers:
                levels.append(None)
                continue
            nodes = (
                parts[0]
                if isinstance(leaves, int)
                else torch.stack([parts[k] for k in numbers], axis)
            )
            if tree.is_dual_tree and (isinstance(leaves, int) or not tree.band_axes):
                nodes = unflattened(nodes, axis, (len(numbers), 2 ** (self._axes - 1)))
            levels.append(nodes)
        return from_last(tree.synthesise(levels, leaves, size), dims, rank).contiguous()

    def best_basis(
        self, x: Tensor, cost: str | Callable[[Tensor], Tensor] = "entropy"
    ) -> tuple[str, ...]:
        """Return the paths of the leaves that describe `x` at the least cost, by frequency.

        One basis serves the whole batch. See Coifman and Wickerhauser, "Entropy-based algorithms
        for best basis selection". A dual tree is always split at least once.

        Args:
            x: The signal.
            cost: "entropy" is the entropy of the coefficients' shares of the energy, "l1" the sum
                of their magnitudes, and "log_energy" the sum of the logarithms of their squares. A
                function maps magnitudes to their costs, as `lambda m: m > 0.1` does to count large
                ones.
        """
        return best_basis(self._tree(), self._signal(x)[0], cost)

    @property
    def paths(self) -> tuple[str, ...]:
        """The paths of the deepest nodes, in the order of the layer's result."""
        return paths_at(self._axes, self.depth)

    @property
    def centre_frequencies(self) -> Tensor:
        """Each band's centre in cycles per sample, as `(bands,)`, or `(bands, 2)` for images.

        In a 2D dual tree, the second band of each node has a negative frequency down the image.
        """
        half, signs = 2.0 ** (-self.depth - 2), (1, -1) if self._tree().band_axes else (1,)
        starts = [lowest_frequencies(path, self._axes) for path in self.paths]
        middles = [[start / 2 + half for start in each] for each in starts]
        rows = [[sign * first, *rest] for first, *rest in middles for sign in signs]
        return torch.tensor(rows, dtype=torch.float64).squeeze(-1)

    def extra_repr(self) -> str:
        names = ["depth", *(["qshift", "extension"] if self.wavelet is None else ["wavelet"])]
        names += ["mode", "dim"]
        return ", ".join(f"{n}={getattr(self, n)!r}" for n in names if getattr(self, n) is not None)

    def _tree(self) -> PacketTree:
        if self.wavelet is None:
            return DualTree(self._axes, self.depth, self.qshift, self.extension, self.mode)
        return RealTree(self._axes, self.depth, self.wavelet, self.mode)

    def _signal(self, x: Tensor) -> tuple[Tensor, Dims]:
        signal, dims = signal_to_last(x, self.dim, self._axes)
        return exportable(checked_signal(signal, self._axes), self._axes, 2**self.depth), dims

    def _leaves(self, basis: Iterable[str]) -> tuple[str, ...]:
        if isinstance(basis, str) or not isinstance(basis, Iterable):
            raise TypeError(f"basis must be some paths, such as ['a', 'da', 'dd']; got {basis!r}")
        return checked_leaves(tuple(basis), self._axes, int(self.wavelet is None), self.depth)

    def _band_count(self, tree: PacketTree) -> int:
        return (2 ** (self._axes * self.depth)) * (2 if tree.band_axes else 1)

    def _checked_shapes(
        self, tree: PacketTree, bands: Mapping[str | None, Tensor], ahead: Shape, size: Size
    ) -> Shape:
        """Return the signal's size, after checking every band's shape against it.

        `ahead` is a band's shape between the leading and the transformed axes. The path None stands
        for the single tensor that `forward` returns.
        """
        depths = {path: self.depth if path is None else len(path) for path in bands}
        least = min(depths.values())
        first = next(band for path, band in bands.items() if depths[path] == least)
        if size is None:
            own = size_of(first, self._axes)
            size = tree.sizes.signal(own, [*[None] * (least - 1), own] if least else [])
        size, leading = checked_size(size, self._axes), first.shape[: -self._axes - len(ahead)]
        for path, band in bands.items():
            expected = (*leading, *ahead, *tree.sizes.band(tree.padded_size(size), depths[path]))
            if band.shape != expected:
                raise ValueError(
                    f"{_name_of(path)} has shape {tuple(band.shape)}, but a signal of size {size} "
                    f"gives {expected}. Keep the shapes that the layer gave, and give `size`."
                )
        return size


def _check_band_tensors(
    tree: PacketTree, bands: Mapping[str | None, Tensor], least_axes: int
) -> None:
    first = next(iter(bands.values()))
    for path, band in bands.items():
        is_complex = tree.is_dual_tree
        if not isinstance(band, Tensor) or not (
            band.is_complex() if is_complex else band.is_floating_point()
        ):
            kind = "complex" if is_complex else "real floating-point"
            raise TypeError(f"{_name_of(path)} must be a {kind} tensor, got {kind_of(band)}")
        if band.ndim < least_axes:
            raise ValueError(
                f"{_name_of(path)} must have at least {least_axes} axes, got {tuple(band.shape)}"
            )
        if (band.dtype, band.device) != (first.dtype, first.device):
            raise ValueError(
                f"{_name_of(path)} is {band.dtype} on {band.device}, and the first band is "
                f"{first.dtype} on {first.device}; give them one dtype and device"
            )


def _name_of(path: str | None) -> str:
    return "bands" if path is None else f"bands[{path!r}]"


def _as_real(band: Tensor, axes: int) -> Tensor:
    """Return a band in float32 or float64, with a last axis of 2 parts if it is complex."""
    if band.is_complex():
        return widened(held_to_traced_size(as_parts(band), range(-axes - 1, -1)))
    return widened(held_to_traced_size(band, range(-axes, 0)))


class WaveletPacket1d(_WaveletPacket):
    """A full wavelet packet tree of signals, which splits the spectrum into equal bands.

    By default it is the dual tree of Bayram and Selesnick, "On the dual-tree complex wavelet packet
    and M-band transforms". Every band but the lowest and the highest is then one-sided, so its
    magnitude is an envelope. With a `wavelet` it is the real tree, with PyWavelets' values.

    A node's path has an "a" for each lowpass on the way to it, and a "d" for each highpass.

    Args:
        depth: The number of times that each band is split in two.
        wavelet: A wavelet as in `DWT1d`, which selects the real tree.
        mode: How the border is extended. The dual tree takes "symmetric" or "periodic", and the
            real tree any mode of `DWT1d`.
        qshift: As in `PacketDTCWT2d`, for the dual tree.
        extension: As in `PacketDTCWT2d`, for the dual tree.
        dim: The axis to transform. The bands' axis comes just ahead of it.

    Shape:
        - Input: `(..., L)`.
        - Output: `(..., 2^depth, L / 2^depth)`, in rising frequency. The dual tree's is complex,
          and rounds up by mirroring the signal's end. The real tree's has the lengths of `DWT1d`.

    Example:
        >>> x = torch.rand(8, 1000)
        >>> tree = WaveletPacket1d(depth=5)
        >>> tree(x).shape
        torch.Size([8, 32, 32])
        >>> bands = tree.split(x, tree.best_basis(x))
        >>> torch.allclose(tree.inverse(bands, size=1000), x, atol=1e-5)
        True
    """

    _axes = 1


class WaveletPacket2d(_WaveletPacket):
    """A full wavelet packet tree of images. The arguments are those of `WaveletPacket1d`.

    The bands fill a grid of `2^depth` frequencies down the image by as many across it, row by row.
    In the dual tree each node has two bands, for the two diagonal directions, and `split` gives
    them as `(..., 2, H, W)`. A path has PyWavelets' letters, "a", "h", "v" and "d".

    Shape:
        - Input: `(..., H, W)`.
        - Output: complex `(..., 2 * 4^depth, H / 2^depth, W / 2^depth)`, rounded up. With a
          `wavelet` it is real, with `4^depth` bands of the sizes of `DWT2d`.

    Example:
        >>> bands = WaveletPacket2d(3, "haar")(torch.rand(8, 3, 64, 64))
        >>> bands.shape, bands.unflatten(2, (8, 8)).shape
        (torch.Size([8, 3, 64, 8, 8]), torch.Size([8, 3, 8, 8, 8, 8]))
    """

    _axes = 2
