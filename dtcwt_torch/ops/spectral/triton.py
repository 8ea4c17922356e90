"""The pass that filters and folds spectra, and its adjoint."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.triton.program import Buffer, Program, bound
from ...backends.triton.self_check import Target, exact, exact_gradients
from ...backends.triton.source import (
    Pair,
    Source,
    Value,
    add_to,
    conjugate_product,
    digits,
    product,
)
from . import folding
from .folds import Fold

# A coarse level has few frequencies and many aliases, which several threads then share.
_MOST_ALIASES_FOR_A_THREAD = 64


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
    choices: tuple[tuple[int, int], ...]
    size: Shape


@dataclass(frozen=True)
class _Folding:
    choices: tuple[tuple[int, int], ...]
    adjoint: bool

    def write(self, k: Source) -> None:
        (self._unfold if self.adjoint else self._fold)(k)

    def _fold(self, k: Source) -> None:
        height, width, rows, columns = map(k.integer, ("height", "width", "rows", "columns"))
        turns, shares, kept = k.integer("turns"), k.integer("shares"), width // 2 + 1
        plane, share, row, column = digits(k.thread, shares, rows, columns)
        totals = [(k.variable(), k.variable()) for _ in self.choices]
        with k.loop(turns) as turn:
            down, across = digits(share * turns + turn, width // columns)
            y, x = down * rows + row, across * columns + column
            # The half that is not kept is the conjugate of the other, reflected.
            is_kept = x < kept
            line = plane * height + k.where(is_kept, y, _reflected(k, y, height))
            re, im = k.load_pair(k.pointer("half"), line * kept + k.where(is_kept, x, width - x))
            value = (re, k.where(is_kept, im, -im))
            for total, (down_h, across_h) in zip(totals, self._responses(k, y, x), strict=True):
                add_to(total, product(product(value, across_h), down_h))
        for band, total in enumerate(totals):
            line = ((plane * shares + share) * len(totals) + band) * rows + row
            k.store_pair(k.pointer("spectra"), line * columns + column, total, k.active)

    def _unfold(self, k: Source) -> None:
        """Adds the Hermitian part of the bands' spectrum to `half`, or stores it unless `adds`."""
        height, width, rows, columns = map(k.integer, ("height", "width", "rows", "columns"))
        plane, y, x = digits(k.thread, height, width // 2 + 1)

        def spectrum_at(y: Value, x: Value) -> Pair:
            total, row, column = (k.variable(), k.variable()), y % rows, x % columns
            for band, (down_h, across_h) in enumerate(self._responses(k, y, x)):
                line = (plane * len(self.choices) + band) * rows + row
                value = k.load_pair(k.pointer("spectra"), line * columns + column)
                add_to(total, conjugate_product(conjugate_product(value, across_h), down_h))
            return total

        own = spectrum_at(y, x)
        other = spectrum_at(_reflected(k, y, height), _reflected(k, x, width))
        re, im = k.load_pair(k.pointer("half"), k.thread, k.active & (k.integer("adds") > 0))
        total = (re + (own[0] + other[0]) * 0.5, im + (own[1] - other[1]) * 0.5)
        k.store_pair(k.pointer("half"), k.thread, total, k.active)

    def _responses(self, k: Source, y: Value, x: Value) -> list[tuple[Pair, Pair]]:
        """Each band's, down and across."""

        def loaded(name: str, length: str, frequency: Value, used: set[int]) -> dict[int, Pair]:
            return {
                which: k.load_pair(k.pointer(name), k.integer(length) * which + frequency)
                for which in sorted(used)
            }

        down = loaded("down", "height", y, {i for i, _ in self.choices})
        across = loaded("across", "width", x, {j for _, j in self.choices})
        return [(down[i], across[j]) for i, j in self.choices]

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        x, counts = target.noise(3, 48, 80), [1 + max(c) for c in zip(*self.choices, strict=True)]
        down, across = target.noise(counts[0], 48, 2), target.noise(counts[1], 80, 2)
        sizes = (24, 40), (3, 5)
        folds = [Fold(down, across, self.choices, size) for size in sizes]
        by_band = [
            torch.view_as_complex(exact(h))[list(chosen)]
            for h, chosen in zip((down, across), zip(*self.choices, strict=True), strict=True)
        ]

        def reference(x: Tensor) -> list[Tensor]:
            whole = torch.einsum("by,bx,pyx->pbyx", *by_band, torch.fft.fft2(x, norm="ortho"))
            aliases = [whole.reshape(3, -1, 48 // m, m, 80 // n, n) for m, n in sizes]
            return [torch.view_as_real(each.sum((2, 4))) for each in aliases]

        expected = reference(exact(x))
        if not self.adjoint:
            half = torch.view_as_real(torch.fft.rfft2(exact(x), norm="ortho"))
            return _fold(target, half.to(x), folds, (48, 80)), expected
        given = [target.noise(*spectra.shape) for spectra in expected]
        (gradient,) = exact_gradients(reference, [x], given)
        half = torch.view_as_real(torch.fft.rfft2(gradient, norm="ortho"))
        return [_unfold(target, given, folds, (48, 80))], [half]


def _reflected(k: Source, frequency: Value, length: Value) -> Value:
    return k.where(frequency > 0, length - frequency, 0)


@bound
def _program(
    program: Program, planes: int, size: Shape, forms: tuple[_FoldShapes, ...], adjoint: bool
) -> list[Buffer]:
    """It is given the spectra that it reads, and then each fold's responses."""
    height, width = (1, *size)[-2:]
    half_shape = (planes, height, width // 2 + 1, 2)
    half = program.new(*half_shape) if adjoint else program.given(half_shape)
    shapes = [(len(form.choices), *(1, *form.size)[-2:], 2) for form in forms]
    results = [program.given((planes, *shape)) for shape in shapes if adjoint]
    for number, (form, shape) in enumerate(zip(forms, shapes, strict=True)):
        kernel, (_, rows, columns, _) = _Folding(form.choices, adjoint), shape
        aliases = height // rows * (width // columns)
        turns = math.gcd(aliases, _MOST_ALIASES_FOR_A_THREAD)
        shares = aliases // turns
        if not adjoint:
            results.append(program.new(planes, *[shares] * (shares > 1), *shape))
        program.launch(
            kernel,
            kernel,
            math.prod(half.shape[:-1]) if adjoint else planes * shares * rows * columns,
            half=half,
            spectra=results[number],
            down=program.given(form.down),
            across=program.given(form.across),
            height=height,
            width=width,
            rows=rows,
            columns=columns,
            turns=turns,
            shares=shares,
            adds=number,
        )
    return [half] if adjoint else results
