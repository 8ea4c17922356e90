"""The Triton kernels that filter and fold spectra, and their adjoint."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.triton.arrays import Buffer
from ...backends.triton.program import Program, bound
from ...backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ...backends.triton.source import Pair, Source, Value, add_product, add_to, unravel_index
from . import folding
from .folds import Fold

# A coarse level has few frequencies and many aliases, which several threads then share.
_MOST_ALIASES_FOR_A_THREAD = 64
# Up to this many aliases are loaded at once, and wait for memory together.
_MOST_UNROLLED = 4
# Folds in one launch, by the number of axes. A longer kernel would take much longer to compile.
_MOST_FOLDS_TO_UNFOLD = {1: 8, 2: 4}

Choices = tuple[tuple[int, int], ...]


def analyse(target: Target, x: Tensor, *settings: Any) -> list[Tensor]:
    return folding.analyse(functools.partial(_fold, target), x, *settings)


def synthesise(target: Target, outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    return folding.synthesise(functools.partial(_unfold, target), outputs, size, *settings)


def _fold(target: Target, half: Tensor, folds: Sequence[Fold], size: Shape) -> list[Tensor]:
    spectra = _run(target, [half], folds, size, adjoint=False)
    return [shares.sum(1) if shares.ndim > 5 else shares for shares in spectra]


def _unfold(
    target: Target, spectra: Sequence[Tensor], folds: Sequence[Fold], size: Shape
) -> Tensor:
    return _run(target, spectra, folds, size, adjoint=True)[0]


def _run(
    target: Target, spectra: Sequence[Tensor], folds: Sequence[Fold], size: Shape, adjoint: bool
) -> list[Tensor]:
    forms = tuple([_FoldShapes(f.down.shape, f.across.shape, f.choices, f.size) for f in folds])
    run = _program(target, len(spectra[0]), size, forms, adjoint)
    return run(*spectra, *[h for fold in folds for h in (fold.down, fold.across)])


class _FoldShapes(NamedTuple):
    """A `Fold` without its values."""

    down: Shape
    across: Shape
    choices: Choices
    size: Shape


@dataclass(frozen=True)
class _Folding:
    """The kernel that filters and folds. A thread makes one frequency of every band of a fold.

    Bands with the same response across the plane share their sums along it.
    """

    choices: Choices
    unrolled: int

    @property
    def name(self) -> str:
        return "spectral_analysis"

    def write(self, k: Source) -> None:
        height, width, rows, columns = map(k.integer, ("height", "width", "rows", "columns"))
        shares = [k.integer(f"shares_{name}") for name in ("down", "across")]
        turns = [k.integer(f"turns_{name}") for name in ("down", "across")]
        part, row, column = unravel_index(k.thread, rows, columns)
        plane, *share = unravel_index(part, *shares)
        kept, totals = width // 2 + 1, [k.pair() for _ in self.choices]
        with k.loop(turns[0]) as turn:
            y = (share[0] * turns[0] + turn) * rows + row
            lines = [(plane * height + own) * kept for own in (y, _reflected(k, y, height))]
            down = _responses(k, "down", y, self.choices)
            sums = {j: k.pair() for _, j in self.choices}
            with k.loop(turns[1]) as turn:
                first = (share[1] * turns[1] + turn) * self.unrolled * columns + column
                for x in [first + columns * alias for alias in range(self.unrolled)]:
                    # The half that is not kept is the conjugate of the other, reflected.
                    place = k.where(x < kept, lines[0] + x, lines[1] + width - x)
                    re, im = k.load_pair(k.pointer("half"), place)
                    value = (re, k.where(x < kept, im, -im))
                    for j, response in _responses(k, "across", x, self.choices).items():
                        add_product(sums[j], value, response)
            for total, (i, j) in zip(totals, self.choices, strict=True):
                add_product(total, sums[j], down[i])
        for band, total in enumerate(totals):
            line = (part * len(totals) + band) * rows + row
            k.store_pair(k.pointer("spectra"), line * columns + column, total, k.active)


@dataclass(frozen=True)
class _Unfolding:
    """The adjoint of `_Folding`: it stores or adds the Hermitian part of some folds' spectrum.

    Frequencies half a spectrum apart are aliases in every band, so one thread makes them all.
    """

    axes: int
    folds: tuple[Choices, ...]
    adds: bool

    @property
    def name(self) -> str:
        return "spectral_synthesis"

    def write(self, k: Source) -> None:
        height, width = k.integer("height"), k.integer("width")
        plane, y, x = unravel_index(k.thread, (height + 1) // 2, width // 4 + 1)
        ys, xs = [y, y + height // 2][: self.axes], [x, x + width // 2]
        totals = [[k.pair() for _ in xs] for _ in ys]
        with k.loop(2) as side:
            is_own = side.equals(0)
            own_ys = [k.where(is_own, f, _reflected(k, f, height)) for f in ys]
            own_xs = [k.where(is_own, f, _reflected(k, f, width)) for f in xs]
            found = [[k.pair() for _ in xs] for _ in ys]
            for number, choices in enumerate(self.folds):
                self._add_fold(k, number, choices, plane, own_ys, own_xs, found)
            for total, (re, im) in zip(chain(*totals), chain(*found), strict=True):
                add_to(total, (re * 0.5, im * k.where(is_own, 0.5, -0.5)))
        half, kept, other = k.pointer("half"), width // 2 + 1, width // 2 - x
        with k.stores_last():
            for f, (low, (re, im)) in zip(ys, totals, strict=True):
                # The higher frequency across is kept as its conjugate, reflected.
                places = (
                    (f, x, low, k.active),
                    (_reflected(k, f, height), other, (re, k.copy(-im)), k.active & (x < other)),
                )
                for row, column, value, mask in places:
                    place = (plane * height + row) * kept + column
                    if self.adds:
                        add_to(value, k.load_pair(half, place, mask))
                    k.store_pair(half, place, value, mask)

    @staticmethod
    def _add_fold(
        k: Source,
        number: int,
        choices: Choices,
        plane: Value,
        ys: list[Value],
        xs: list[Value],
        totals: list[list[Pair]],
    ) -> None:
        rows, columns = k.integer(f"rows{number}"), k.integer(f"columns{number}")
        position = unravel_index(ys[0], rows)[1] * columns + unravel_index(xs[0], columns)[1]
        area = rows * columns
        first, spectra = plane * len(choices) * area + position, k.pointer(f"spectra{number}")
        values = [k.load_pair(spectra, first + area * band) for band in range(len(choices))]
        across = [_responses(k, "across", x, choices, number) for x in xs]
        for y, line in zip(ys, totals, strict=True):
            down = _responses(k, "down", y, choices, number)
            sums = {j: k.pair() for _, j in choices}
            for value, (i, j) in zip(values, choices, strict=True):
                add_product(sums[j], value, down[i], conjugates=True)
            for total, responses in zip(line, across, strict=True):
                for j, response in responses.items():
                    add_product(total, sums[j], response, conjugates=True)


def _responses(
    k: Source, axis: str, frequency: Value, choices: Choices, fold: int | str = ""
) -> dict[int, Pair]:
    """Load, at one frequency, each response along an axis that any band uses."""
    length, pointer = k.integer("height" if axis == "down" else "width"), k.pointer(f"{axis}{fold}")
    used = sorted({choice[axis == "across"] for choice in choices})
    return {which: k.load_pair(pointer, length * which + frequency) for which in used}


def _reflected(k: Source, frequency: Value, length: Value) -> Value:
    return k.where(frequency > 0, length - frequency, 0)


@dataclass(frozen=True)
class _Trial:
    """The self-check of these kernels. `folds` has each fold's choices and stride."""

    axes: int
    folds: tuple[tuple[Choices, int], ...]
    adjoint: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        size = (48, 80) if self.axes == 2 else (1280,)
        x, folds = target.noise(3, *(1, *size)[-2:]), []
        for choices, stride in self.folds:
            counts = [1 + max(each) for each in zip(*choices, strict=True)]
            down, across = [target.noise(c, n, 2) for c, n in zip(counts, x.shape[1:], strict=True)]
            folds.append(Fold(down, across, choices, tuple([n // stride for n in size])))

        def reference(x: Tensor) -> list[Tensor]:
            return [_by_einsum(torch.fft.fft2(x), fold) for fold in folds]

        expected = reference(as_cpu_float64(x))
        if not self.adjoint:
            half = torch.view_as_real(torch.fft.rfft2(as_cpu_float64(x)))
            return _fold(target, half.to(x), folds, size), expected
        given = [target.noise(*spectra.shape) for spectra in expected]
        (gradient,) = exact_gradients(reference, [x], given)
        half = torch.view_as_real(torch.fft.rfft2(gradient, norm="forward"))
        return [_unfold(target, given, folds, size)], [half]


def _by_einsum(spectrum: Tensor, fold: Fold) -> Tensor:
    planes, bands, rows, columns, _ = fold.shape(len(spectrum))
    chosen = zip((fold.down, fold.across), zip(*fold.choices, strict=True), strict=True)
    responses = [torch.view_as_complex(as_cpu_float64(h))[list(each)] for h, each in chosen]
    whole = torch.einsum("by,bx,pyx->pbyx", *responses, spectrum)
    aliases = whole.reshape(planes, bands, -1, rows, whole.shape[-1] // columns, columns)
    return torch.view_as_real(aliases.sum((2, 4)))


@bound
def _program(
    program: Program, planes: int, size: Shape, forms: tuple[_FoldShapes, ...], adjoint: bool
) -> list[Buffer]:
    """Record the folding or its adjoint. Its inputs are spectra, and then each fold's responses."""
    axes, (height, width) = len(size), (1, *size)[-2:]
    half_shape = (planes, height, width // 2 + 1, 2)
    half = program.new(*half_shape) if adjoint else program.given(half_shape)
    shapes = [(len(form.choices), *(1, *form.size)[-2:], 2) for form in forms]
    spectra = [program.given((planes, *shape)) for shape in shapes if adjoint]
    folds: list[dict[str, Any]] = [
        {"down": program.given(form.down), "across": program.given(form.across)}
        | {"rows": rows, "columns": columns}
        for form, (_, rows, columns, _) in zip(forms, shapes, strict=True)
    ]
    common = {"half": half, "height": height, "width": width}
    # Beyond 16, a stride would pick the same kernel, and would not divide the trial's size.
    strides = [(form.choices, min(width // form.size[-1], 16)) for form in forms]
    trial = _Trial(axes, tuple(strides), adjoint)
    if adjoint:
        for first in range(0, len(forms), count := _MOST_FOLDS_TO_UNFOLD[axes]):
            kernel = _Unfolding(
                axes, tuple([f.choices for f in forms[first : first + count]]), first > 0
            )
            arguments = {
                f"{name}{j}": value
                for j, (fold, own) in enumerate(zip(folds[first:], spectra[first:], strict=True))
                for name, value in (fold | {"spectra": own}).items()
            }
            threads = planes * ((height + 1) // 2) * (width // 4 + 1)
            program.launch(kernel, trial, threads, **common, **arguments)
        return [half]
    parts = []
    for form, fold, shape in zip(forms, folds, shapes, strict=True):
        down, across = height // fold["rows"], width // fold["columns"]
        own_across = math.gcd(across, _MOST_ALIASES_FOR_A_THREAD)
        own_down = math.gcd(down, _MOST_ALIASES_FOR_A_THREAD // own_across)
        writer = _Folding(form.choices, math.gcd(own_across, _MOST_UNROLLED))
        fold |= {"turns_down": own_down, "turns_across": own_across // writer.unrolled}
        fold |= {"shares_down": down // own_down, "shares_across": across // own_across}
        shares = fold["shares_down"] * fold["shares_across"]
        spectra.append(program.new(planes, *([shares] if shares > 1 else []), *shape))
        threads = planes * shares * fold["rows"] * fold["columns"]
        parts.append((writer, threads, common | fold | {"spectra": spectra[-1]}))
    # The threads of a coarse level take longest, so they start first.
    program.launch_side_by_side(parts[::-1], trial)
    return spectra
