"""The custom operators, through which torch.compile and other tracers see a plan as one step."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .backends import choose
from .plan import parsed

_library = torch.library.Library("dtcwt_torch", "DEF")
_library.define("analyse(Tensor x, str plan) -> Tensor[]", tags=torch.Tag.pt2_compliant_tag)
_library.define(
    "synthesise(Tensor[] outputs, str plan, SymInt[] size) -> Tensor",
    tags=torch.Tag.pt2_compliant_tag,
)
analyse = torch.ops.dtcwt_torch.analyse.default
synthesise = torch.ops.dtcwt_torch.synthesise.default


def _analyse(x: Tensor, text: str) -> list[Tensor]:
    return choose(x).analyse(parsed(text), x)


def _synthesise(outputs: list[Tensor], text: str, size: list[int]) -> Tensor:
    return choose(outputs[0]).synthesise(parsed(text), outputs, tuple(size))


def _analyse_fake(x: Tensor, text: str) -> list[Tensor]:
    return [x.new_empty(shape) for shape in parsed(text).output_shapes(x.shape)]


def _synthesise_fake(outputs: list[Tensor], text: str, size: list[int]) -> Tensor:
    return outputs[0].new_empty((*parsed(text).leading_shape(outputs[0].shape), *size))


def _remember_analysis(ctx: Any, inputs: tuple[Tensor, str], output: Any) -> None:
    x, ctx.text = inputs
    ctx.size = x.shape[-parsed(ctx.text).axes :]


def _remember_synthesis(ctx: Any, inputs: tuple[Any, str, Any], output: Any) -> None:
    ctx.text = inputs[1]


def _analyse_backward(ctx: Any, gradients: Sequence[Tensor]) -> tuple[Tensor, None]:
    return synthesise(gradients, ctx.text, ctx.size), None


def _synthesise_backward(ctx: Any, gradient: Tensor) -> tuple[list[Tensor], None, None]:
    return analyse(gradient, ctx.text), None, None


def _register(operator: Any, real: Any, fake: Any, remember: Any, backward: Any) -> None:
    _library.impl(operator, real, "CompositeExplicitAutograd")
    torch.library.register_fake(operator, fake, lib=_library)
    torch.library.register_autograd(operator, backward, setup_context=remember, lib=_library)


_register(analyse, _analyse, _analyse_fake, _remember_analysis, _analyse_backward)
_register(synthesise, _synthesise, _synthesise_fake, _remember_synthesis, _synthesise_backward)
