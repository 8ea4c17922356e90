"""A list of launches, worked out once for a shape. A call then only allocates and launches."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.private import allocator
from ..cache import cached, kept
from ..memory import dense, dense_strides
from ..precision import precision_of
from . import binaries, self_check
from .binaries import Launcher, Writer
from .self_check import Target, Trial
from .source import Source, Value, digits

Settings = ParamSpec("Settings")
# Offsets reach a few times the number of values.
_MOST_FOR_32_BITS = 2**28
# A GPU is busy with about this many threads. Beyond that, each can do more and repeat less.
_ENOUGH_THREADS = 2**15


class Buffer(NamedTuple):
    """A contiguous tensor of a program."""

    number: int
    shape: Shape
    dtype: torch.dtype

    def form(self) -> tuple[Shape, Shape, torch.dtype]:
        """Its shape, strides and dtype."""
        return self.shape, dense_strides(self.shape), self.dtype

    def planes(self, count: int, bands: int = 1) -> "Array":
        """All of it, as (count, bands, values)."""
        values = math.prod(self.shape) // max(count * bands, 1)
        return Array(self, (1, 1, count, bands, values), (0, 0, bands * values, values), 0)


class Array(NamedTuple):
    """Some of a buffer, as (outer, middle, inner, bands, values). The first three count planes."""

    buffer: Buffer
    shape: tuple[int, int, int, int, int]
    strides: tuple[int, int, int, int]
    offset: int

    @property
    def plane_count(self) -> int:
        return math.prod(self.shape[:3])

    def arguments(self, name: str) -> dict[str, int]:
        """What `Planes` reads."""
        keys = ("middles", "inners", "outer", "middle", "inner", "band")
        values = (*self.shape[1:3], *self.strides)
        return {f"{name}_{key}": value for key, value in zip(keys, values, strict=True)}


class Planes:
    """An `Array` as a kernel sees it, from one plane. Only `scattered` ones use all three axes."""

    def __init__(self, k: Source, name: str, plane: Value, scattered: bool = False) -> None:
        self.pointer, self._band = k.pointer(name), k.integer(f"{name}_band")
        indices = {"inner": plane}
        if scattered:
            found = digits(plane, k.integer(f"{name}_middles"), k.integer(f"{name}_inners"))
            indices = dict(zip(("outer", "middle", "inner"), found, strict=True))
        terms = [index * k.integer(f"{name}_{axis}") for axis, index in indices.items()]
        self._start = sum(terms[1:], terms[0])

    def start(self, band: Value | int) -> Value:
        return self._start + self._band * band

    def first_pair(self, band: Value | int) -> Value:
        """`start`, counted in pairs."""
        return self._start // 2 + self._band // 2 * band


class _Launch(NamedTuple):
    writer: Writer
    arguments: dict[str, Any]


class Program:
    """Records buffers and launches. Its inputs are the buffers that `given` made, in order.

    Attributes:
        is_reproducible: Whether equal signals must give equal bits in different kernels.
    """

    def __init__(self, precision: torch.dtype) -> None:
        self.precision = precision
        self.is_reproducible = False
        self.buffers: list[Buffer] = []
        self.inputs: list[Buffer] = []
        self.launches: list[_Launch] = []
        self.trials: list[Trial] = []

    def new(self, *shape: int, dtype: torch.dtype | None = None) -> Buffer:
        self.buffers.append(Buffer(len(self.buffers), shape, dtype or self.precision))
        return self.buffers[-1]

    def given(self, shape: Sequence[int], dtype: torch.dtype | None = None) -> Buffer:
        self.inputs.append(self.new(*shape, dtype=dtype))
        return self.inputs[-1]

    def launch(self, writer: Writer, trial: Trial, threads: int, **arguments: Any) -> None:
        """`trial` is what checks this kernel. Arguments that the kernel does not read are free."""
        for name, value in list(arguments.items()):
            if isinstance(value, Array):
                arguments |= value.arguments(name)
        if threads:
            self.launches.append(_Launch(writer, {"threads": threads, **arguments}))
            self.trials.append(trial)


def work_for_a_thread(total: int, least: int, most: int) -> int:
    """How many of so many positions each thread should take."""
    return min(max(total // _ENOUGH_THREADS, least), most)


def repeating(values: Tensor, leading: Sequence[int], own: Shape) -> Tensor:
    """Values that broadcast to (*leading, *own), in a form that item i reads at i % their count."""
    given = values.shape[: -len(own)]
    varying = next((len(given) - k for k, n in enumerate(given) if n > 1), 0)
    kept = (*[1] * (len(given) - varying), *leading[len(leading) - varying :])
    return values.expand(*kept, *own)


class _Step(NamedTuple):
    # The number of each new buffer, and its shape, strides and dtype.
    allocated: list[tuple[int, tuple[Shape, Shape, torch.dtype]]]
    launcher: Launcher
    # The number of each buffer, and the arguments of `as_strided` if only some of it is used.
    tensors: list[tuple[int, tuple[Shape, Shape, int] | None]]
    numbers: list[float]
    released: list[int]


class Bound:
    """A program with its kernels compiled and checked, and their arguments laid out."""

    def __init__(self, program: Program, outputs: Sequence[Buffer], target: Target) -> None:
        largest = max(math.prod(buffer.shape) for buffer in program.buffers)
        target = target._replace(wide=target.wide or largest > _MOST_FOR_32_BITS)
        if target.self_checks:
            for trial in program.trials:
                self_check.require(trial, target)
        self._device, self._size = target.device, len(program.buffers)
        self._inputs, self._outputs = program.inputs, [buffer.number for buffer in outputs]
        self._stream, self._new = binaries.stream_getter(target.device), allocator(target.device)
        self._gpu = target.device.index if target.device.type == "cuda" else None
        with _on(target.device):
            self._steps = [_step(launch, target) for launch in program.launches]
        given = {buffer.number for buffer in program.inputs}
        first: dict[int, _Step] = {}
        last = {}
        for step in self._steps:
            for number, _ in step.tensors:
                first.setdefault(number, step)
                last[number] = step
        for number, step in first.items():
            if number not in given:
                step.allocated.append((number, program.buffers[number].form()))
            if number not in self._outputs:
                last[number].released.append(number)
        self._empty = [b for b in outputs if b.number not in given.union(first)]

    def __call__(self, *given: Tensor) -> list[Tensor]:
        device = self._device
        if self._gpu is not None and self._gpu != torch.cuda.current_device():
            with torch.cuda.device(device):
                return self(*given)
        tensors: list[Any] = [None] * self._size
        for (number, shape, dtype), tensor in zip(self._inputs, given, strict=True):
            # The kernels check no bounds.
            if tensor.shape != shape or tensor.dtype != dtype or tensor.device != device:
                found = f"{tensor.dtype} {tuple(tensor.shape)} on {tensor.device}"
                raise ValueError(f"the plan needs {dtype} {shape} on {device}, got {found}")
            tensor = dense(tensor)
            # Pairs of float32 are read as one.
            tensors[number] = tensor.clone() if tensor.data_ptr() % 8 else tensor
        stream, new = self._stream(), self._new
        for buffer in self._empty:
            tensors[buffer.number] = new(*buffer.form())
        for allocated, (launch, constants), used, numbers, released in self._steps:
            for number, form in allocated:
                tensors[number] = new(*form)
            pointers = [_part(tensors[k], *part) if part else tensors[k] for k, part in used]
            launch(stream, *constants, *pointers, *numbers)
            for number in released:
                tensors[number] = None
        return [tensors[number] for number in self._outputs]


def _step(launch: _Launch, target: Target) -> _Step:
    binary = binaries.binary(launch.writer, target.precision, target.wide, target.device)
    tensors: list[tuple[int, tuple[Shape, Shape, int] | None]] = []
    for name, dtype in binary.pointers.items():
        given = launch.arguments[name]
        array: Array = given if isinstance(given, Array) else given.planes(1)
        assert array.buffer.dtype == dtype
        is_whole = math.prod(array.shape) == math.prod(array.buffer.shape)
        part = None if is_whole else (array.shape, (*array.strides, 1), array.offset)
        tensors.append((array.buffer.number, part))
    numbers = [launch.arguments[name] for name in binary.numbers]
    return _Step([], binary.launcher(launch.arguments["threads"]), tensors, numbers, [])


def _part(tensor: Tensor, shape: Shape, strides: Shape, offset: int) -> Tensor:
    return tensor.as_strided(shape, strides, tensor.storage_offset() + offset)


def _on(device: torch.device) -> contextlib.AbstractContextManager[object]:
    """Triton compiles for the current device, and loads a binary there."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


@kept
def target_of(device: torch.device, dtype: torch.dtype, self_checks: bool) -> Target:
    return Target(device, precision_of(dtype), self_checks)


def bound(
    record: Callable[Concatenate[Program, Settings], Sequence[Buffer]],
) -> Callable[Concatenate[Target, Settings], Bound]:
    """Turns a function that records a program, and names its outputs, into a cache of `Bound`s."""

    @cached
    def bind(target: Target, *settings: Any) -> Bound:
        program = Program(target.precision)
        return Bound(program, record(program, *settings), target)  # type: ignore[call-arg]

    return bind  # type: ignore[return-value]
