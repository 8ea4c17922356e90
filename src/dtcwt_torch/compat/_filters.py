"""Filters under the names that pytorch_wavelets' checkpoints use, and the transform they make."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from .. import filters
from ..filters import Biorthogonal, QShift
from ..filters._taps import Taps, as_taps, symmetric_taps
from ..kernels.memory import is_readable
from ..kernels.plan import Border
from ..kernels.tracing import tracing
from ..transforms.arguments import checked_signal
from ..transforms.entry import Layer
from ..transforms.fir import FirTransform, Plans
from ..transforms.kingsbury import level_plan, qshift_bank, undecimated_bank

Filters = str | Sequence[ArrayLike]
# The original knows these modes, and gives zeros at level 1 for all but the first.
_MODES = (
    "symmetric",
    "zero",
    "reflect",
    "periodic",
    "periodization",
    "per",
    "constant",
    "replicate",
)


class Compatible(FirTransform):
    origin, axes, bands, pads_itself = "pytorch_wavelets", 2, 6, True

    def __init__(self, plans: Plans) -> None:
        self.plans = plans, plans


class FilterHolder(Layer):
    """Runs on float64 taps, which only a checkpoint replaces, and saves the taps that it runs on.

    The tensors under the original's names are copies. Casting or re-initialising a model changes
    them, and must not change its wavelets.
    """

    def __init__(
        self, biort: Filters, qshift: Filters | None, mode: str, inverse: bool, scattering: bool
    ) -> None:
        super().__init__()
        self.biort, self.qshift, self._inverse = biort, qshift, inverse
        self._taps = self._given_taps()
        for name, taps in self._taps.items():
            tensor = _as_tensor(taps, torch.get_default_dtype())
            if scattering:
                self.register_parameter(name, nn.Parameter(tensor, requires_grad=False))
            else:
                self.register_buffer(name, tensor)
        self.mode = mode

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "mode":
            self._check_mode(value)
            self._plans = _plans(self._taps, value, self._inverse)
        super().__setattr__(name, value)

    def _check_mode(self, mode: str) -> None:
        if mode not in _MODES:
            raise ValueError(f"mode must be 'symmetric' or 'zero', got {mode!r}")

    def _given_taps(self) -> dict[str, Taps]:
        named = _first_level(self.biort, self._inverse)
        named |= {} if self.qshift is None else _later(self.qshift, self._inverse)
        return {("g" if self._inverse else "h") + name: taps for name, taps in named.items()}

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Fills the filter tensors with the taps in use, as `to_empty` needs."""
        for name, taps in self._taps.items():
            getattr(self, name).copy_(_like(getattr(self, name), taps))

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if keep_vars or tracing():  # The caller wants the tensors themselves.
            return
        for name, taps in self._taps.items():
            tensor = destination.get(prefix + name)
            if tensor is None or tensor.is_meta:
                continue
            if is_readable(tensor) and not _is_rounded(_as_taps(tensor), taps):
                warnings.warn(
                    f"{prefix}{name} was edited, which has no effect, so the filter that ran is "
                    "saved. To change filters, give taps to the constructor or to load_state_dict.",
                    stacklevel=2,
                )
            destination[prefix + name] = _like(tensor, taps)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        """A checkpoint's taps win, as in the original, unless they are ours rounded."""
        super()._load_from_state_dict(state_dict, prefix, *args)
        chosen, given = dict(self._taps), self._given_taps()
        for name, taps in self._taps.items():
            loaded = state_dict.get(prefix + name)
            if isinstance(loaded, Tensor) and not loaded.is_meta and loaded.numel() == len(taps):
                values = _as_taps(loaded)
                chosen[name] = given[name] if _is_rounded(values, given[name]) else values
        try:
            self._taps, self._plans = chosen, _plans(chosen, self.mode, self._inverse)
        except ValueError as error:
            warnings.warn(
                f"the checkpoint's filters for {prefix or 'this layer'} are not a dual tree's "
                f"({error}), as after re-initialising every parameter. The layer keeps its own.",
                stacklevel=2,
            )
            self.reset_parameters()


def _plans(named: dict[str, Taps], mode: str, inverse: bool) -> Plans:
    first = [symmetric_taps(taps, name) for name, taps in named.items() if name[-1] == "o"]
    later = [taps[::-1] if inverse else taps for name, taps in named.items() if name[-1] != "o"]
    border: Border = "symmetric" if mode == "symmetric" else "zero"
    plan = level_plan(2, undecimated_bank(*first), border, not inverse)
    if not later:
        return plan, plan
    bank = qshift_bank(*zip(later[::2], later[1::2], strict=True))
    if not bank.mirrored:
        raise ValueError("each of tree b's q-shift filters must be tree a's, reversed")
    return plan, level_plan(2, bank, "symmetric", not inverse)


def _as_tensor(taps: Taps, dtype: torch.dtype, device: torch.device | None = None) -> Tensor:
    return torch.tensor(taps[::-1].tolist(), dtype=dtype, device=device).view(1, 1, -1, 1)


def _as_taps(tensor: Tensor) -> Taps:
    whole = tensor.full_tensor() if hasattr(tensor, "full_tensor") else tensor
    return np.array(whole.flatten().tolist()[::-1])


def _like(tensor: Any, taps: Taps) -> Tensor:
    """The taps on a tensor's device and sharded as it is, in float32 or wider."""
    exact = _as_tensor(taps, torch.promote_types(tensor.dtype, torch.float32), tensor.device)
    if not hasattr(tensor, "device_mesh"):
        return exact
    from torch.distributed.tensor import distribute_tensor

    return distribute_tensor(exact, tensor.device_mesh, tensor.placements, src_data_rank=None)


def _is_rounded(values: Taps, taps: Taps) -> bool:
    """Whether casts to narrower dtypes, and perhaps back, can have made `values` of `taps`."""
    half, brain = torch.float16, torch.bfloat16
    for casts in ((), (half,), (brain,), (half, brain)):
        rounded = _as_tensor(taps, torch.float32, torch.device("cpu"))
        for dtype in casts:
            rounded = rounded.to(dtype)
        if np.abs(values - _as_taps(rounded)).max() <= 1e-7:
            return True
    return False


def _first_level(biort: Filters, inverse: bool) -> dict[str, Taps]:
    if not isinstance(biort, str):
        return _given(biort, "biort", ("0o", "1o"))
    found = filters.biort(biort)
    assert isinstance(found, Biorthogonal)
    low, high = (found.g0, found.g1) if inverse else (found.h0, found.h1)
    return {"0o": low, "1o": high} | ({} if found.h2 is None else {"2o": found.h2})


def _later(qshift: Filters, inverse: bool) -> dict[str, Taps]:
    if not isinstance(qshift, str):
        return _given(qshift, "qshift", ("0a", "0b", "1a", "1b"))
    found = filters.qshift(qshift)
    if not isinstance(found, QShift):
        raise ValueError(f"qshift must be one of {', '.join(filters.QSHIFT_NAMES)}; got {qshift!r}")
    named = {"0a": found.h0a, "0b": found.h0b, "1a": found.h1a, "1b": found.h1b}
    named |= {} if found.h2a is None else {"2a": found.h2a, "2b": found.h2a[::-1]}
    return {name: taps[::-1] if inverse else taps for name, taps in named.items()}


def _given(given: Sequence[ArrayLike], argument: str, names: tuple[str, ...]) -> dict[str, Taps]:
    if not isinstance(given, Sequence) or len(given) != len(names):
        raise TypeError(f"{argument} must be a name or {len(names)} filters, got {given!r}")
    return {name: as_taps(taps, argument) for name, taps in zip(names, given, strict=True)}


def checked_images(x: Tensor) -> Tensor:
    if isinstance(x, Tensor) and x.ndim != 4:
        raise ValueError(f"the input must have shape (N, C, H, W), got {tuple(x.shape)}")
    return checked_signal(x, 2)
