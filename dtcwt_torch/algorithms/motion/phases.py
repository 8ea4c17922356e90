"""Evidence of motion from the phases of two images' bands, at each size of an image pyramid.

A *cell* is a block of 4 by 4 pixels, and has one motion. Motion is in coordinates that run from -1
to 1 across the image, so it means the same at every size.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate, pad

from ...families.kingsbury import Kingsbury
from .frames import Frames
from .warping import centres, finite, half_size, sampled

# A cell's width in pixels, which is the stride of level 2.
CELL = 4
_SMALLEST = 32
# The least noise that a band is taken to have, as energy in an image of unit variance.
_LEAST_NOISE = 1e-4


class Evidence(NamedTuple):
    """The normal equations `matrix` d = `vector` for each cell's motion d, in pixels.

    Attributes:
        matrix: (N, 3, h, w): xx, xy and yy. It is larger where the evidence is surer.
        vector: (N, 2, h, w): x and y.
    """

    matrix: Tensor
    vector: Tensor

    def times(self, d: Tensor) -> Tensor:
        """Return the product of each cell's matrix and d, (N, 2, h, w)."""
        return self.matrix[:, :2] * d[:, :1] + self.matrix[:, 1:] * d[:, 1:]


class _Level(NamedTuple):
    """One level of the first image's bands, with the terms that every iteration reuses.

    Attributes:
        frequency: (2, N, bands, h, w): along x and y, in radians for each pixel.
        products: The frequency's xx, xy and yy.
    """

    bands: Tensor
    conjugate: Tensor
    energy: Tensor
    frequency: Tensor
    products: Tensor


def _level(bands: Tensor, slopes: Tensor) -> _Level:
    conjugate, energy = bands.conj().resolve_conj(), _energy(bands).contiguous()
    w = (slopes * conjugate).imag / (energy + _LEAST_NOISE / 100)
    products = torch.stack([w[0] * w[0], w[0] * w[1], w[1] * w[1]])
    return _Level(bands, conjugate, energy, w, products)


class Pair:
    """Two images at one size, a multiple of 8. `valid` is as in `Frames`, and may have any size."""

    def __init__(self, first: Tensor, second: Tensor, valid: Tensor | None) -> None:
        self.size, self._second = tuple(first.shape[2:]), second
        self.cells = (self.size[0] // CELL, self.size[1] // CELL)
        self.unit = half_size(self.size, first)
        self._pixels, self.centres = centres(self.size, first), centres(self.cells, first)
        # A cell's wavelets reach into its neighbours, so a gap there counts too.
        self._valid = None if valid is None else _smoothed(adaptive_avg_pool2d(valid, self.cells))
        # Resample the first image as the second will be, so that equal images have equal bands.
        first = self._moved(first, torch.zeros_like(self._pixels).expand(len(first), -1, -1, -1))
        self._levels = [
            _level(*both) for both in zip(_bands(first), _bands(_gradient(first)), strict=True)
        ]

    def zeros(self) -> Tensor:
        return self._second.new_zeros(len(self._second), 2, *self.cells)

    def _moved(self, image: Tensor, motion: Tensor) -> Tensor:
        return sampled(image, self._pixels + motion, "bilinear")

    def _second_after(self, motion: Tensor) -> Tensor:
        return self._moved(self._second, resized(finite(motion), self.size))

    def _trust(self, motion: Tensor) -> Tensor:
        """Return weights (N, 1, *cells): 1 where both images have data, falling to 0 near a gap."""
        assert self._valid is not None
        first, second = self._valid.chunk(2)
        return (first * sampled(second, self.centres + finite(motion.detach()), "bilinear")) ** 4

    def evidence(self, motion: Tensor) -> Evidence:
        """Return the equations for the total motion, linearised about `motion`, (N, 2, *cells)."""
        terms = []
        for a, b in zip(self._levels, _bands(self._second_after(motion)), strict=True):
            # The imaginary part is |a||b| sin(turn), and exactly 0 where they are equal.
            change = (b - a.bands) * a.conjugate
            sizes = (a.energy * _energy(b) + 1e-20).sqrt()
            sums = [(a.products * sizes).sum(2), -(a.frequency * change.imag).sum(2)]
            total, agreement = sizes.mean(1), (a.energy + change.real).mean(1)
            total, agreement = _smoothed(torch.stack([total, agreement], 1)).split(1, 1)
            # What does not agree is noise, or is hidden in one of the images.
            coherence = agreement.relu() / (total + _LEAST_NOISE)
            weight = coherence.square() / ((total - agreement).relu() + _LEAST_NOISE)
            terms.append(torch.cat(sums).movedim(0, 1) * (weight / b.shape[1]))
        both = terms[0] + resized(terms[1], self.cells)
        is_inside = ((self.centres + motion).abs() < 1).all(1, keepdim=True)
        both = both if self._valid is None else both * self._trust(motion)
        rest = Evidence(*(both * is_inside).split([3, 2], 1))
        return Evidence(rest.matrix, rest.vector + rest.times(motion * self.unit))

    @torch.no_grad()
    def mismatches(self, motions: list[Tensor]) -> Tensor:
        """Return the images' mismatch, 0 to 2, after each motion: (len(motions), N, 1, *cells)."""
        moved = torch.stack([self._second_after(motion) for motion in motions])
        a, b = self._levels[0], _bands(moved, deepest=2)[0]
        sums = torch.stack([(b * a.conjugate).sum(2).real, _energy(b).sum(2)], 2)
        agreement, other = _smoothed(sums.flatten(0, 1)).view_as(sums).split(1, 2)
        own = _smoothed(a.energy.sum(1, keepdim=True))
        match = agreement / ((own + _LEAST_NOISE) * (other + _LEAST_NOISE)).sqrt()
        if self._valid is not None:
            match = match * torch.stack([self._trust(motion) for motion in motions])
        return 1 - match


def pairs_by_size(frames: Frames) -> list[Pair]:
    """Return the image pyramid, smallest first. The longer side about doubles at each step."""
    both, valid, _ = frames
    size = [float(n) for n in both.shape[2:]]
    pairs: list[Pair] = []
    while not pairs or max(size) >= _SMALLEST:
        rounded = tuple([max(8 * round(n / 8), _SMALLEST) for n in size])
        if both.shape[2:] != rounded:
            both = interpolate(both, rounded, mode="bilinear", antialias=True)
        first, second = both.chunk(2)
        pairs.append(Pair(first, second, valid))
        size = [n / 2 for n in size]
    return pairs[::-1]


def resized(field: Tensor, size: tuple[int, ...]) -> Tensor:
    return field if field.shape[2:] == size else interpolate(field, size, mode="bilinear")


def _bands(x: Tensor, deepest: int = 3) -> list[Tensor]:
    """Return the bands of levels 2 to `deepest`, with channels and orientations on one axis."""
    pyramid = Kingsbury(2, "near_sym_a", "qshift_b", "symmetric").forward(x, deepest, 1, False)
    return [bands.flatten(-4, -3) for bands in pyramid.highpasses if bands is not None]


def _energy(bands: Tensor) -> Tensor:
    return (bands * bands.conj()).real


def _gradient(x: Tensor) -> Tensor:
    """Return the derivatives along x and y, (2, N, C, H, W), by fourth-order differences."""
    rows, columns = (pad(x, margins, "replicate") for margins in ((2, 2, 0, 0), (0, 0, 2, 2)))
    slopes = []
    for axis, padded in ((-1, rows), (-2, columns)):
        at = [padded.narrow(axis, k, x.shape[axis]) for k in range(5)]
        slopes.append((at[3] - at[1]) * (2 / 3) - (at[4] - at[0]) / 12)
    return torch.stack(slopes)


def _smoothed(x: Tensor) -> Tensor:
    """Average each cell's 3 by 3 neighbourhood."""
    x = pad(x, (1, 1, 1, 1), "replicate")
    x = x[..., :-2, :] + x[..., 1:-1, :] + x[..., 2:, :]
    return (x[..., :-2] + x[..., 1:-1] + x[..., 2:]) / 9
