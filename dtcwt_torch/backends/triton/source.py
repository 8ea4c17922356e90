"""Writes the source of a Triton kernel, by running ordinary Python on symbolic values.

Arithmetic on a `Value` adds a line to its `Source`. Python's own loops and lists therefore unroll,
and taps become literals. The result uses only those parts of Triton's language that every supported
release compiles.

Every value is one number for each thread. Threads share values only through Triton's own gathers
and reductions, and never through a tensor, so no kernel can race.
"""

import contextlib
import functools
import hashlib
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import torch

from .statements import Access, WeightedSum
from .switches import switches

WARP = 32
TYPE_NAMES = {
    torch.float16: "float16",
    torch.bfloat16: "bfloat16",
    torch.float32: "float32",
    torch.float64: "float64",
}
# The same types as a kernel's signature names them.
_SHORT_NAMES = {
    "float16": "fp16",
    "bfloat16": "bf16",
    "float32": "fp32",
    "float64": "fp64",
    "int32": "i32",
    "int64": "i64",
}

Operand: TypeAlias = "Value | float"
Pair: TypeAlias = "Sequence[Value]"
# Computes a number on the host, from the arguments of a launch.
Formula: TypeAlias = Callable[[Mapping[str, Any]], Any]


def _operator(
    template: str, neutral: int | None = None, on_host: Callable[[Any, Any], int] | None = None
) -> Callable[["Value", Operand], "Value"]:
    """Make an arithmetic or comparison method of `Value` from a template for its expression.

    An operand equal to `neutral` adds no line. `on_host` is the same operation in Python, from
    which the result gets its `formula`.
    """

    def apply(self: "Value", other: Operand) -> "Value":
        if other == neutral:
            return self
        result, left = self.source.let(template.format(self, other)), self.formula
        right = other.formula if isinstance(other, Value) else lambda _: other
        if on_host is not None and left is not None and right is not None:
            result.formula = lambda arguments: on_host(left(arguments), right(arguments))
            self.source.sizes.append(result.formula)
        return result

    return apply


class Value:
    """A variable of a kernel. As in C, `//` and `%` round towards zero.

    Attributes:
        formula: How the host can compute the value, if it depends on the launch's sizes alone.
    """

    def __init__(self, source: "Source", name: str, formula: Formula | None = None) -> None:
        self.source, self.name, self.formula = source, name, formula

    def __str__(self) -> str:
        return self.name

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the kernel runs; use `where` or `when`")

    def __neg__(self) -> "Value":
        return self.source.let(f"-{self}")

    def __abs__(self) -> "Value":
        return self.source.call("abs", self)

    def set(self, value: Operand) -> None:
        """Assign to a result of `variable` or `copy`. Never set others, which may be shared."""
        self.source.line(f"{self} = {value}")

    __add__ = __radd__ = _operator("{} + {}", 0, operator.add)
    __mul__ = __rmul__ = _operator("{} * {}", 1, operator.mul)
    __sub__ = _operator("{} - {}", 0, operator.sub)
    __rsub__ = _operator("{1} - {0}")
    __truediv__ = _operator("{} / {}")
    __rtruediv__ = _operator("{1} / {0}")
    __floordiv__ = _operator("{} // {}", 1, operator.floordiv)
    __mod__ = _operator("{} % {}")
    __lshift__ = _operator("{} << {}", 0, operator.lshift)
    __rshift__ = _operator("{} >> {}", 0, operator.rshift)
    __and__ = _operator("{} & {}")
    __or__ = _operator("{} | {}")
    __lt__ = _operator("{} < {}")
    __le__ = _operator("{} <= {}")
    __gt__ = _operator("{} > {}")
    __ge__ = _operator("{} >= {}")
    equals = _operator("{} == {}")


class Source:
    """A kernel being written. Asking for a parameter declares it.

    A *tabled* kernel (`is_tabled`) runs several merged launches as one, so each block reads its
    scalar arguments from a table. Entry b of the table says where block b's row begins. The row has
    each of `numbers` in turn.

    Attributes:
        thread: Each thread's index in the launch. Surplus threads take the last index, so that
            their loads stay in bounds, and are not `active`.
        block: The index of the thread's block, on which a branch may depend.
        is_reproducible: Whether the compiler must round every step as it is written. Otherwise it
            fuses products into sums as it likes, and two kernels may differ in their last bits.
        numbers: The scalar parameters: their types, and how the host computes them.
        sizes: How the host computes each integer that depends on the launch's sizes alone: the
            parameters, and their sums and products.
        read, written: The pointers that the kernel loads from, and those that it stores to.
    """

    def __init__(self, label: str, precision: torch.dtype, wide: bool, is_tabled: bool) -> None:
        self._label, self.block_size, self.is_reproducible = label, switches().block_size, False
        self.precision, self.is_tabled = precision, is_tabled
        self.pointers: dict[str, torch.dtype] = {}
        self.numbers: dict[str, tuple[str, Formula]] = {}
        self.sizes: list[Formula] = []
        self.read: set[str] = set()
        self.written: set[str] = set()
        self._real = f"tl.{TYPE_NAMES[precision]}"
        self._index = "tl.int64" if wide else "tl.int32"
        self._casts = ["row = table + tl.load(table + tl.program_id(0))"] if is_tabled else []
        self._lines: list[tuple[int, str | Access | WeightedSum]] = []
        self._late_stores: list[Access] | None = None
        self._depth, self._prefix = 0, ""
        self._block_number = self.let(f"tl.program_id(0).to({self._index})")
        self._number_threads(self.integer("first_block") if is_tabled else 0)

    def _number_threads(self, first_block: Operand) -> None:
        threads = self.integer("threads")
        self.block = self._block_number - first_block
        number = self.let(f"{self.block} * {self.block_size} + tl.arange(0, {self.block_size})")
        self.active = number < threads
        self.thread = self.call("minimum", number, threads - 1)

    @contextlib.contextmanager
    def part(self, prefix: str) -> Iterator[None]:
        """Write a sub-kernel, which runs on the blocks from its `first_block` to its `end_block`.

        The names of the sub-kernel's parameters begin with the prefix.
        """
        self._prefix, block = prefix, self._block_number
        first = self.integer("first_block")
        with self.when((block >= first) & (block < self.integer("end_block"))):
            self._number_threads(first)
            yield
        self._prefix = ""

    def __len__(self) -> int:
        return len(self._lines)

    @functools.cached_property
    def name(self) -> str:
        """The name that profilers show. Its digest differs with the taps, border and types."""
        code = repr([self.signature, self.is_reproducible, self._casts, self._lines])
        return f"dtcwt_{self._label}_{hashlib.sha256(code.encode()).hexdigest()[:4]}"

    @property
    def signature(self) -> dict[str, str]:
        """Triton's type for each parameter: the pointers, then the numbers or their table."""
        found = {n: f"*{_SHORT_NAMES[TYPE_NAMES[dtype]]}" for n, dtype in self.pointers.items()}
        if self.is_tabled:
            return found | {"table": "*i64"}
        return found | {n: _SHORT_NAMES[kind[3:]] for n, (kind, _) in self.numbers.items()}

    def text(self, for_nvidia: bool) -> str:
        numbers = [f"{n}: {kind}" for n, (kind, _) in self.numbers.items()]
        parameters = [*self.pointers, *(["table"] if self.is_tabled else numbers)]
        body = [f"    {line}" for line in self._casts]
        for depth, line in self._lines:
            is_plain = isinstance(line, Access) and switches().plain_loads
            texts = [line] if isinstance(line, str) else line.text(for_nvidia and not is_plain)
            body += ["    " * (depth + 1) + text for text in texts]
        head = f"def {self.name}({', '.join(parameters)}):"
        return "\n".join(["import triton.language as tl", "", "", head, *body, ""])

    def pointer(self, name: str, dtype: torch.dtype | None = None) -> Value:
        pointer = Value(self, self._prefix + name)
        if self.is_tabled and pointer.name not in self.pointers:
            self._casts.append(f"{pointer} = {pointer} + {self.integer(f'{name}_offset')}")
        self.pointers[pointer.name] = dtype or self.precision
        return pointer

    def integer(self, name: str) -> Value:
        name = self._prefix + name
        formula = operator.itemgetter(name)
        if name not in self.numbers:
            self.sizes.append(formula)
        return self._number(name, self._index, formula)

    def real(self, name: str) -> Value:
        name = self._prefix + name
        return Value(self, self._number(name, self._real, operator.itemgetter(name)).name)

    def _number(self, name: str, kind: str, formula: Formula) -> Value:
        if name not in self.numbers:
            is_real = kind == self._real
            if self.is_tabled:
                given = f"tl.load(row + {len(self.numbers)})"
                bitcast = ".to(tl.float64, bitcast=True)" if is_real else ""
                cast = f"{given}{bitcast}.to({kind})"
            else:  # The interpreter ignores annotations.
                cast = f"tl.full((), {name}, {kind})" if is_real else f"{name}.to({kind})"
            self.numbers[name] = kind, formula
            self._casts.append(f"{name}_ = {cast}")
        return Value(self, f"{name}_", formula)

    def quotient(self, number: Value, size: Value) -> Value:
        """Return `number // size`, for a number that is not negative.

        A GPU has no instruction that divides integers, so this multiplies by a reciprocal from the
        host (Granlund and Montgomery, "Division by invariant integers using multiplication").
        """
        if (formula := size.formula) is None or self._index == "tl.int64":
            return number // size

        def shift(arguments: Mapping[str, Any]) -> int:
            return 31 + (formula(arguments) - 1).bit_length()

        def low_bits(arguments: Mapping[str, Any]) -> int:
            """Return the reciprocal less its top bit, which is always 1 and overflows an int32."""
            return -(-(1 << shift(arguments)) // formula(arguments)) - 2**31

        factor = self._number(f"{size}reciprocal", self._index, low_bits)
        bits = self._number(f"{size}shift", self._index, shift)
        unsigned = ".to(tl.uint32).to(tl.uint64)"
        product = f"{number}{unsigned} * ({factor}{unsigned} | {2**31})"
        return self.let(f"({product} >> {bits}{unsigned}).to(tl.int32)")

    def line(self, text: str | Access | WeightedSum) -> None:
        self._lines.append((self._depth, text))

    def let(self, expression: str) -> Value:
        """Add a line that assigns an expression to a new variable, and return the variable."""
        value = Value(self, f"v{len(self._lines)}")
        self.line(f"{value} = {expression}")
        return value

    def call(self, function: str, *arguments: Operand) -> Value:
        return self.let(f"tl.{function}({', '.join(map(str, arguments))})")

    def where(self, condition: Value, if_true: Operand, if_false: Operand) -> Value:
        return self.call("where", condition, if_true, if_false)

    def pick(self, turn: Value, numbers: Sequence[float]) -> Value:
        """Return `numbers[turn]`, where `turn` is a loop's counter."""
        picked = self.let(f"tl.full((), {numbers[0]!r}, {self._real})")
        for j, number in enumerate(numbers[1:], start=1):
            option = self.let(f"tl.full((), {number!r}, {self._real})")
            picked = self.where(turn.equals(j), option, picked)
        return picked

    def shuffled(self, value: Value, lane: Value, group: int = WARP) -> Value:
        """Return `value` as held by thread `lane` of this thread's group of `group` threads.

        Within a warp this is one instruction. A larger group goes through shared memory.
        """
        rows = f"({self.block_size // group}, {group})"
        parts = f"tl.reshape({value}, {rows}), tl.reshape({lane}.to(tl.int32), {rows})"
        return self.let(f"tl.reshape(tl.gather({parts}, 1), ({self.block_size},))")

    def warp_sum(self, value: Value) -> Value:
        """Give each thread the sum over its warp, added in a fixed order."""
        rows = f"({self.block_size // WARP}, {WARP})"
        sums = f"tl.sum(tl.reshape({value}, {rows}), 1, keep_dims=True)"
        return self.let(f"tl.reshape(tl.broadcast_to({sums}, {rows}), ({self.block_size},))")

    def block_maximum(self, count: Value) -> Value:
        """Return the block's largest count, to bound a loop. Counts must be below 2^24."""
        return self.let(f"tl.max({count}.to(tl.float32), 0).to({self._index})")

    def clamp(self, value: Value, least: Operand, most: Operand) -> Value:
        return self.call("minimum", self.call("maximum", value, least), most)

    def as_real(self, integer: Value) -> Value:
        return self.let(f"{integer}.to({self._real})")

    def as_integer(self, real: Value) -> Value:
        return self.let(f"{real}.to({self._index})")

    def variable(self) -> Value:
        """Return a real variable that starts at 0, and that a loop may `set`."""
        return self.let(f"tl.full(({self.block_size},), 0, {self._real})")

    def pair(self) -> Pair:
        """Return two variables that start at 0, such as the parts of a complex sum."""
        return self.variable(), self.variable()

    def copy(self, value: Value) -> Value:
        """Return a variable that starts at this value, and that may be `set`."""
        return self.let(f"{value}")

    def weighted_sum(self, terms: Iterable[tuple[Value, Operand]]) -> Value:
        """Sum (value, weight) terms by explicit multiply-adds, so all kernels round alike."""
        named = [(v.name, w.name if isinstance(w, Value) else float(w)) for v, w in terms]
        total = Value(self, f"v{len(self._lines)}")
        self.line(WeightedSum(total.name, named, self.precision))
        return total

    @contextlib.contextmanager
    def loop(self, count: "Value | int") -> Iterator[Value]:
        """Write a run-time loop, and yield its counter. All threads loop equally often."""
        turn = Value(self, f"i{len(self._lines)}")
        with self._block(f"for {turn} in range({count}):"):
            yield turn

    def when(self, condition: Value) -> contextlib.AbstractContextManager[None]:
        """Write a branch, which all threads of a block must take, or none."""
        return self._block(f"if {condition}:")

    def otherwise(self) -> contextlib.AbstractContextManager[None]:
        return self._block("else:")

    @contextlib.contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self.line(head)
        self._depth += 1
        yield
        self._depth -= 1

    @contextlib.contextmanager
    def stores_last(self) -> Iterator[None]:
        """Defer the stores written within the `with` block to its end.

        A compiler may not start a load ahead of a store, which might be to the same address, so
        each load would otherwise wait for memory by itself.
        """
        self._late_stores = []
        yield
        stores, self._late_stores = self._late_stores, None
        for store in stores:
            self.line(store)

    def load(self, pointer: Value, offset: Value | int, mask: Value | None = None) -> Value:
        """Load a value in the kernel's precision, or 0 where the mask is false."""
        return self._load(pointer, offset, mask, 1)[0]

    def load_pair(self, pointer: Value, index: Value, mask: Value | None = None) -> Pair:
        """Load elements 2 * index and 2 * index + 1. In float32 that is one 8-byte access."""
        if self.pointers[pointer.name] == torch.float32:
            return self._load(pointer, index, mask, 2)
        offset = 2 * index
        return self.load(pointer, offset, mask), self.load(pointer, offset + 1, mask)

    def _load(self, pointer: Value, index: Value | int, mask: Value | None, count: int) -> Pair:
        self.read.add(pointer.name)
        dtype = self.pointers[pointer.name]
        names = [f"v{len(self._lines)}_{j}" for j in range(count)]
        self.line(
            Access(
                False, names, dtype, pointer.name, str(index), None if mask is None else mask.name
            )
        )
        if dtype == self.precision:
            return [Value(self, name) for name in names]
        return [self.let(f"{name}.to({self._real})") for name in names]

    def load_integer(self, pointer: Value, offset: Value) -> Value:
        self.read.add(pointer.name)
        return self.let(f"tl.load({pointer} + {offset}).to({self._index})")

    def store(self, pointer: Value, offset: Value, value: Value, mask: Value) -> None:
        self._store(pointer, offset, [value], mask)

    def store_pair(self, pointer: Value, index: Value, pair: Pair, mask: Value) -> None:
        if self.precision == torch.float32:
            self._store(pointer, index, pair, mask)
        else:
            self.store(pointer, offset := 2 * index, pair[0], mask)
            self.store(pointer, offset + 1, pair[1], mask)

    def _store(self, pointer: Value, index: Value, values: Pair, mask: Value) -> None:
        assert self.pointers[pointer.name] == self.precision
        self.written.add(pointer.name)
        names = [value.name for value in values]
        access = Access(True, names, self.precision, pointer.name, index.name, mask.name)
        (self.line if self._late_stores is None else self._late_stores.append)(access)


def unravel_index(number: Value, *sizes: Value) -> list[Value]:
    """Unravel a flat index into an index along each axis of an array of shape (any, *sizes)."""
    found = []
    for size in reversed(sizes):
        quotient = number.source.quotient(number, size)
        found.append(number - quotient * size)
        number = quotient
    return [number, *reversed(found)]


def and_masks(a: Value | None, b: Value | None) -> Value | None:
    """Return the logical and of two masks, where None is always true."""
    return b if a is None else a if b is None else a & b


def product(a: Pair, b: Pair) -> Pair:
    """Multiply two complex numbers."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def conjugate_product(a: Pair, b: Pair) -> Pair:
    """Multiply a by the conjugate of b."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


def add_product(total: Pair, a: Pair, b: Pair, conjugates: bool = False) -> None:
    """Add a times b, or a times b's conjugate, to the total, in four multiply-adds."""
    (re, im), (other, negated) = total, (-b[1], b[1]) if conjugates else (b[1], -b[1])
    re.set(re.source.weighted_sum([(re, 1), (a[0], b[0]), (a[1], negated)]))
    im.set(im.source.weighted_sum([(im, 1), (a[1], b[0]), (a[0], other)]))


def dot(a: Pair, b: Pair) -> Value:
    terms = [x * y for x, y in zip(a, b, strict=True)]
    return sum(terms[1:], terms[0])


def add_to(totals: Pair, values: Pair) -> None:
    for total, value in zip(totals, values, strict=True):
        total.set(total.source.weighted_sum([(total, 1), (value, 1)]))
