"""The Triton kernels that pick each band's frequencies, and their adjoint. Each is one launch."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Source, Value, add_product, add_to, product, unravel_index
from ....backends.triton.switches import switches
from . import fft_driver
from .fft_driver import Group


def analyse(
    target: Target, x: Tensor, levels: int, per_octave: int, wanted: tuple[bool, ...]
) -> list[Tensor]:
    pick = functools.partial(_pick, target)
    return fft_driver.analyse(pick, x.to(target.precision), levels, per_octave, wanted)


def synthesise(
    target: Target,
    outputs: Sequence[Tensor],
    size: Shape,
    levels: int,
    per_octave: int,
    wanted: tuple[bool, ...],
) -> Tensor:
    place = functools.partial(_place, target)
    return fft_driver.synthesise(place, outputs, size[0], levels, per_octave, wanted)


def _pick(target: Target, half: Tensor, groups: Sequence[Group], total: int) -> list[Tensor]:
    shapes = tuple([group.weights.shape for group in groups])
    return _program(target, len(half), total, shapes, False)(half, *[t for g in groups for t in g])


def _place(
    target: Target, spectra: Sequence[Tensor], groups: Sequence[Group], total: int
) -> Tensor:
    run = _program(target, len(spectra[0]), total, tuple([g.weights.shape for g in groups]), True)
    return run(*spectra, *[t for group in groups for t in group])[0]


def _start(k: Source, band: Value, group: int | str = "") -> Value:
    return k.load_integer(k.pointer(f"starts{group}", torch.float64), band)


@dataclass(frozen=True)
class _Picking:
    """The kernel that picks and weights frequencies. A thread takes one frequency of one band."""

    @property
    def name(self) -> str:
        return "octaves_analysis"

    def write(self, k: Source) -> None:
        total, count = k.integer("total"), k.integer("count")
        plane, band, i = unravel_index(k.thread, k.integer("bands"), count)
        frequency, kept = _start(k, band) + i, total // 2 + 1
        frequency = k.where(frequency < total, frequency, frequency - total)
        # The half that is not kept is the conjugate of the other, reflected.
        place = plane * kept + k.where(frequency < kept, frequency, total - frequency)
        re, im = k.load_pair(k.pointer("half"), place)
        weight = k.load_pair(k.pointer("weights"), band * count + i)
        value = product((re, k.where(frequency < kept, im, -im)), weight)
        k.store_pair(k.pointer("spectra"), k.thread, value, k.active)


@dataclass(frozen=True)
class _Placing:
    """The adjoint of `_Picking`. A thread takes one frequency of the real FFT.

    It sums that frequency and its reflection over the bands. It skips the bands that have none of
    its block's frequencies, which is most of them.
    """

    groups: int

    @property
    def name(self) -> str:
        return "octaves_synthesis"

    def write(self, k: Source) -> None:
        total, block = k.integer("total"), k.block_size
        # A block has one plane's frequencies, so that they are few and in order.
        plane, first = unravel_index(k.block, k.integer("blocks"))
        first, kept, result = first * block, total // 2 + 1, k.pair()
        own = first + (k.thread & (block - 1))
        with k.loop(2) as side:
            is_own, found = side.equals(0), k.pair()
            frequency = k.where(is_own, own, total - own)
            least = k.where(is_own, first, total - first - (block - 1))
            for j in range(self.groups):
                bands, count = k.integer(f"bands{j}"), k.integer(f"count{j}")
                with k.loop(bands) as band:
                    start = _start(k, band, j)
                    last = _wrapped(k, least + (block - 1) - start, total)
                    with k.when(last < count + (block - 1)):
                        i = _wrapped(k, frequency - start, total)
                        place, mask = band * count + i, (i < count) & (own < kept)
                        value = k.load_pair(
                            k.pointer(f"spectra{j}"), plane * bands * count + place, mask
                        )
                        weight = k.load_pair(k.pointer(f"weights{j}"), place, mask)
                        add_product(found, value, weight, conjugates=True)
            add_to(result, (found[0] * 0.5, found[1] * k.where(is_own, 0.5, -0.5)))
        k.store_pair(k.pointer("half"), plane * kept + own, result, own < kept)


def _wrapped(k: Source, frequency: Value, total: Value) -> Value:
    """Return a frequency modulo `total`. One below `-total` gives 0."""
    return unravel_index(k.call("maximum", frequency + total, 0), total)[1]


@dataclass(frozen=True)
class _Trial:
    groups: int
    adjoint: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        total, groups = 600, []
        for j in range(self.groups):
            starts = torch.tensor([j, 250 + j, 590], dtype=torch.float64, device=target.device)
            groups.append(Group(starts, target.noise(3, 1 + (200 >> j), 2)))

        def reference(x: Tensor) -> list[Tensor]:
            found = []
            for starts, weights in groups:
                run = torch.arange(weights.shape[1], device="cpu")
                picked = torch.fft.fft(x)[:, (as_cpu_float64(starts).long()[:, None] + run) % total]
                found.append(
                    torch.view_as_real(picked * torch.view_as_complex(as_cpu_float64(weights)))
                )
            return found

        x = target.noise(3, total)
        expected = reference(as_cpu_float64(x))
        if not self.adjoint:
            half = torch.view_as_real(torch.fft.rfft(as_cpu_float64(x)))
            return _pick(target, half.to(x), groups, total), expected
        given = [target.noise(*spectra.shape) for spectra in expected]
        (gradient,) = exact_gradients(reference, [x], given)
        half = torch.view_as_real(torch.fft.rfft(gradient, norm="forward"))
        return [_place(target, given, groups, total)], [half]


@bound
def _program(
    program: Program, planes: int, total: int, shapes: tuple[Shape, ...], adjoint: bool
) -> list[Buffer]:
    """Record the kernel or its adjoint, for groups whose weights have these `shapes`.

    Its inputs are the spectra that it reads, and then each group's starts and weights.
    """
    kept, trial = total // 2 + 1, _Trial(len(shapes), adjoint)
    half = program.new(planes, kept, 2) if adjoint else program.given((planes, kept, 2))
    spectra = [program.given((planes, *s)) if adjoint else program.new(planes, *s) for s in shapes]
    groups = [
        {"starts": program.given(shape[:1], torch.float64), "weights": program.given(shape)}
        | {"spectra": own, "bands": shape[0], "count": shape[1]}
        for shape, own in zip(shapes, spectra, strict=True)
    ]
    if adjoint:
        blocks = -(-kept // switches().block_size)
        arguments = {f"{name}{j}": v for j, own in enumerate(groups) for name, v in own.items()}
        threads = planes * blocks * switches().block_size
        program.launch(
            _Placing(len(groups)),
            trial,
            threads,
            half=half,
            total=total,
            blocks=blocks,
            **arguments,
        )
        return [half]
    parts = [
        (_Picking(), planes * math.prod(shape[:2]), own | {"half": half, "total": total})
        for shape, own in zip(shapes, groups, strict=True)
    ]
    program.launch_side_by_side(parts, trial)
    return spectra
