"""The statements that make up most of a kernel, in Triton's language and, for NVIDIA, in PTX.

Triton would generate the same instructions. Writing the PTX directly avoids two of its steps:

- For each `tl.load` and `tl.store` Triton looks for a layout that coalesces the access, in a time
  that grows with the square of the kernel's length. That is nine tenths of the time to compile a
  long kernel, and finds nothing here, where each thread has one value.
- LLVM packs parallel sums into vectors, which these GPUs lack, and on some sums kills the process.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import torch

# For each dtype: its Triton name, then its PTX name, register constraint and literal zero.
_TYPES = {
    torch.float32: ("tl.float32", "f32", "f", "0f00000000"),
    torch.float64: ("tl.float64", "f64", "d", "0d0000000000000000"),
}


class Access(NamedTuple):
    """A load or store of one value, or of two float32 that are 8-byte aligned and move as one.

    Attributes:
        names: The variables to load into, or to store.
        place: The offset from the pointer, counted in values or in pairs of them.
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
        cast = ".to(tl.pointer_type(tl.uint64))" if len(self.names) > 1 else ""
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
        # Triton wants a result even from a store, so a store declares one and never sets it.
        first = int(self.is_store)
        slots = [f"${first + j}" for j in range(count)]
        values = slots[0] if count == 1 else f"{{{', '.join(slots)}}}"
        place, kind = f"[${first + count}]", f"global{'.v2' if count > 1 else ''}.{kind}"
        guard = "" if self.mask is None else f"@${first + count + 1} "
        arguments = [f"({self._address}).to(tl.int64)", *([self.mask] if guard else [])]
        constraints = ["l", "b"] if guard else ["l"]
        if self.is_store:
            code, results, dtypes = f"{guard}st.{kind} {place}, {values};", "", "tl.int32"
            arguments = [*self.names, *arguments]
            constraints = ["=r", *[register] * count, *constraints]
        else:
            zeros = "".join(f"mov.{kind[-3:]} {name}, {zero}; " for name in slots) if guard else ""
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
