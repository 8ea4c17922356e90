"""Records the calls that layers make to the C++ kernels, for `replay.py` to make again elsewhere.

Each call is recorded as a step, in built-in types only: (object, method, arguments, each buffer's
bytes before the call, and its bytes afterwards or None if they did not change).
"""

import contextlib
from typing import Any
from unittest import mock

import torch

from dtcwt_torch import _cache as cache
from dtcwt_torch.backends import native


class _Threads(int):
    """Marks the argument that is the number of threads, which a replay varies."""


class _Recorder:
    """A proxy that records the calls of an object's methods.

    `name` is a submodule's name, or the index of the step that returned the object.
    """

    def __init__(self, real: Any, name: str | int, steps: list[Any]) -> None:
        self._real, self._name, self._steps = real, name, steps

    def __getattr__(self, method: str) -> Any:
        if method == "nbytes":  # The cache looks for this attribute, which is no method.
            raise AttributeError(method)

        def call(*arguments: Any) -> Any:
            spans: list[torch.Tensor] = []
            given, described = _split(arguments, spans)
            before = [span.numpy().tobytes() for span in spans]
            result = getattr(self._real, method)(*given)
            after = [span.numpy().tobytes() for span in spans]
            changed = [new if new != old else None for old, new in zip(before, after, strict=True)]
            is_object = type(result).__module__ != "builtins"
            self._steps.append((self._name, method, described, before, changed))
            return _Recorder(result, len(self._steps) - 1, self._steps) if is_object else result

        return call


def _split(value: Any, spans: list[torch.Tensor]) -> tuple[Any, Any]:
    """Return an argument for the real kernel, and its description for the recording.

    The memory of each buffer in it is appended to `spans`.
    """
    if isinstance(value, _Recorder):
        return value._real, {"object": value._name}
    if isinstance(value, _Threads):
        return int(value), {"threads": None}
    if isinstance(value, tuple | list | range):
        pairs = [_split(each, spans) for each in value]
        return tuple(real for real, _ in pairs), tuple(text for _, text in pairs)
    if type(value).__name__ in ("PyCapsule", "ndarray"):
        x = torch.from_dlpack(value)
        reach = 1 + sum((n - 1) * step for n, step in zip(x.shape, x.stride(), strict=True))
        spans.append(x.as_strided([reach if x.numel() else 0], [1]))
        form = (len(spans) - 1, str(x.dtype).removeprefix("torch."), tuple(x.shape), x.stride())
        return native.to_dlpack(x), {"buffer": form}
    return value, value.item() if hasattr(value, "item") else value


@contextlib.contextmanager
def recorded():
    """Record the kernels' calls within the block, and yield the list of steps.

    Results are allocated full of NaN, so that whatever a kernel writes shows as a change.
    """
    steps: list[Any] = []
    kernels, allocate, recorders = native.kernels, native.allocate, {}

    def recording(dtype):
        name = "float64" if dtype is torch.float64 else "float32"
        return recorders.setdefault(name, _Recorder(kernels(dtype), name, steps))

    def poisoned(*form):
        return allocate(*form).fill_(torch.nan)

    cache.clear()
    changes = {"kernels": recording, "allocate": poisoned, "threads": lambda: _Threads(1)}
    try:
        with mock.patch.multiple(native, **changes):
            yield steps
    finally:
        cache.clear()
