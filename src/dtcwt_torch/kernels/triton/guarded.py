"""The triton backend as `auto` uses it: each binary is first checked against the conv backend."""

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from .. import conv
from ..plan import Plan, Shape
from ..precision import widened
from ..tracing import capturing
from . import launch
from .launch import Variant

_verdicts: dict[tuple[Variant, torch.device], bool] = {}


def analyse(plan: Plan, x: Tensor) -> list[Tensor]:
    if chosen := _trusted(plan, x.shape, x, adjoint=False):
        return launch.run(plan, [x], x.shape, chosen)
    return conv.analyse(plan, widened(x))


def synthesise(plan: Plan, outputs: Sequence[Tensor], size: Shape) -> Tensor:
    shape = (*plan.leading_shape(outputs[0].shape), *size)
    if chosen := _trusted(plan, shape, outputs[0], adjoint=True):
        return launch.run(plan, outputs, shape, chosen)[0]
    return conv.synthesise(plan, outputs, size)


def _trusted(plan: Plan, shape: Shape, like: Tensor, adjoint: bool) -> list[Variant]:
    """The plan's variants if every one has passed, and otherwise none."""
    chosen = launch.variants(plan, shape, like.dtype, adjoint) if plan.axes < 3 else []
    for index, variant in enumerate(chosen):
        key = (variant, like.device)
        if key not in _verdicts:
            # A check reads results on the host, which a capture forbids.
            if capturing():
                return []
            problem = _problem(plan, index, variant, like.device)
            if problem and all(_verdicts.values()):
                warnings.warn(
                    f"a Triton kernel of dtcwt_torch {problem}. Transforms that need it will use "
                    "convolutions, which give the same values more slowly.",
                    RuntimeWarning,
                    stacklevel=2,
                )
            _verdicts[key] = problem is None
        if not _verdicts[key]:
            return []
    return chosen


def _problem(plan: Plan, index: int, variant: Variant, device: torch.device) -> str | None:
    """Runs one stage alone, on an input with several blocks and strips."""
    stage, slots = plan.stages[index], dict(zip(plan.outputs, plan.slots, strict=True))
    outputs = tuple(dict.fromkeys(subband.target for subband in stage.subbands))
    counts = tuple(slots.get(k, 0) for k in outputs)
    alone = Plan((stage._replace(source=0),), outputs, counts, plan.repeat_padding)
    shape = (5, *((21, 106) if variant.padded else (24, 108))[: plan.axes])
    generator = torch.Generator().manual_seed(0)
    x, *arrays = (
        torch.randn(s, generator=generator, dtype=torch.float64, device="cpu").to(
            device, variant.dtype
        )
        for s in (shape, *alone.output_shapes(shape))
    )
    try:
        actual = launch.run(alone, arrays if variant.adjoint else [x], shape, [variant])
    except Exception as error:  # Triton raises many kinds, and all mean the same here.
        return f"failed to build or run ({type(error).__name__}: {error})"
    if variant.adjoint:
        expected = [conv.synthesise(alone, arrays, shape[1:])]
    else:
        expected = conv.analyse(alone, widened(x))
    for k, found, wanted in zip(
        (0,) if variant.adjoint else outputs, actual, expected, strict=True
    ):
        if slots.get(k, 0) > 1:  # A stage of a packet fills only some of them.
            found = found[
                :, sorted(n for s in stage.subbands if s.target == k for n in s.slots)
            ].view_as(wanted)
        if not torch.allclose(found, wanted, rtol=0, atol=200 * torch.finfo(wanted.dtype).eps):
            return f"disagrees with the conv backend by {(found - wanted).abs().max():.2g}"
    return None
