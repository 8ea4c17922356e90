"""Compiles a kernel for the current device, and gives the function that launches it."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import torch

from ..cache import kept
from .source import BLOCK, Source

# A function of the stream, of these constants, and then of the kernel's own arguments.
Launcher = tuple[Callable[..., None], tuple[Any, ...]]


class Writer(Protocol):
    """All that picks a kernel's code, besides its precision and the width of its offsets."""

    def __hash__(self) -> int: ...

    def write(self, k: Source) -> None: ...


class Binary:
    """Its arguments are the tensors that `pointers` names, and then `numbers`."""

    def __init__(self, writer: Writer, precision: torch.dtype, wide: bool) -> None:
        import triton

        source = Source(precision, wide)
        writer.write(source)
        self.pointers, self.numbers = source.pointers, list(source.numbers)
        self.compiled: Any = None
        target = None if triton.knobs.runtime.interpret else _driver().get_current_target()
        name = f"dtcwt_{type(writer).__name__.strip('_').lower()}"  # As profilers show it.
        function = _function(source, name, target)
        # One binary must serve every size and address, since it is checked only once. On AMD that
        # also stops Triton from assuming that storages are under 2 GB.
        self._kernel = triton.jit(function, do_not_specialize=[*self.pointers, *self.numbers])
        if target is not None:
            examples = [*self.pointers.values(), *[0] * len(self.numbers)]
            self.compiled = self._kernel.warmup(*examples, grid=(1,), **_options(target, source))
            self._load()

    def _load(self) -> None:
        """Before other threads can see this object, since Triton's loading is not safe for them."""
        self._run = self.compiled.run  # This loads the binary, and so sets `function`.

    def launcher(self, threads: int) -> Launcher:
        """It does none of the JIT's work on the arguments, and calls none of its launch hooks."""
        grid, compiled = (-(-threads // BLOCK), 1, 1), self.compiled
        if compiled is None:
            return lambda _stream, *arguments: self._kernel[grid](*arguments), ()
        metadata_and_hooks = (compiled.packed_metadata, None, None, None)
        return functools.partial(self._run, *grid), (compiled.function, *metadata_and_hooks)


@kept
def binary(writer: Writer, precision: torch.dtype, wide: bool, device: torch.device) -> Binary:
    """The device must be the current one."""
    return Binary(writer, precision, wide)


def stream_getter(device: torch.device) -> Callable[[], int]:
    """For the handle of the device's current stream."""
    if device.type == "cpu":
        return lambda: 0
    return functools.partial(_driver().get_current_stream, device.index)


def _driver() -> Any:
    import triton

    return triton.runtime.driver.active


def _options(target: Any, source: Source) -> dict[str, Any]:
    options = {"num_warps": BLOCK // target.warp_size, "sanitize_overflow": False}
    options["enable_fp_fusion"] = not source.is_reproducible
    is_roomy = source.tends_to_spill and target.backend == "cuda"
    return options | ({"maxnreg": 255} if is_roomy else {})


def _function(source: Source, name: str, target: Any) -> Callable[..., None]:
    """Triton reads a kernel from its file, which is kept beside the binaries in Triton's cache."""
    import triton
    from triton.runtime.cache import get_cache_manager

    text = source.text(name)
    key = hashlib.sha256(f"{triton.__version__} {target} {text}".encode()).hexdigest()
    cache = get_cache_manager(key)
    path = cache.get_file(f"{name}.py")
    if path is None:
        path = cache.put(text, f"{name}.py", binary=False)
        if target is not None:
            _say_once_that_this_takes_time(str(Path(path).parent.parent))
    namespace: dict[str, Any] = {"__name__": f"{__package__}.written"}
    exec(compile(text, path, "exec"), namespace)
    return namespace[name]


@kept
def _say_once_that_this_takes_time(folder: str) -> None:
    logging.getLogger("dtcwt_torch").warning(
        "dtcwt_torch is compiling GPU kernels, a second or two each. They are kept in %s.", folder
    )
