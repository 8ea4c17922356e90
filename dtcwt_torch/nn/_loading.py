"""Support for loaders that put tensors straight into a layer, as transformers and Accelerate do.

Such loaders build a model on the meta device and skip `load_state_dict`, which is where a layer
would otherwise see the tensors that arrive.
"""

import copy
import sys
import weakref
from collections.abc import Sequence
from types import FrameType
from typing import Any

import torch
from torch import Tensor, nn

from .._torch.private import gives_plain_tensors
from ..transforms.entry import Layer

# The function in which `from_pretrained` gives uninitialised memory to tensors a checkpoint lacks.
_FILLS_MISSING_KEYS = "_move_missing_keys_from_meta"
_MOST_FRAMES = 7


class Resettable(Layer):
    """A layer that initialises, by `reset_parameters`, each tensor that a checkpoint lacks."""

    def reset_parameters(self) -> None:
        raise NotImplementedError

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        """Register a parameter, initialising it if it replaces one that a checkpoint lacks."""
        self._initialise_if_missing(name, param, self._parameters)
        super().register_parameter(name, param)

    def register_buffer(self, name: str, tensor: Tensor | None, persistent: bool = True) -> None:
        """Register a buffer, initialising it if it replaces one that a checkpoint lacks."""
        self._initialise_if_missing(name, tensor, self._buffers)
        super().register_buffer(name, tensor, persistent)

    def _initialise_if_missing(
        self, name: str, tensor: Tensor | None, held: dict[str, Any]
    ) -> None:
        if name not in held or tensor is None or not _is_called_from(_FILLS_MISSING_KEYS):
            return
        # The layer's other tensors may have been loaded, so reset a copy that has new ones.
        twin = copy.copy(self)
        for kind in ("_parameters", "_buffers"):
            tensors = vars(self)[kind].items()
            vars(twin)[kind] = {
                k: torch.empty(t.shape, dtype=t.dtype, device=tensor.device) for k, t in tensors
            }
        with torch.no_grad():
            twin.reset_parameters()
            tensor.copy_(getattr(twin, name))


def _is_called_from(function: str) -> bool:
    """Return whether the name of one of the nearest callers starts with `function`."""
    frame: FrameType | None = sys._getframe()
    for _ in range(_MOST_FRAMES):
        if (frame := frame and frame.f_back) and frame.f_code.co_name.startswith(function):
            return True
    return False


class WatchedTensors(dict[str, Any]):
    """A layer's `_parameters` or `_buffers` that calls its `_tensor_was_set` on each assignment."""

    def __init__(self, tensors: dict[str, Any], layer: nn.Module | None = None) -> None:
        super().__init__(tensors)
        self._layer = None if layer is None else weakref.ref(layer)

    def __setitem__(self, name: str, tensor: Any) -> None:
        super().__setitem__(name, tensor)
        layer: Any = self._layer and self._layer()
        if layer is not None:
            layer._tensor_was_set(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def of_any_leading_shape(empty: Tensor, axes: int) -> Tensor:
    """Return a view of an empty buffer whose shape compares equal whatever its first `axes` are.

    A loader compares shapes before it replaces a tensor, and only the checkpoint knows these axes.
    """
    view = empty.as_subclass(_Placeholder)
    view.open_axes = axes
    return view


class _Placeholder(Tensor):
    __torch_function__ = gives_plain_tensors
    open_axes: int

    @property
    def shape(self) -> Any:  # type: ignore[override]
        return _OpenShape(self.size(), self.open_axes)


class _OpenShape(Sequence[int]):
    """A shape that ignores its first `open_axes` lengths when it is compared."""

    def __init__(self, size: torch.Size, open_axes: int) -> None:
        self._size, self._open_axes = size, open_axes

    def __eq__(self, other: Any) -> bool:
        return (
            isinstance(other, Sequence)
            and tuple(other)[self._open_axes :] == self._size[self._open_axes :]
        )

    def __getitem__(self, index: Any) -> Any:
        return self._size[index]

    def __len__(self) -> int:
        return len(self._size)

    def __repr__(self) -> str:
        return repr(self._size)
