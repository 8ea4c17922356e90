"""Programs of small Triton kernels: exact division by reciprocals, and merged launches."""

from dataclasses import dataclass

import pytest
import torch

from dtcwt_torch.backends.triton.program import Bound, Program, target_of
from dtcwt_torch.backends.triton.source import unravel_index
from tests.backends.triton.helpers import float32
from tests.helpers import assert_near

pytestmark = pytest.mark.cuda
TARGET = target_of(torch.device("cuda", 0), torch.float32, False)


@dataclass(frozen=True)
class Divides:
    """Each number comes and goes in two halves, which float32 holds exactly."""

    name = "divides"

    def write(self, k):
        high, low = map(k.as_integer, k.load_pair(k.pointer("numbers"), k.thread))
        quotient, _ = unravel_index((high << 16) + low, k.integer("divisor"))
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
