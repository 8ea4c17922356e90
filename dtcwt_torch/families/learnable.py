"""Kingsbury's transform on q-shift filters that train."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..backends.constants import cached_tensors
from ..filters import QShift
from ..filters._named import BiortLike, QShiftLike
from ..ops.filterbank import learnable
from ..plans.plan import level_plan, parsed, pruned
from ..plans.spec import origin_with
from ..transforms.base import Bands, Transform
from .kingsbury import Kingsbury, qshift_bank


class LearnableTaps:
    """What the transform needs of a `LearnableQShift`. Calling it gives tree a's lowpass."""

    start: str | QShift
    offsets: Tensor
    __call__: Callable[..., Tensor]

    def frozen(self) -> QShift:
        raise NotImplementedError


class Learnable(Kingsbury):
    """The DT-CWT with learnable q-shift filters. Levels after the first run one at a time."""

    def __init__(
        self,
        axes: int,
        biort: BiortLike,
        qshift: LearnableTaps,
        mode: str,
        taps: Tensor | None = None,
    ) -> None:
        super().__init__(axes, biort, qshift.start, mode)
        self.origin = origin_with(self.origin, "is_learnable", True)
        self.biort, self.qshift, self.mode, self.taps = biort, qshift, mode, taps

    def learned(self) -> tuple[Tensor, ...]:
        return (self._taps(),)

    def using(self, learned: Sequence[Tensor]) -> Transform:
        return Learnable(self.axes, self.biort, self.qshift, self.mode, *learned).with_padding(
            self.padding
        )

    def fixed_plans(self) -> None:
        return None

    def fixed(self) -> Transform:
        qshift = self.qshift.start if self.qshift.offsets.is_meta else self.qshift.frozen()
        return Kingsbury(self.axes, self.biort, qshift, self.mode).with_padding(self.padding)

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        bands: list[Tensor] = []
        if first == 0:
            (x, bands), wanted = super()._analyse(x, 0, wanted[:1]), wanted[1:]
        for is_wanted in wanted:
            plan = with_every_tap(self.plans[0][1], is_wanted)
            x, *band = learnable.analyse(plan, x, self._checked_taps(x))
            bands += band
        return x, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        # A run that starts after level 1 has one level.
        for k in range(len(bands) - 1, 0 if first == 0 else -1, -1):
            band, inner = bands[k], self.sizes.lowpass(size, k)
            plan = with_every_tap(self.plans[0 if adjoint else 1][1], band is not None)
            outputs = [lowpass] if band is None else [lowpass, band]
            lowpass = learnable.synthesise(plan, outputs, inner, self._checked_taps(lowpass))
        return lowpass if first else super()._synthesise(lowpass, bands[:1], 0, size, adjoint)

    def _checked_taps(self, x: Tensor) -> Tensor:
        """Return the taps, checking that they are on x's device."""
        taps = self._taps()
        if taps.device != x.device:
            raise ValueError(
                f"the learnable filters are on {taps.device} and the data on {x.device}; move "
                "the layer with .to()"
            )
        return taps

    def _taps(self) -> Tensor:
        """Return the bank's taps. They are computed once, as a transform lasts for one call."""
        if self.taps is None:
            self.taps = _bank_taps(self.qshift())
        return self.taps


def _bank_taps(h0a: Tensor) -> Tensor:
    """Return the taps that `qshift_bank` would give, as a tensor, from tree a's lowpass."""
    return (_lowpass_to_bank(int(h0a.shape[0]), h0a.device) * h0a).sum(-1)


@cached_tensors
def _lowpass_to_bank(count: int, device: torch.device) -> Tensor:
    """The linear map from tree a's lowpass to the bank's taps, with the lowpass's axis last."""
    h0a = torch.eye(count, device=device)
    pairs = h0a.flip(0).view(-1, 2, count)
    h1a = torch.stack([pairs[:, 0], -pairs[:, 1]], 1).flatten(0, 1)
    zeros = torch.zeros_like(h0a)
    firsts = torch.stack([h0a, zeros, zeros, h1a.flip(0)]).view(2, 2, count, count)
    firsts = firsts.transpose(1, 2).flatten(1, 2)
    return torch.stack([firsts, firsts.flip(1)], 1).to(torch.int8)


@cached_for_compiler
def with_every_tap(start: str, with_bands: bool) -> str:
    """The initial filters' plan with all their taps set to 1, since those at 0 train too."""
    plan = parsed(start)
    stage = plan.stages[0]
    ones = np.ones(stage.banks[0].width // 2)
    level = level_plan(
        plan.axes, qshift_bank((ones, ones), (ones, ones)), stage.border, plan.repeat_padding
    )
    return pruned(parsed(level), (True, with_bands)).text


def dual_tree(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableTaps, mode: str
) -> Transform:
    if isinstance(qshift, LearnableTaps):
        return Learnable(axes, biort, qshift, mode)
    return Kingsbury(axes, biort, qshift, mode)
