"""The statements that make up most of a kernel, in Triton's language and, for NVIDIA, in PTX.

Triton ends by writing the same instructions as these. They are written out to pass two steps by:

- For each `tl.load` and `tl.store` it looks for a layout that coalesces it, in a time that grows
  with the square of the kernel's length. That is nine tenths of the time to compile a long kernel,
  and finds nothing here, where each thread has one value.
- LLVM packs parallel sums into vectors, which these GPUs lack, and on some sums ends the process.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import torch

# For each dtype: its name in Triton, and in PTX its name, a register for it, and its zero.
_TYPES = {
    torch.float32: ("tl.float32", "f32", "f", "0f00000000"),
    torch.float64: ("tl.float64", "f64", "d", "0d0000000000000000"),
}


class Access(NamedTuple):
    """Of one value, or of two float32 that lie on a multiple of 8 bytes and are moved as one.

    Attributes:
        names: Of the variables that it sets, or that it stores.
        place: Counts values, or pairs of them.
        mask: Where it is false, nothing is stored, and 0 is loaded.
    """

    is_store: bool
    names: Sequence[str]
    dtype: torch.dtype
    pointer: str
    place: str
    mask: str | None

    def text(self, for_nvidia: bool) -> list[str]:
        return self._in_ptx() if for_nvidia and self.dtype in _TYPES else self._in_triton()

    @property
    def _address(self) -> str:
        cast = ".to(tl.pointer_type(tl.uint64))" * (len(self.names) > 1)
        return f"{self.pointer}{cast} + {self.place}"

    def _in_triton(self) -> list[str]:
        low, *others = self.names
        if self.is_store:
            bits = [f"{name}.to(tl.uint32, bitcast=True).to(tl.uint64)" for name in self.names]
            value = f"{bits[0]} | {bits[1]} << 32" if others else low
            return [f"tl.store({self._address}, {value}, {self.mask})"]
        masked = "" if self.mask is None else f", {self.mask}, {0 if others else 0.0}"
        lines = [f"{low} = tl.load({self._address}{masked})"]
        for name, half in [(others[0], f"({low} >> 32)"), (low, low)] if others else []:
            lines.append(f"{name} = {half}.to(tl.uint32).to(tl.float32, bitcast=True)")
        return lines

    def _in_ptx(self) -> list[str]:
        (dtype, kind, register, zero), count = _TYPES[self.dtype], len(self.names)
        # Triton wants a result even from a store, so that has one which it never sets.
        first = int(self.is_store)
        own = [f"${first + j}" for j in range(count)]
        values = own[0] if count == 1 else f"{{{', '.join(own)}}}"
        place, kind = f"[${first + count}]", f"global{'.v2' * (count > 1)}.{kind}"
        guard = "" if self.mask is None else f"@${first + count + 1} "
        arguments = [f"({self._address}).to(tl.int64)", *[self.mask] * bool(guard)]
        constraints = ["l", *["b"] * bool(guard)]
        if self.is_store:
            code, results, dtypes = f"{guard}st.{kind} {place}, {values};", "", "tl.int32"
            arguments = [*self.names, *arguments]
            constraints = ["=r", *[register] * count, *constraints]
        else:
            zeros = "".join(f"mov.{kind[-3:]} {name}, {zero}; " for name in own) * bool(guard)
            code = f"{zeros}{guard}ld.{kind} {values}, {place};"
            results = f"{', '.join(self.names)} = "
            dtypes = dtype if count == 1 else f"({dtype}, {dtype})"
            constraints = [*[f"=&{register}"] * count, *constraints]
        given = f"{code!r}, {','.join(constraints)!r}, [{', '.join(map(str, arguments))}]"
        return [f"{results}tl.inline_asm_elementwise({given}, {dtypes}, False, 1)"]


class WeightedSum(NamedTuple):
    """A chain of multiply-adds, each rounded once. A weight is a number, or a variable's name."""

    name: str
    terms: Sequence[tuple[str, float | str]]
    dtype: torch.dtype

    def text(self, for_nvidia: bool) -> list[str]:
        return self._in_ptx() if for_nvidia else self._in_triton()

    def _in_triton(self) -> list[str]:
        (value, weight), *others = self.terms
        lines = [f"{self.name} = {value} * {weight}"]
        for value, weight in others:
            # As an argument of a function, a bare number would be rounded to float32.
            full = (
                weight
                if isinstance(weight, str)
                else f"tl.full((), {weight}, {_TYPES[self.dtype][0]})"
            )
            lines.append(f"{self.name} = tl.fma({value}, {full}, {self.name})")
        return lines

    def _in_ptx(self) -> list[str]:
        dtype, kind, register, zero = _TYPES[self.dtype]
        names = list(dict.fromkeys(n for term in self.terms for n in term if isinstance(n, str)))

        def operand(factor: float | str) -> str:
            if isinstance(factor, str):
                return f"${1 + names.index(factor)}"
            return zero[:2] + struct.pack(f">{register}", factor).hex().upper()

        (value, weight), *others = self.terms
        total, steps = operand(value), []
        if weight != 1 or not others:
            total, steps = "$0", [f"mul.rn.{kind} $0, {total}, {operand(weight)};"]
        for value, weight in others:
            steps.append(f"fma.rn.{kind} $0, {operand(value)}, {operand(weight)}, {total};")
            total = "$0"
        code = " ".join(steps)
        given = f"{code!r}, '=&{register}{f',{register}' * len(names)}', [{', '.join(names)}]"
        return [f"{self.name} = tl.inline_asm_elementwise({given}, {dtype}, True, 1)"]
