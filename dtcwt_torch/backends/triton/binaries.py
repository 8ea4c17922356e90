"""Compiles a kernel for the current device, and gives the function that launches it."""

import functools
import hashlib
import logging
import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import torch

from ..cache import kept
from .source import BLOCK, Source

# A function of the stream, of these constants, and then of the kernel's own arguments.
Launcher = tuple[Callable[..., None], tuple[Any, ...]]


class Writer(Protocol):
    """All that picks a kernel's code, besides its precision and the width of its offsets."""

    def __hash__(self) -> int: ...

    def write(self, k: Source) -> None: ...


class SideBySide(NamedTuple):
    """Several small kernels as one, each with its own blocks and parameters."""

    parts: tuple[Writer, ...]

    def write(self, k: Source) -> None:
        for j, writer in enumerate(self.parts):
            with k.part(f"part{j}_"):
                writer.write(k)


@kept
def source_of(writer: Writer, precision: torch.dtype, wide: bool, is_tabled: bool) -> Source:
    source = Source(precision, wide, is_tabled)
    writer.write(source)
    return source


class Binary:
    """Its arguments are the source's `pointers`, and then its `numbers` or the table of them."""

    def __init__(self, writer: Writer, source: Source) -> None:
        import triton

        parameters: dict[str, Any] = dict(source.pointers)
        parameters |= (
            {"table": torch.int64} if source.is_tabled else dict.fromkeys(source.numbers, 0)
        )
        self.compiled: Any = None
        target = None if triton.knobs.runtime.interpret else _driver().get_current_target()
        name = f"dtcwt_{_kind(writer).strip('_').lower()}"  # As profilers show it.
        function = _function(source, name, target)
        # One binary must serve every size and address, since it is checked only once. On AMD that
        # also stops Triton from assuming that storages are under 2 GB.
        self._kernel = triton.jit(function, do_not_specialize=list(parameters))
        if target is not None:
            options = _options(target, source)
            self.compiled = self._kernel.warmup(*parameters.values(), grid=(1,), **options)
            # ptxas spills a little of some kernels to fit more threads, unless it is told that it
            # may have every register. Others would then take twice as many as they need.
            if target.backend == "cuda" and _spills(self.compiled):
                options["maxnreg"] = 255
                self.compiled = self._kernel.warmup(*parameters.values(), grid=(1,), **options)
            self._load()

    def _load(self) -> None:
        """Before other threads can see this object, since Triton's loading is not safe for them."""
        self._run = self.compiled.run  # This loads the binary, and so sets `function`.

    def launcher(self, blocks: int) -> Launcher:
        """It does none of the JIT's work on the arguments, and calls none of its launch hooks."""
        grid, compiled = (blocks, 1, 1), self.compiled
        if compiled is None:
            return lambda _stream, *arguments: self._kernel[grid](*arguments), ()
        metadata_and_hooks = (compiled.packed_metadata, None, None, None)
        return functools.partial(self._run, *grid), (compiled.function, *metadata_and_hooks)


@kept
def binary(writer: Writer, source: Source, device: torch.device) -> Binary:
    """The device must be the current one."""
    return Binary(writer, source)


def stream_getter(device: torch.device) -> Callable[[], int]:
    """For the handle of the device's current stream."""
    if device.type == "cpu":
        return lambda: 0
    return functools.partial(_driver().get_current_stream, device.index)


def _kind(writer: Writer) -> str:
    return type(writer.parts[0] if isinstance(writer, SideBySide) else writer).__name__


def _driver() -> Any:
    import triton

    return triton.runtime.driver.active


def _options(target: Any, source: Source) -> dict[str, Any]:
    options = {"num_warps": BLOCK // target.warp_size, "sanitize_overflow": False}
    return options | {"enable_fp_fusion": not source.is_reproducible}


def _spills(compiled: Any) -> bool:
    """By the tool that comes with Triton. Without it, the kernel stays as it is."""
    import triton

    try:
        cubin = compiled.metadata_group[f"{compiled.name}.cubin"]
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", cubin]
        listing = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    except (OSError, RuntimeError):
        return False
    return re.search(r"STACK:[1-9]", listing) is not None


def _function(source: Source, name: str, target: Any) -> Callable[..., None]:
    """Triton reads a kernel from its file, which is kept beside the binaries in Triton's cache."""
    import triton
    from triton.runtime.cache import get_cache_manager

    text = source.text(name, for_nvidia=target is not None and target.backend == "cuda")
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
