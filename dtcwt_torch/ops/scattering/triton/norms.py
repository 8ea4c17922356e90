"""Adds up the threads' partial sums of a band's energy, and takes the root to give its norm."""

from dataclasses import dataclass

from torch import Tensor

from ....backends.triton.arrays import Array, Buffer, Planes
from ....backends.triton.program import Bound, Program
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import WARP, Source, unravel_index

# A warp loops at most `_TURNS` times, with `_LOADS` loads each. More sums take several launches.
_TURNS, _LOADS = 8, 8
_MOST_SHARES = _TURNS * _LOADS * WARP


@dataclass(frozen=True)
class _Norms:
    @property
    def name(self) -> str:
        return "norms_forward"

    def write(self, k: Source) -> None:
        count, lane, total = k.integer("count"), k.thread & (WARP - 1), k.variable()
        row, part = unravel_index(k.thread >> WARP.bit_length() - 1, k.integer("parts"))
        with k.loop(k.integer("turns")) as turn:
            first = part * _MOST_SHARES + turn * (_LOADS * WARP) + lane
            places = [first + j * WARP for j in range(_LOADS)]
            total.set(
                sum(
                    [k.load(k.pointer("shares"), row * count + p, p < count) for p in places], total
                )
            )
        total = k.warp_sum(total)
        plane, band = unravel_index(row, k.integer("bands"))
        result = Planes(k, "result", plane, scattered=True)
        total = k.where(k.integer("parts") > 1, total, k.call("sqrt", total))
        k.store(result.pointer, result.start(band) + part, total, k.active & lane.equals(0))

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        shares, program = target.noise(3, 2, _MOST_SHARES + 99).abs(), Program(target.precision)
        given, result = program.given(shares.shape), program.new(3, 2)
        add_up(program, given, result.planes(3, 2))
        return Bound(program, [result], target)(shares), [as_cpu_float64(shares).sum(-1).sqrt()]


def add_up(program: Program, shares: Buffer, norms: Array) -> None:
    """Record the norms. `shares` has their planes and bands, and a last axis of partial sums."""
    count, planes, bands = shares.shape[-1], norms.plane_count, norms.shape[3]
    parts, result = -(-count // _MOST_SHARES), norms
    if parts > 1:
        result = program.new(planes, bands, parts).planes(planes, bands)
    numbers = {"count": count, "parts": parts, "bands": bands}
    numbers["turns"] = min(-(-count // (_LOADS * WARP)), _TURNS)
    threads = planes * bands * parts * WARP
    program.launch(_Norms(), _Norms(), threads, shares=shares, result=result, **numbers)
    if parts > 1:
        add_up(program, result.buffer, norms)
