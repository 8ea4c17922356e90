"""Writes the source of a Triton kernel, by running ordinary Python on symbolic values.

Arithmetic on a `Value` adds a line to its `Source`. Python's own loops and lists therefore unroll,
and taps become literals. The result uses only the oldest parts of Triton's language, which every
release compiles.

Every value is one number for each thread. Threads exchange nothing, so no kernel can race.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import torch

BLOCK = 128
TYPE_NAMES = {
    torch.float16: "float16",
    torch.bfloat16: "bfloat16",
    torch.float32: "float32",
    torch.float64: "float64",
}
# Triton's front end recurses once for each term of a sum.
_MOST_TERMS_IN_A_LINE = 16

Operand: TypeAlias = "Value | float"
Pair: TypeAlias = "Sequence[Value]"


def _operator(template: str, neutral: int | None = None) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        return self if other == neutral else self.source.let(template.format(self, other))

    return apply


class Value:
    """A variable of a kernel. As in C, `//` and `%` round towards zero."""

    def __init__(self, source: "Source", name: str) -> None:
        self.source, self.name = source, name

    def __str__(self) -> str:
        return self.name

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the kernel runs; use `where` or `when`")

    def __neg__(self) -> "Value":
        return self.source.let(f"-{self}")

    def __abs__(self) -> "Value":
        return self.source.call("abs", self)

    def set(self, value: Operand) -> None:
        """Assigns to the result of `variable` or `copy`. Other values may be shared."""
        self.source.line(f"{self} = {value}")

    __add__ = __radd__ = _operator("{} + {}", neutral=0)
    __mul__ = __rmul__ = _operator("{} * {}", neutral=1)
    __sub__ = _operator("{} - {}", neutral=0)
    __rsub__ = _operator("{1} - {0}")
    __truediv__ = _operator("{} / {}")
    __rtruediv__ = _operator("{1} / {0}")
    __floordiv__ = _operator("{} // {}", neutral=1)
    __mod__ = _operator("{} % {}")
    __and__ = _operator("{} & {}")
    __lt__ = _operator("{} < {}")
    __le__ = _operator("{} <= {}")
    __gt__ = _operator("{} > {}")
    __ge__ = _operator("{} >= {}")
    equals = _operator("{} == {}")


class Source:
    """A kernel being written. Asking for a parameter declares it.

    Attributes:
        thread: The number of each thread. Those past the last take its number, so that they can
            load like it, and are not `active`.
        is_reproducible: Whether the compiler must round every step as it is written. Otherwise it
            fuses products into sums as it likes, and two kernels may differ in their last bits.
    """

    def __init__(self, precision: torch.dtype, wide: bool) -> None:
        # ptxas spills a little of some kernels to fit more threads, unless it is told that it may
        # have every register. Others would then take twice as many as they need.
        self.tends_to_spill = precision == torch.float64
        self.is_reproducible = False
        self.precision = precision
        self.pointers: dict[str, torch.dtype] = {}
        self.numbers: dict[str, str] = {}
        self._real = f"tl.{TYPE_NAMES[precision]}"
        self._index = "tl.int64" if wide else "tl.int32"
        self._casts: list[str] = []
        self._literals: dict[float, Value] = {}
        self._lines: list[str] = []
        self._depth = 0
        threads = self.integer("threads")
        number = self.let(f"tl.program_id(0).to({self._index}) * {BLOCK} + tl.arange(0, {BLOCK})")
        self.active = number < threads
        self.thread = self.call("minimum", number, threads - 1)

    def text(self, name: str) -> str:
        parameters = [*self.pointers, *[f"{n}: {kind}" for n, kind in self.numbers.items()]]
        body = [f"    {line}" for line in (*self._casts, *self._lines)]
        head = f"def {name}({', '.join(parameters)}):"
        return "\n".join(["import triton.language as tl", "", "", head, *body, ""])

    def pointer(self, name: str, dtype: torch.dtype | None = None) -> Value:
        self.pointers[name] = dtype or self.precision
        return Value(self, name)

    def integer(self, name: str) -> Value:
        return self._number(name, self._index, f"{name}.to({self._index})")

    def real(self, name: str) -> Value:
        return self._number(name, self._real, f"tl.full((), {name}, {self._real})")

    def _number(self, name: str, kind: str, cast: str) -> Value:
        if name not in self.numbers:
            self.numbers[name] = kind
            self._casts.append(f"{name}_ = {cast}")  # The interpreter ignores annotations.
        return Value(self, f"{name}_")

    def line(self, text: str) -> None:
        self._lines.append("    " * self._depth + text)

    def let(self, expression: str) -> Value:
        value = Value(self, f"v{len(self._lines)}")
        self.line(f"{value} = {expression}")
        return value

    def call(self, function: str, *arguments: Operand) -> Value:
        return self.let(f"tl.{function}({', '.join(map(str, arguments))})")

    def where(self, condition: Value, if_true: Operand, if_false: Operand) -> Value:
        return self.call("where", condition, if_true, if_false)

    def pick(self, turn: Value, numbers: Sequence[float]) -> Value:
        """`numbers[turn]`, for the turn of a loop."""
        picked = self.let(f"tl.full((), {numbers[0]!r}, {self._real})")
        for j, number in enumerate(numbers[1:], start=1):
            option = self.let(f"tl.full((), {number!r}, {self._real})")
            picked = self.where(turn.equals(j), option, picked)
        return picked

    def clamp(self, value: Value, least: Operand, most: Operand) -> Value:
        return self.call("minimum", self.call("maximum", value, least), most)

    def as_real(self, integer: Value) -> Value:
        return self.let(f"{integer}.to({self._real})")

    def as_integer(self, real: Value) -> Value:
        return self.let(f"{real}.to({self._index})")

    def variable(self) -> Value:
        """A real number that starts at 0, and that a loop may `set`."""
        return self.let(f"tl.full(({BLOCK},), 0, {self._real})")

    def copy(self, value: Value) -> Value:
        """A variable that starts at this value."""
        return self.let(f"{value}")

    def weighted_sum(self, terms: Iterable[tuple[Value, float]]) -> Value:
        if self.is_reproducible:
            return self._fused_sum(list(terms))
        written = [
            f"{'-' if weight < 0 else '+'} {value}" + f" * {abs(weight)!r}" * (abs(weight) != 1)
            for value, weight in sorted(terms, key=lambda term: term[1] < 0)
        ]
        total = ""
        for first in range(0, len(written), _MOST_TERMS_IN_A_LINE):
            line = " ".join([total, *written[first : first + _MOST_TERMS_IN_A_LINE]])
            total = self.let(line.lstrip(" +")).name
        return Value(self, total)

    def _fused_sum(self, terms: Sequence[tuple[Value, float]]) -> Value:
        """With each multiply-add written out, since the compiler may not fuse any itself."""
        (first, weight), *others = terms
        total = first * weight
        for value, weight in others:
            if abs(weight) == 1:
                total = total + value if weight > 0 else total - value
            else:
                total = self.call("fma", value, self._literal(weight), total)
        return total

    def _literal(self, number: float) -> Value:
        """As an argument of a function, a bare number would be rounded to float32."""
        if number not in self._literals:
            self._literals[number] = Value(self, f"c{len(self._literals)}")
            self._casts.append(
                f"{self._literals[number]} = tl.full(({BLOCK},), {number!r}, {self._real})"
            )
        return self._literals[number]

    @contextlib.contextmanager
    def loop(self, count: "Value | int") -> Iterator[Value]:
        """A loop at run time. All threads take the same number of turns."""
        turn = Value(self, f"i{len(self._lines)}")
        with self._block(f"for {turn} in range({count}):"):
            yield turn

    def when(self, condition: Value) -> contextlib.AbstractContextManager[None]:
        """A branch that all threads take, or none."""
        return self._block(f"if {condition}:")

    def otherwise(self) -> contextlib.AbstractContextManager[None]:
        return self._block("else:")

    @contextlib.contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self.line(head)
        self._depth += 1
        yield
        self._depth -= 1

    def load(self, pointer: Value, offset: Value, mask: Value | None = None) -> Value:
        """0 where the mask is false. Half precision is widened."""
        loaded = f"tl.load({pointer} + {offset}{'' if mask is None else f', {mask}, 0.0'})"
        is_narrow = self.pointers[pointer.name] != self.precision
        return self.let(f"{loaded}.to({self._real})" if is_narrow else loaded)

    def store(self, pointer: Value, offset: Value, value: Value, mask: Value) -> None:
        self.line(f"tl.store({pointer} + {offset}, {value}, {mask})")

    def load_pair(self, pointer: Value, index: Value, mask: Value | None = None) -> Pair:
        """Numbers 2 * index and 2 * index + 1. In float32 that is one access of 8 bytes."""
        if self.precision == torch.float64:
            offset = 2 * index
            return self.load(pointer, offset, mask), self.load(pointer, offset + 1, mask)
        masked = "" if mask is None else f", {mask}, 0"
        both = self.let(f"tl.load({_as_pairs(pointer)} + {index}{masked})")
        halves = (both, f"({both} >> 32)")
        return [self.let(f"{h}.to(tl.uint32).to(tl.float32, bitcast=True)") for h in halves]

    def store_pair(self, pointer: Value, index: Value, pair: Pair, mask: Value) -> None:
        if self.precision == torch.float64:
            offset = 2 * index
            self.store(pointer, offset, pair[0], mask)
            self.store(pointer, offset + 1, pair[1], mask)
            return
        low, high = (f"{value}.to(tl.uint32, bitcast=True).to(tl.uint64)" for value in pair)
        self.line(f"tl.store({_as_pairs(pointer)} + {index}, {low} | {high} << 32, {mask})")


def _as_pairs(pointer: Value) -> str:
    return f"{pointer}.to(tl.pointer_type(tl.uint64))"


def digits(number: Value, *sizes: Value) -> list[Value]:
    """The index along each axis of an array of shape (any, *sizes), from a place in it."""
    found = []
    for size in reversed(sizes):
        found.append(number % size)
        number = number // size
    return [number, *reversed(found)]


def product(a: Pair, b: Pair) -> Pair:
    """Of complex numbers."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def conjugate_product(a: Pair, b: Pair) -> Pair:
    """a times the conjugate of b."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


def dot(a: Pair, b: Pair) -> Value:
    terms = [x * y for x, y in zip(a, b, strict=True)]
    return sum(terms[1:], terms[0])


def add_to(totals: Pair, values: Pair) -> None:
    for total, value in zip(totals, values, strict=True):
        total.set(total + value)
