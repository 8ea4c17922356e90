"""The base of layers that hold their filters under the names in pytorch_wavelets' checkpoints."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from typing_extensions import Self

from .._torch import Shape
from .._torch.modes import RECORDING, Mode, current_mode
from .._torch.releases import sharded_like
from ..backends.memory import is_plain, is_readable
from ..filters._taps import Taps
from ..nn._loading import Resettable, WatchedTensors

_SETTING_TYPES = frozenset([str, int, bool, tuple, list, dict])


class TapHolder(Resettable):
    """A layer that runs on float64 taps, which only a checkpoint replaces, and saves those taps.

    Its tensors, under pytorch_wavelets' names, are reversed copies of the taps. Casting or
    re-initialising a model changes those tensors, and must not change its wavelets.
    """

    _takes_new_tensors = True

    def _hold_taps(self, mode: str, as_parameters: bool = False) -> None:
        self._taps = self._given_taps()
        for name, taps in self._taps.items():
            tensor = _as_tensor(taps, torch.get_default_dtype()).reshape(self._shape_of(name))
            if as_parameters:
                self.register_parameter(name, nn.Parameter(tensor, requires_grad=False))
            else:
                self.register_buffer(name, tensor)
        self.mode = mode
        self._watch_tensors()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        if "_taps" not in state:  # pytorch_wavelets pickled it, so rely on its tensors.
            held = {**self._parameters, **self._buffers}
            self._take_arguments({n: _as_taps(t) for n, t in held.items() if t is not None})
            self._taps = self._given_taps()
            self.mode = state.get("mode_str", self.mode)
            self._adopt(held)
        self._watch_tensors()

    def _take_arguments(self, taps: dict[str, Taps]) -> None:
        """Set what `_given_taps` reads, for a layer that pytorch_wavelets pickled."""
        raise NotImplementedError

    def _watch_tensors(self) -> None:
        kind = "_parameters" if self._taps.keys() & self._parameters.keys() else "_buffers"
        vars(self)[kind] = WatchedTensors(vars(self)[kind], self)

    def _tensor_was_set(self, name: str) -> None:
        """Adopt the tensors' taps if they fit together. Some loaders replace them one by one."""
        if self._takes_new_tensors and name in self._taps and current_mode() is Mode.EAGER:
            held = {**self._parameters, **self._buffers}
            with contextlib.suppress(ValueError):
                self._adopt({key: t for key, t in held.items() if t is not None and is_plain(t)})

    @contextlib.contextmanager
    def _ignoring_new_tensors(self) -> Iterator[None]:
        self._takes_new_tensors = False
        try:
            yield
        finally:
            del self._takes_new_tensors

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        with self._ignoring_new_tensors():
            return super()._apply(fn, recurse)  # type: ignore[no-untyped-call]

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "mode":
            self._check_mode(value)
            self._plans = self._planned(self._taps, value)
        if type(value) in _SETTING_TYPES and name not in vars(self).get("_taps", ()):
            vars(self)[name] = value  # Module's checks are a third of the time to make a layer.
        else:
            super().__setattr__(name, value)

    def _given_taps(self) -> dict[str, Taps]:
        """Return the taps that the constructor's arguments give, by the name of their tensor."""
        raise NotImplementedError

    def _shape_of(self, name: str) -> Shape:
        return (1, 1, -1, 1)

    def _check_mode(self, mode: str) -> None:
        raise NotImplementedError

    def _planned(self, taps: dict[str, Taps], mode: str) -> Any:
        """Return the description of the transform that `forward` runs, in strings and numbers."""
        raise NotImplementedError

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Fill the filter tensors with the taps in use, as is needed after `to_empty`."""
        for name, taps in self._taps.items():
            getattr(self, name).copy_(_taps_like(getattr(self, name), taps))

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if keep_vars or current_mode() in RECORDING:  # The caller wants the tensors themselves.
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
            destination[prefix + name] = _taps_like(tensor, taps)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        with self._ignoring_new_tensors():
            super()._load_from_state_dict(state_dict, prefix, *args)
        try:
            self._adopt({name: state_dict.get(prefix + name) for name in self._taps})
        except ValueError as error:
            warnings.warn(
                f"the checkpoint's filters for {prefix or 'this layer'} are not a dual tree's "
                f"({error}), as after re-initialising every parameter. The layer keeps its own.",
                stacklevel=2,
            )
            self.reset_parameters()

    def _adopt(self, tensors: Mapping[str, Any]) -> None:
        """Take these tensors' taps, as pytorch_wavelets would, unless they are ours rounded."""
        chosen, given = dict(self._taps), self._given_taps()
        for name, taps in self._taps.items():
            loaded = tensors.get(name)
            if isinstance(loaded, Tensor) and not loaded.is_meta and loaded.numel() == len(taps):
                values = _as_taps(loaded)
                chosen[name] = next(
                    (t for t in (given[name], taps) if _is_rounded(values, t)), values
                )
        self._taps, self._plans = chosen, self._planned(chosen, self.mode)


def _as_tensor(taps: Taps, dtype: torch.dtype, device: torch.device | None = None) -> Tensor:
    return torch.tensor(taps[::-1].tolist(), dtype=dtype, device=device)


def _as_taps(tensor: Tensor) -> Taps:
    whole = tensor.full_tensor() if hasattr(tensor, "full_tensor") else tensor
    return np.array(whole.flatten().tolist()[::-1]).real


def _taps_like(tensor: Any, taps: Taps) -> Tensor:
    """Return the taps with a tensor's shape, device and sharding, in float32 or wider."""
    exact = _as_tensor(taps, torch.promote_types(tensor.dtype, torch.float32), tensor.device)
    exact = exact.reshape(tensor.shape)
    return sharded_like(exact, tensor) if hasattr(tensor, "device_mesh") else exact


def _is_rounded(values: Taps, taps: Taps) -> bool:
    """Whether `values` could be `taps` after casts to narrower dtypes, and perhaps back."""
    half, bfloat = torch.float16, torch.bfloat16
    for casts in ((), (half,), (bfloat,), (half, bfloat)):
        rounded = _as_tensor(taps, torch.float32, torch.device("cpu"))
        for dtype in casts:
            rounded = rounded.to(dtype)
        if np.abs(values - _as_taps(rounded)).max() <= 1e-7:
            return True
    return False
