"""Plans whose stages filter by frequency responses, for csrc/filterbank/spectral_stage.h."""

import functools
from typing import Any

import torch

from ..._cache import cached
from ..._torch import Shape
from ...backends.native import buffer
from ...plans.graph import kind_of
from ...plans.plan import Border, Plan, level_plan_without_taps, pruned
from ...plans.responses import Sampler, named
from ..filterbank.cpu import new_plan


@cached
def plan_of_levels(kinds: tuple[str, ...], wanted: tuple[bool, ...], border: Border) -> Plan:
    levels = [level_plan_without_taps(kind, border) for kind in kinds]
    return pruned(functools.reduce(Plan.then, levels), wanted)


def with_responses(kernels: Any, plan: Plan, wavelet: str, size: Shape, dtype: torch.dtype) -> Any:
    """Return the C++ form of a 2D plan that has no taps, with responses for signals of one size."""
    compiled, sampler, sizes = new_plan(kernels, plan), Sampler(named(wavelet)), plan.sizes(size)
    for number, stage in enumerate(plan.stages):
        responses_of = (
            sampler.mirrored_weights if stage.border == "symmetric" else sampler.polyphase
        )
        for axis, length in enumerate(sizes[stage.source]):
            count = stage.banks[axis].count(length)
            responses = torch.from_numpy(responses_of(kind_of(stage), length))
            parts = torch.view_as_real(responses).to(dtype).reshape(4, 2, count, 2)
            compiled.set_responses(number, axis, count, buffer(parts))
    return compiled
