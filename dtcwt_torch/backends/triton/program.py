"""Programs: lists of launches, worked out once for a shape. A call only allocates and launches."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Concatenate, NamedTuple, ParamSpec

import torch
from torch import Tensor

from ..._cache import cached, cached_for_ever
from ..._torch import Shape
from ..._torch.private import allocator, current_gpu
from .. import Declined
from ..constants import cached_tensors
from ..memory import dense
from ..precision import precision_of
from . import binaries, merging, self_check
from .arguments import Pointer, pointers_of, table_of
from .arrays import Array, Buffer
from .binaries import Launcher, SideBySide, Writer
from .merging import Launch, Place
from .self_check import Target, Trial
from .source import Source
from .switches import switches

ProgramArguments = ParamSpec("ProgramArguments")
# Both leave room: offsets reach a few times the number of values, and indices are added to sizes.
_MOST_VALUES_FOR_32_BITS, _LARGEST_SIZE_FOR_32_BITS = 2**28, 2**30
# About this many threads fill a GPU. Beyond that, it is better that each thread does more work.
_ENOUGH_THREADS = 2**16

# A kernel, its threads and its arguments.
Part = tuple[Writer, int, dict[str, Any]]


class Program:
    """A record of buffers and launches. Its inputs are the buffers that `given` made, in order.

    Attributes:
        is_reproducible: Whether equal signals must give equal bits in different kernels.
        enough_threads: The thread count that fills a GPU. A trial lowers it, so that its small
            input gives each thread a long loop.
        likely_next: Records the program that usually follows this one, and returns its outputs.
            Idle workers compile its kernels.
    """

    def __init__(self, precision: torch.dtype) -> None:
        self.precision = precision
        self.is_reproducible = False
        self.enough_threads = _ENOUGH_THREADS
        self.likely_next: Callable[[Program], Sequence[Buffer]] | None = None
        self.buffers: list[Buffer] = []
        self.inputs: list[Buffer] = []
        self.launches: list[Launch] = []
        self._phase = 0

    def new(self, *shape: int, dtype: torch.dtype | None = None) -> Buffer:
        """Declare a buffer that the program allocates: a temporary or an output."""
        self.buffers.append(Buffer(len(self.buffers), shape, dtype or self.precision))
        return self.buffers[-1]

    def given(self, shape: Sequence[int], dtype: torch.dtype | None = None) -> Buffer:
        """Declare the program's next input."""
        self.inputs.append(self.new(*shape, dtype=dtype))
        return self.inputs[-1]

    def launch(self, writer: Writer, trial: Trial, threads: int, **arguments: Any) -> None:
        """Record a launch of a kernel, whose self-check is `trial`.

        Arguments that the kernel does not read cost nothing.
        """
        for name, value in list(arguments.items()):
            if isinstance(value, Array):
                arguments |= value.arguments(name)
        if threads:
            self.launches.append(
                Launch(writer, trial, {"threads": threads, **arguments}, self._phase)
            )

    def launch_side_by_side(self, parts: Sequence[Part], trial: Trial) -> None:
        """Record several small kernels as one launch. The trial must run the same parts."""
        if switches().unmerged:
            for part, threads, part_arguments in parts:
                self.launch(part, trial, threads, **part_arguments)
            return
        arguments: dict[str, Any] = {}
        end = 0
        for j, (_, threads, part_arguments) in enumerate(parts):
            first, end = end, end + _blocks(threads)
            part_arguments = part_arguments | {
                "threads": threads,
                "first_block": first,
                "end_block": end,
            }
            arguments |= {f"part{j}_{name}": value for name, value in part_arguments.items()}
        writer = SideBySide(tuple([writer for writer, _, _ in parts]))
        self.launch(writer, trial, end * switches().block_size, **arguments)

    def end_phase(self) -> None:
        """Stop later launches merging with earlier ones, whose temporaries can then be freed."""
        self._phase += 1

    def work_for_a_thread(self, total: int, least: int, most: int) -> int:
        """Return how many of `total` positions a thread should take, within these limits."""
        return min(max(total // self.enough_threads, least), most)


def _blocks(threads: int) -> int:
    return -(-threads // switches().block_size)


def expanded_for_modulo_indexing(values: Tensor, leading: Sequence[int], own: Shape) -> Tensor:
    """Expand values that broadcast to (*leading, *own), so that item i reads entry i % count.

    Items are the flattened leading axes. Outer axes along which the values do not vary stay at 1.
    """
    given = values.shape[: -len(own)]
    varying = next((len(given) - k for k, n in enumerate(given) if n > 1), 0)
    kept = (*[1] * (len(given) - varying), *leading[len(leading) - varying :])
    return values.expand(*kept, *own)


class _Kernel(NamedTuple):
    """Launches that run as one, their code, and the target that its self-check needs."""

    launches: list[Launch]
    source: Source
    target: Target


class _Step(NamedTuple):
    """One launch of a bound program, with what to allocate before it and to release after it."""

    # The number of each new allocation, and its shape, strides and dtype.
    allocated: list[tuple[int, tuple[Shape, Shape, torch.dtype]]]
    launcher: Launcher
    pointers: list[Pointer]
    # The kernel's scalar arguments, or else the index of its table among the program's.
    numbers: list[float] | int
    released: list[int]


class Bound:
    """A program with its kernels compiled and checked, and their arguments laid out."""

    def __init__(self, program: Program, outputs: Sequence[Buffer], target: Target) -> None:
        self._device, self._size = target.device, len(program.buffers)
        self._inputs, self._outputs = program.inputs, [buffer.number for buffer in outputs]
        self._new = allocator(target.device)
        self._gpu = target.device.index if target.device.type == "cuda" else None
        given = {buffer.number for buffer in program.inputs}
        kernels, places = _laid_out(program, outputs, target)
        tables: list[bytes] = []
        with _on(target.device):
            _compile_and_check(kernels, program, target)
            self._steps = [_step(kernel, places, tables) for kernel in kernels]
        self._tables, self._stream = tuple(tables), binaries.stream_getter(target.device)
        first: dict[int, _Step] = {}
        last = {}
        for step in self._steps:
            for number, _ in step.pointers:
                first.setdefault(number, step)
                last[number] = step
        for number, step in first.items():
            if number not in given:
                step.allocated.append((number, places[number].allocation.form()))
            if number not in self._outputs:
                last[number].released.append(number)
        self._empty = [b for b in outputs if b.number not in given.union(first)]

    @property
    def nbytes(self) -> int:
        """The size of the argument tables, which counts towards the cache's limit."""
        return sum(map(len, self._tables))

    def __call__(self, *given: Tensor) -> list[Tensor]:
        device = self._device
        if self._gpu is not None and self._gpu != current_gpu():
            with torch.cuda.device(device):
                return self(*given)
        tensors: list[Any] = [None] * self._size
        for (number, shape, dtype), tensor in zip(self._inputs, given, strict=True):
            # The kernels check no bounds.
            if tensor.shape != shape or tensor.dtype != dtype or tensor.device != device:
                found = f"{tensor.dtype} {tuple(tensor.shape)} on {tensor.device}"
                raise ValueError(f"the plan needs {dtype} {shape} on {device}, got {found}")
            tensor = dense(tensor.resolve_conj() if dtype.is_complex else tensor)
            # Pairs of float32 are read as one.
            tensors[number] = tensor.clone() if tensor.data_ptr() % 8 else tensor
        stream, new = self._stream(), self._new
        tables = _uploaded(self._tables, device) if self._tables else ()
        for buffer in self._empty:
            tensors[buffer.number] = new(*buffer.form())
        for allocated, launch, used, numbers, released in self._steps:
            for number, form in allocated:
                tensors[number] = new(*form)
            pointers = [_part(tensors[k], *part) if part else tensors[k] for k, part in used]
            if isinstance(numbers, int):
                launch(stream, (*pointers, tables[numbers]))
            else:
                launch(stream, (*pointers, *numbers))
            for number in released:
                tensors[number] = None
        results = [tensors[number] for number in self._outputs]
        if (calls := _watched.get()) is not None:
            calls.append((self, given, results))
        return results

    def retyped(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> "Bound | None":
        """Return a copy of the program that takes and returns tensors like these, or None.

        The tensors must hold the same numbers in the same memory order as the program's own, but
        may have other shapes, and be complex.
        """
        forms = {
            k: (tuple(y.shape), y.stride(), y.dtype)
            for k, y in zip(self._outputs, outputs, strict=True)
        }
        ends = {*forms, *[buffer.number for buffer in self._inputs]}
        takes_parts = any(part and k in ends for step in self._steps for k, part in step.pointers)
        if takes_parts or self._empty or self._gpu is None:
            return None
        twin = copy.copy(self)
        twin._inputs = [
            Buffer(buffer.number, x.shape, x.dtype)
            for buffer, x in zip(self._inputs, inputs, strict=True)
        ]
        twin._steps = [
            step._replace(allocated=[(k, forms.get(k, form)) for k, form in step.allocated])
            for step in self._steps
        ]
        return twin


ProgramCall = tuple[Bound, Sequence[Tensor], Sequence[Tensor]]
_watched: ContextVar[list[ProgramCall] | None] = ContextVar("programs", default=None)


@contextlib.contextmanager
def watching_programs() -> Iterator[list[ProgramCall]]:
    """Yield a list of the programs that this thread runs, each with its inputs and results."""
    calls: list[ProgramCall] = []
    token = _watched.set(calls)
    try:
        yield calls
    finally:
        _watched.reset(token)


def _laid_out(
    program: Program, outputs: Sequence[Buffer], target: Target
) -> tuple[list[_Kernel], dict[int, Place]]:
    """Return the merged launches in order, and each buffer's allocation and offset."""

    def plain(writer: Writer) -> Source:
        return binaries.source_of(writer, target.precision, False, False)

    fixed = {buffer.number for buffer in (*program.inputs, *outputs)}
    groups = merging.merged(program.launches, plain, fixed)
    places = merging.places(groups, plain, program.buffers)
    wide = target.wide or _needs_64_bits(program.launches, places, plain)
    # A kernel that is merged anywhere is tabled everywhere, so that it is compiled only once.
    tabled = {group[0].writer for group in groups if target.is_tabled or len(group) > 1}
    kernels = []
    for group in groups:
        writer = group[0].writer
        kernel_target = target._replace(wide=wide, is_tabled=writer in tabled)
        source = binaries.source_of(writer, target.precision, wide, kernel_target.is_tabled)
        kernels.append(_Kernel(group, source, kernel_target))
    return kernels, places


def _needs_64_bits(
    launches: Sequence[Launch], places: dict[int, Place], source_of: Callable[[Writer], Source]
) -> bool:
    """Whether an offset, a thread's number or a product of sizes could overflow 32 bits."""
    if any(math.prod(p.allocation.shape) > _MOST_VALUES_FOR_32_BITS for p in places.values()):
        return True
    return any(
        abs(size(launch.arguments)) > _LARGEST_SIZE_FOR_32_BITS
        for launch in launches
        for size in source_of(launch.writer).sizes
    )


def _compile_and_check(kernels: Sequence[_Kernel], program: Program, target: Target) -> None:
    def likely_next() -> list[Source]:
        if program.likely_next is None:
            return []
        other = Program(target.precision)
        try:
            return [k.source for k in _laid_out(other, program.likely_next(other), target)[0]]
        except Declined:
            return []

    sources = dict.fromkeys(kernel.source for kernel in kernels)
    for source in binaries.compile_ahead(sources, target.device, likely_next):
        for kernel in kernels:
            if kernel.source is source and target.self_checks:
                self_check.require(kernel.launches[0].trial, kernel.target, source.name)
        binaries.binary(source, target.device)


def _step(kernel: _Kernel, places: dict[int, Place], tables: list[bytes]) -> _Step:
    """Lay out one kernel's arguments. A tabled kernel's table is appended to `tables`."""
    group, source, target = kernel
    blocks = [_blocks(launch.arguments["threads"]) for launch in group]
    launcher = binaries.binary(source, target.device).launcher(sum(blocks))
    pointers, offsets = pointers_of(group, source, places)
    rows, first_block = [], 0
    for launch, own_offsets, count in zip(group, offsets, blocks, strict=True):
        arguments = launch.arguments | own_offsets | {"first_block": first_block}
        rows.append([formula(arguments) for _, formula in source.numbers.values()])
        first_block += count
    if not target.is_tabled:
        return _Step([], launcher, pointers, rows[0], [])
    tables.append(table_of(source, rows, blocks))
    return _Step([], launcher, pointers, len(tables) - 1, [])


@cached_tensors
def _uploaded(tables: tuple[bytes, ...], device: torch.device) -> list[Tensor]:
    return [torch.frombuffer(bytearray(table), dtype=torch.int64).to(device) for table in tables]


def _part(tensor: Tensor, shape: Shape, strides: Shape, offset: int) -> Tensor:
    return tensor.as_strided(shape, strides, tensor.storage_offset() + offset)


def _on(device: torch.device) -> contextlib.AbstractContextManager[object]:
    """Triton compiles for the current device, and loads a binary there."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


@cached_for_ever
def target_of(device: torch.device, dtype: torch.dtype, self_checks: bool) -> Target:
    return Target(device, precision_of(dtype), self_checks)


def bound(
    record: Callable[Concatenate[Program, ProgramArguments], Sequence[Buffer]],
) -> Callable[Concatenate[Target, ProgramArguments], Bound]:
    """Decorate a function that records a program and returns its output buffers.

    The decorated function takes a `Target` in place of the `Program`, and returns a cached `Bound`.
    """

    @cached
    def bind(target: Target, *settings: Any) -> Bound:
        program = Program(target.precision)
        return Bound(program, record(program, *settings), target)  # type: ignore[call-arg]

    return bind  # type: ignore[return-value]
