"""The operations that run one level whose taps are a tensor."""

import torch

import dtcwt_torch as dt
from dtcwt_torch.families.learnable import _bank_taps, with_every_tap
from dtcwt_torch.ops.filterbank.learnable import ANALYSIS, SYNTHESIS
from dtcwt_torch.plans.plan import parsed
from tests.ops.contract import Case, Contract


class LearnableCase(Case):
    """The taps are a `LearnableQShift`'s, since kernels use only the places that those fill."""

    def inputs(self, dtype=torch.float64, device="cpu", batch=None):
        *given, _ = super().inputs(dtype, device, batch)
        return [*given, torch.tensor(dt.filters.qshift("qshift_a").h0a).half().to(device, dtype)]

    def arguments(self, inputs):
        return [*inputs[:-1], _bank_taps(inputs[-1])]


def cases(axes, shape):
    text = with_every_tap(getattr(dt, f"DTCWT{axes}d")()._transform().plans[0][1], True)
    outputs, taps = parsed(text).output_shapes(shape), (10,)
    when = "quick" if axes == 1 else "slow"
    return [
        LearnableCase(f"{axes}D, analysis", ANALYSIS, [shape, taps], (text,), on_triton=when),
        LearnableCase(
            f"{axes}D, synthesis", SYNTHESIS, [*outputs, taps], (text,), shape[1:], on_triton=when
        ),
    ]


class TestLearnable(Contract):
    CASES = (*cases(1, (3, 22)), *cases(2, (2, 8, 10)), *cases(3, (2, 4, 6, 4)))
