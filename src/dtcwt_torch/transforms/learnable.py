"""Q-shift filters that train, and Kingsbury's transform on them."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .. import filters
from ..filters import QShift
from ..filters._lattice import lattice_angles
from ..filters._named import BiortLike, QShiftLike, label
from ..kernels import learned
from ..kernels.plan import Shape
from .base import Bands, Transform
from .entry import Layer
from .fir import joined
from .kingsbury import Kingsbury


class LearnableQShift(Layer):
    """Q-shift filters for the `qshift` argument of a DT-CWT and its inverse, trained with a model.

    The lowpass is a lattice of rotations. For every value of the parameters it is orthonormal and
    has a zero at Nyquist, so the transform stays exactly invertible. It need not stay one-sided:
    add `penalty()` to the loss for that.

    Args:
        start: The `QShift` filters, or their name, to start from.

    Attributes:
        offsets: The parameters, in radians: how far each angle but the last has moved.

    Example:
        >>> import dtcwt_torch as dt
        >>> qshift = LearnableQShift("qshift_b")
        >>> model = nn.Sequential(dt.DTCWT2d(qshift=qshift), dt.IDTCWT2d(qshift=qshift))
        >>> [tuple(p.shape) for p in model.parameters()]
        [(6,)]
    """

    def __init__(self, start: str | QShift = "qshift_a") -> None:
        super().__init__()
        found = filters.qshift(start)
        if not isinstance(found, QShift) or found.h2a is not None or len(found.h0a) < 4:
            raise ValueError(
                "start must be q-shift filters of 4 taps or more with no band-pass, such as "
                f"'qshift_b'; got {label(found)}"
            )
        self.start = start
        # Python floats, so that casting the model cannot round them.
        self._angles = lattice_angles(found.h0a)[:-1]
        self.offsets = nn.Parameter(torch.zeros(len(self._angles)))

    def reset_parameters(self) -> None:
        """Goes back to the starting filters."""
        nn.init.zeros_(self.offsets)

    def forward(self) -> Tensor:
        """Tree a's lowpass, in float64."""
        angles = [
            offset + a
            for offset, a in zip(self.offsets.double().unbind(), self._angles, strict=True)
        ]
        angles.append(math.pi / 4 - torch.stack(angles).sum())
        even, odd = angles[0].cos().view(1), angles[0].sin().view(1)
        for angle in angles[1:]:
            even, odd, cos, sin = pad(even, (0, 1)), pad(odd, (1, 0)), angle.cos(), angle.sin()
            even, odd = cos * even - sin * odd, sin * even + cos * odd
        return torch.stack([even, odd], 1).flatten()

    def penalty(self) -> Tensor:
        """The share of the wavelets' energy on the wrong side, averaged over levels 2 to 4."""
        transform, length = _Learnable(1, "near_sym_b", self, "periodic"), 512
        # The real and imaginary parts of one coefficient at each level, as six signals.
        units = torch.eye(6, dtype=torch.float64, device=self.offsets.device).view(6, 3, 1, 2)
        bands: Bands = [pad(units[:, k], (0, 0, 0, (length >> k + 2) - 1)) for k in range(3)]
        parts = transform._synthesise(units.new_zeros(6, length >> 3), [None, *bands], 0, (length,))
        power = torch.view_as_real(torch.fft.fft(torch.complex(parts[::2], parts[1::2]))).square()
        share = power[:, length // 2 :].sum((1, 2)) / power.sum((1, 2))
        return share.mean().to(torch.promote_types(self.offsets.dtype, torch.float32))

    def frozen(self) -> QShift:
        """The present filters as fixed ones, which run on the fast backends and in every family."""
        return QShift(self().detach().cpu().numpy())

    def extra_repr(self) -> str:
        return f"start={self.start!r}"


class _Learnable(Kingsbury):
    """Level 1 runs as usual. Later levels take the starting filters' plans, with other taps."""

    def __init__(self, axes: int, biort: BiortLike, qshift: LearnableQShift, mode: str) -> None:
        super().__init__(axes, biort, qshift.start, mode)
        self.origin = self.origin.replace("qshift=", "qshift=learnable ", 1)
        self.biort, self.qshift, self.mode = biort, qshift, mode

    def fixed(self) -> Transform:
        qshift = self.qshift.start if self.qshift.offsets.is_meta else self.qshift.frozen()
        return Kingsbury(self.axes, self.biort, qshift, self.mode)

    def magnitudes(self, x: Tensor, levels: int, bias: float = 0.0) -> tuple[Tensor, list[Tensor]]:
        return Transform.magnitudes(self, x, levels, bias)

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        bands: list[Tensor] = []
        if first == 0:
            (x, bands), wanted = super()._analyse(x, 0, wanted[:1]), wanted[1:]
        if wanted:
            x, *later = learned.analyse(joined(self.plans[0], 1, wanted), x, self._taps(x))
            bands += later
        return x, bands

    def _synthesise(self, lowpass: Tensor, bands: Bands, first: int, size: Shape) -> Tensor:
        if len(bands) > 1:
            plan = joined(self.plans[1], 1, tuple([band is not None for band in bands[1:]]))
            outputs = [lowpass, *[band for band in bands[1:] if band is not None]]
            lowpass = learned.synthesise(
                plan, outputs, self.lowpass_size(size, 1), self._taps(lowpass)
            )
        return super()._synthesise(lowpass, bands[:1], 0, size)

    def _taps(self, like: Tensor) -> Tensor:
        """What `qshift_bank` gives, from tensors."""
        h0a = self.qshift()
        if h0a.device != like.device:
            raise ValueError(
                f"the learnable filters are on {h0a.device} and the data on {like.device}; move "
                "the layer with .to()"
            )
        pairs = h0a.flip(0).view(-1, 2)
        h1a = torch.stack([pairs[:, 0], -pairs[:, 1]], 1).flatten()
        firsts = [
            torch.stack(parts, 1).flatten() for parts in ((h0a, 0 * h0a), (0 * h1a, h1a.flip(0)))
        ]
        return torch.stack([torch.stack([first, first.flip(0)]) for first in firsts])


def dual_tree(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableQShift, mode: str
) -> Transform:
    if isinstance(qshift, LearnableQShift):
        return _Learnable(axes, biort, qshift, mode)
    return Kingsbury(axes, biort, qshift, mode)
