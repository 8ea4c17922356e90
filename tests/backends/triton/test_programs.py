"""Division by reciprocals, merged launches, the kernels' names, and what a first use costs."""

import re
from dataclasses import dataclass

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.backends.triton.program import Bound, Program, target_of
from dtcwt_torch.backends.triton.source import digits
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import float32, needs_mock
from tests.gpu.binding import compiling_nothing
from tests.helpers import assert_near, run_python

pytestmark = pytest.mark.cuda
TARGET = target_of(torch.device("cuda", 0), torch.float32, False)


@dataclass(frozen=True)
class Divides:
    """Each number comes and goes in two halves, which float32 holds exactly."""

    name = "divides"

    def write(self, k):
        high, low = map(k.as_integer, k.load_pair(k.pointer("numbers"), k.thread))
        quotient, _ = digits((high << 16) + low, k.integer("divisor"))
        halves = [k.as_real(quotient >> 16), k.as_real(quotient & 0xFFFF)]
        k.store_pair(k.pointer("result"), k.thread, halves, k.active)


@dataclass(frozen=True)
class Scales:
    name = "scales"

    def write(self, k):
        value = k.load(k.pointer("given"), k.thread) * k.real("gain")
        k.store(k.pointer("result"), k.thread, value, k.active)


@dataclass(frozen=True)
class Adds:
    name = "adds"

    def write(self, k):
        total = k.load(k.pointer("given"), k.thread) + k.load(k.pointer("result"), k.thread)
        k.store(k.pointer("result"), k.thread, total, k.active)


@pytest.mark.parametrize("divisor", [1, 2, 3, 7, 641, 2**16 + 1, 2**28, 2**30 + 3])
def test_division_is_exact_up_to_the_largest_number(divisor):
    last = (2**31 - 1) // divisor * divisor
    numbers = torch.tensor([0, divisor - 1, divisor, last - 1, last, 2**31 - 1])
    program = Program(torch.float32)
    given, result = program.given((6, 2)), program.new(6, 2)
    program.launch(Divides(), None, 6, numbers=given, result=result, divisor=divisor)
    halves = torch.stack([numbers >> 16, numbers & 0xFFFF], 1).float().cuda()
    high, low = Bound(program, [result], TARGET)(halves)[0].long().cpu().T
    assert ((high << 16) + low).tolist() == (numbers // divisor).tolist()


@pytest.mark.parametrize(("has_phases", "launches"), [(False, 6), (True, 10)])
def test_independent_launches_merge_and_the_rest_keep_their_order(has_phases, launches):
    program, x = Program(torch.float32), float32(300)
    given, total = program.given(x.shape), program.new(300)
    program.launch(Scales(), None, 300, given=given, result=total, gain=0.0)
    for count, gain in ((300, 2.0), (5, 3.0), (129, 0.5)):
        first, second = program.new(count), program.new(count)
        program.launch(Scales(), None, count, given=given, result=first, gain=gain)
        program.launch(Scales(), None, count, given=first, result=second, gain=gain)
        program.launch(Adds(), None, count, given=second, result=total)
        if has_phases:
            program.end_phase()
    bound = Bound(program, [total], TARGET)
    expected = 4 * x
    expected[:5] += 9 * x[:5]
    expected[:129] += 0.25 * x[:129]
    assert_near(bound(x), [expected], 1e-6)
    assert len(bound._steps) == launches


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (check._both_ways(dt.PacketDTCWT2d(bands=16)), (1, 256, 256)),
        (dt.Scattering1d(10, 3, log=True, oversampling=1, per_octave=8), (2, 1, 3000)),
        (dt.Scattering2d(4, 3, log=True, oversampling=1), (1, 40, 40)),
        (dt.Scattering3d(3, log=True), (1, 8, 8, 8)),
        (check._both_ways(dt.DTCWT3d(qshift=dt.LearnableQShift())), (8, 8, 8)),
    ],
    ids=["packet", "octaves", "scattering", "volumes", "learnable"],
)
def test_a_first_use_compiles_at_most_20_kernels(layer, shape):
    with compiling_nothing() as sources:
        check._step(layer.cuda(), float32(*shape))()
    assert 2 <= len(sources) <= 20


def names_of(layer, *shape):
    """Of the kernels of a training step, without the prefix and the digest."""
    with compiling_nothing() as sources:
        check._step(layer.cuda(), float32(*shape))()
    names = [source.name for source in sources]
    assert len(set(names)) == len(names)
    return {re.fullmatch(r"dtcwt_(\w+)_[0-9a-f]{4}", name)[1] for name in names}


@pytest.mark.parametrize(
    ("layer", "operation", "levels"),
    [
        (dt.DTCWT2d(3), "filterbank2d", ["_level1", "_level2up"]),
        (dt.DTCWT2d(1, "near_sym_b"), "filterbank2d", ["_level1"]),
        (dt.PacketDTCWT1d(2, dim=-1), "filterbank1d", ["_level1", "_level2up"]),
        (dt.Orthoconjugate2d(2), "filterbank2d", ["_anylevel"]),
        (dt.WaveletDown2d(), "planar2d", ["_level1"]),
        (dt.DWT2d(3), "dwt2d", [""]),
        (dt.FourierDTCWT2d(), "spectral", [""]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_name_gives_the_operation_the_direction_and_the_level(layer, operation, levels):
    directions = ("analysis", "synthesis")
    expected = {f"{operation}_{way}{level}" for way in directions for level in levels}
    assert names_of(layer, 2, 3, 32, 32) == expected


@needs_mock
@pytest.mark.matrix  # It compiles for an A100.
def test_the_modelled_time_stays_near_that_of_the_traffic():
    code = """
from benchmarks.triton_model import USUAL, modelled
for layer in USUAL.values():
    _, total, least = modelled(layer, (8, 64, 56, 56))
    print(total / least)
"""
    found = run_python("-c", code, MOCK_CUDA_CAPABILITY="80").split()
    for multiple, most in zip(found, (2.2, 6.8, 13, 4.6, 5.6), strict=True):
        assert 1 < float(multiple) < most
