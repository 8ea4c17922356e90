"""Q-shift filters that train, and Kingsbury's transform on them."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .. import filters
from ..filters import QShift
from ..filters._lattice import lattice_angles
from ..filters._named import BiortLike, QShiftLike, label
from ..kernels import learned
from ..kernels.constants import tensor_cache
from ..kernels.plan import Shape, parsed, pruned
from ..kernels.precision import finest_precision
from ..kernels.tracing import static
from .base import Bands, Transform
from .entry import Layer
from .kingsbury import Kingsbury, level_plan, qshift_bank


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
        """Tree a's lowpass, in float64 on every device that has it."""
        return self._lowpass(self.offsets)

    def _lowpass(self, offsets: Tensor) -> Tensor:
        dtype = finest_precision(offsets.device)
        free = offsets.to(dtype) + _constant(tuple(self._angles), dtype, offsets.device)
        angles = torch.cat([free, math.pi / 4 - free.sum(0, keepdim=True)])
        (even, *cosines), (odd, *sines) = angles.cos().split(1), angles.sin().split(1)
        for cos, sin in zip(cosines, sines, strict=True):
            even, odd = pad(even, (0, 1)), pad(odd, (1, 0))
            even, odd = cos * even - sin * odd, sin * even + cos * odd
        return torch.stack([even, odd], 1).flatten()

    def penalty(self) -> Tensor:
        """The share of the wavelets' energy on the wrong side, averaged over levels 2 to 4."""
        transform, length = _Learnable(1, "near_sym_b", self, "periodic"), 512
        # The real and imaginary parts of one coefficient at each level, as six signals.
        device = self.offsets.device
        units = torch.eye(6, dtype=finest_precision(device), device=device).view(6, 3, 1, 2)
        bands: Bands = [pad(units[:, k], (0, 0, 0, (length >> k + 2) - 1)) for k in range(3)]
        parts = transform._synthesise(units.new_zeros(6, length >> 3), [None, *bands], 0, (length,))
        power = torch.view_as_real(torch.fft.fft(torch.complex(parts[::2], parts[1::2]))).square()
        share = power[:, length // 2 :].sum((1, 2)) / power.sum((1, 2))
        return share.mean().to(torch.promote_types(self.offsets.dtype, torch.float32))

    def frozen(self) -> QShift:
        """The present filters as fixed ones, which run on the fast backends and in every family."""
        return QShift(self._lowpass(self.offsets.detach().cpu()).numpy())

    def extra_repr(self) -> str:
        return f"start={self.start!r}"


@tensor_cache
def _constant(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=dtype, device=device)


class _Learnable(Kingsbury):
    """Level 1 runs as usual. Later levels run one by one, with the present taps."""

    def __init__(
        self,
        axes: int,
        biort: BiortLike,
        qshift: LearnableQShift,
        mode: str,
        taps: Tensor | None = None,
    ) -> None:
        super().__init__(axes, biort, qshift.start, mode)
        self.origin = self.origin.replace("qshift=", "qshift=learnable ", 1)
        self.biort, self.qshift, self.mode, self.taps = biort, qshift, mode, taps

    def learned(self) -> tuple[Tensor, ...]:
        return (self._taps(),)

    def using(self, learned: Sequence[Tensor]) -> Transform:
        return _Learnable(self.axes, self.biort, self.qshift, self.mode, *learned)

    def fixed_plans(self) -> None:
        return None

    def fixed(self) -> Transform:
        qshift = self.qshift.start if self.qshift.offsets.is_meta else self.qshift.frozen()
        return Kingsbury(self.axes, self.biort, qshift, self.mode)

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        bands: list[Tensor] = []
        if first == 0:
            (x, bands), wanted = super()._analyse(x, 0, wanted[:1]), wanted[1:]
        for is_wanted in wanted:
            plan = with_every_tap(self.plans[0][1], is_wanted)
            x, *band = learned.analyse(plan, x, self._taps_beside(x))
            bands += band
        return x, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        # A run that starts after level 1 has one level.
        for k in range(len(bands) - 1, 0 if first == 0 else -1, -1):
            band, inner = bands[k], self.lowpass_size(size, k)
            plan = with_every_tap(self.plans[0 if adjoint else 1][1], band is not None)
            outputs = [lowpass] if band is None else [lowpass, band]
            lowpass = learned.synthesise(plan, outputs, inner, self._taps_beside(lowpass))
        return lowpass if first else super()._synthesise(lowpass, bands[:1], 0, size, adjoint)

    def _taps_beside(self, x: Tensor) -> Tensor:
        taps = self._taps()
        if taps.device != x.device:
            raise ValueError(
                f"the learnable filters are on {taps.device} and the data on {x.device}; move "
                "the layer with .to()"
            )
        return taps

    def _taps(self) -> Tensor:
        """Computed once, since a transform lasts for one call of its layer."""
        if self.taps is None:
            self.taps = _bank_taps(self.qshift())
        return self.taps


def _bank_taps(h0a: Tensor) -> Tensor:
    """What `qshift_bank` gives, from a tensor."""
    pairs = h0a.flip(0).view(-1, 2)
    h1a = torch.stack([pairs[:, 0], -pairs[:, 1]], 1).flatten()
    zeros = torch.zeros_like(h0a)
    firsts = torch.stack([h0a, zeros, zeros, h1a.flip(0)]).view(2, 2, -1).transpose(1, 2).flatten(1)
    return torch.stack([firsts, firsts.flip(1)], 1)


@static
def with_every_tap(start: str, with_bands: bool) -> str:
    """The starting filters' plan with every tap in use, since those that start at 0 train too."""
    plan = parsed(start)
    stage = plan.stages[0]
    ones = np.ones(stage.banks[0].width // 2)
    level = level_plan(
        plan.axes, qshift_bank((ones, ones), (ones, ones)), stage.border, plan.repeat_padding
    )
    return pruned(parsed(level), (True, with_bands)).text


def dual_tree(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableQShift, mode: str
) -> Transform:
    if isinstance(qshift, LearnableQShift):
        return _Learnable(axes, biort, qshift, mode)
    return Kingsbury(axes, biort, qshift, mode)
