"""Compiles kernels for the current device, and gives the functions that launch them."""

import contextlib
import copy
import functools
import gc
import hashlib
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import torch

from ..._cache import cached_for_ever
from . import compiler, disk_cache, workers
from .compiler import CompileJob
from .source import Source
from .switches import switches

# A function of the stream and the kernel's own arguments.
Launcher = Callable[[int, tuple[Any, ...]], None]
_logger = logging.getLogger("dtcwt_torch.compiling")


class Writer(Protocol):
    """A hashable object that writes a kernel's source.

    Its value decides all of the code, apart from the options that `source_of` takes.
    """

    def __hash__(self) -> int: ...

    @property
    def name(self) -> str:
        """The name for profilers: operation, direction, and level if it serves only some."""

    def write(self, k: Source) -> None: ...


class SideBySide(NamedTuple):
    """Several small kernels as one, each with its own blocks and parameters."""

    parts: tuple[Writer, ...]

    @property
    def name(self) -> str:
        return self.parts[0].name

    def write(self, k: Source) -> None:
        for j, writer in enumerate(self.parts):
            with k.part(f"part{j}_"):
                writer.write(k)


@cached_for_ever
def source_of(writer: Writer, precision: torch.dtype, wide: bool, is_tabled: bool) -> Source:
    source = Source(writer.name, precision, wide, is_tabled)
    writer.write(source)
    return source


class Binary:
    """A compiled and loaded kernel, whose arguments are those of its source's `signature`."""

    def __init__(self, source: Source, device: torch.device) -> None:
        import triton

        self.compiled: Any = None
        if switches().print_kernels and switches().print_kernels in source.name:
            path = _stored(source, _target())
            print(f"# {path}\n{Path(path).read_text()}", file=sys.stderr)
        if triton.knobs.runtime.interpret:
            self._interpreted = triton.jit(compiler.function_in(_stored(source, None), source.name))
            return
        job = _job(source, device)
        _progress.expect(job)
        workers.wait_or_take_back(job)
        with disk_cache.in_use(), _without_garbage_collection():
            self.compiled = compiler.compiled(job)
            self._load()
        _progress.finish(job)

    def _load(self) -> None:
        """Load the binary before other threads can see it: Triton's loading is not thread-safe."""
        self._run = self.compiled.run  # This loads the binary, and so sets `function`.
        # Triton 3.8 unloads the module with the object. A CUDA graph may still need it then, and
        # at exit the attempt prints a traceback.
        self.compiled.module = None

    def launcher(self, blocks: int) -> Launcher:
        """Return a launcher for this many blocks. It skips the JIT's argument work and hooks."""
        grid, compiled = (blocks, 1, 1), self.compiled
        if compiled is None:
            return lambda _stream, arguments: self._interpreted[grid](*arguments)
        run, fixed = self._run, (compiled.function, compiled.packed_metadata, None, None, None)
        return _direct_launcher(run, grid, fixed) or (
            lambda stream, arguments: run(*grid, stream, *fixed, *arguments)
        )


def _direct_launcher(run: Any, grid: tuple[int, ...], fixed: tuple[Any, ...]) -> Launcher | None:
    """Return a launcher that calls Triton's C launch function directly, or None if it cannot.

    Triton's Python wrapper takes longer than that function does. Each release orders the function's
    arguments differently, so a call to a copy of the wrapper is recorded to find the order.
    """
    per_launch = ("global_scratch_size", "profile_scratch_size", "gsan_enabled")
    if not hasattr(run, "launch") or any(getattr(run, name, 0) for name in per_launch):
        return None
    probe, launch, seen, stream, argument = copy.copy(run), run.launch, [], object(), object()
    probe.launch = lambda *given: seen.extend(given)
    probe(*grid, stream, *fixed, argument)
    if stream not in seen or seen[-1] not in (argument, (argument,)):
        return None
    before, after = seen[: seen.index(stream)], seen[seen.index(stream) + 1 : -1]
    if seen[-1] is argument:
        return lambda stream, arguments: launch(*before, stream, *after, *arguments)
    return lambda stream, arguments: launch(*before, stream, *after, arguments)


@cached_for_ever
def binary(source: Source, device: torch.device) -> Binary:
    """Return the kernel's cached `Binary` for a device, which must be the current one."""
    return Binary(source, device)


def compile_ahead(
    sources: Iterable[Source], device: torch.device, likely_next: Callable[[], Iterable[Source]]
) -> list[Source]:
    """Set workers to compile these kernels, and return the order in which to call `binary`.

    The workers begin at the other end of that order. The longest kernel sets the pace, so it goes
    to them only if they are already running. If any kernel is new, they go on to compile those that
    `likely_next` returns.
    """
    import triton

    order = sorted(sources, key=len, reverse=not workers.any_running())
    if triton.knobs.runtime.interpret:
        return order
    with contextlib.suppress(OSError):  # `binary` then fails too, where a self-check sees it.
        if new := [job for job in [_job(s, device) for s in order] if _progress.expect(job)]:
            for job in reversed(new[1:]):
                workers.submit(job)
            for source in sorted(likely_next(), key=len, reverse=True):
                workers.submit(_job(source, device))
    return order


def stream_getter(device: torch.device) -> Callable[[], int]:
    """Return a function that gives the handle of the device's current stream."""
    if device.type == "cpu":
        return lambda: 0
    return functools.partial(_driver().get_current_stream, device.index)


class _Progress:
    """Logs the progress of compilation. A kernel is identified by the path of its source."""

    def __init__(self) -> None:
        self.seen: set[str] = set()
        self.waiting: set[str] = set()
        self.finished = 0

    def expect(self, job: CompileJob) -> bool:
        """Note a job, and return whether it is new to this process and not compiled on disk."""
        if job.path in self.seen:
            return False
        self.seen.add(job.path)
        if job.receipt.exists():
            return False
        if not self.waiting and not self.finished:
            _logger.warning(
                "dtcwt_torch is compiling GPU kernels, a second or two each. They are kept in %s.",
                job.cache_folder,
            )
        self.waiting.add(job.path)
        return True

    def finish(self, job: CompileJob) -> None:
        if job.path in self.waiting:
            self.waiting.discard(job.path)
            self.finished += 1
            total = self.finished + len(self.waiting)
            _logger.warning("compiled %d of %d: %s", self.finished, total, job.name)


_progress = _Progress()


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector, which the compiler's many objects would send over all of torch's."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _driver() -> Any:
    import triton

    return triton.runtime.driver.active


def _target() -> Any:
    """The current device as Triton's compiler sees it, or None for its interpreter."""
    import triton

    return None if triton.knobs.runtime.interpret else _driver().get_current_target()


@cached_for_ever
def _job(source: Source, device: torch.device) -> CompileJob:
    """Describe how to compile the source for a device, which must be the current one."""
    import triton

    target = _target()
    options = {
        "num_warps": source.block_size // target.warp_size,
        "enable_fp_fusion": not source.is_reproducible,
        "sanitize_overflow": triton.knobs.runtime.debug,
        "debug": triton.knobs.runtime.debug,
    }
    gpu = (target.backend, target.arch, target.warp_size)
    path = _stored(source, target)
    return CompileJob(source.name, path, source.signature, gpu, options, disk_cache.folder())


def _stored(source: Source, target: Any) -> str:
    """Store the source beside the binaries in Triton's cache, and return its path."""
    import triton
    from triton.runtime.cache import get_cache_manager

    text = source.text(for_nvidia=target is not None and target.backend == "cuda")
    described = f"{triton.__version__} {target} {triton.knobs.runtime.debug} {text}"
    key = hashlib.sha256(described.encode()).hexdigest()
    with disk_cache.in_use():
        cache, name = get_cache_manager(key), f"{source.name}.py"
    return cache.get_file(name) or cache.put(text, name, binary=False)
