"""Declares a custom operator, whose arguments are tensors, settings as text, and a size.

Each has an autograd kernel of its own. With torch.library's, forward mode would give zeros with no
error, and torch.func.grad would fail.
"""

import ast
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._cache import cached, static
from ..._torch.compiling import never_compiled

Settings = tuple[Any, ...]
# A function of the tensors, the settings and the size.
Kernel = Callable[[Sequence[Tensor], Settings, tuple[int, ...]], Any]

LISTS = "(Tensor[] inputs, str settings, SymInt[] size) -> Tensor[]"
# Exported programs hold the filter bank's operators in these forms.
FROM_ONE = "(Tensor x, str plan) -> Tensor[]"
TO_ONE = "(Tensor[] outputs, str plan, SymInt[] size) -> Tensor"

_library = torch.library.Library("dtcwt_torch", "DEF")
flop_formulas: dict[Any, Callable[..., int]] = {}


class Operator:
    """`torch.ops.dtcwt_torch.<name>`. Whatever its schema, it takes and gives lists here."""

    def __init__(self, name: str, schema: str = LISTS) -> None:
        _library.define(name + schema, tags=torch.Tag.pt2_compliant_tag)
        self.overload = getattr(torch.ops.dtcwt_torch, name).default
        self._takes_one, self._gives_one = schema == FROM_ONE, schema == TO_ONE

    def __call__(self, inputs: Sequence[Tensor], settings: Settings, size: Sequence[int]) -> Any:
        results = self.overload(*self.arguments(inputs, settings, size))
        return [results] if self._gives_one else results

    def arguments(
        self, inputs: Sequence[Tensor], settings: Settings, size: Sequence[int]
    ) -> tuple[Any, ...]:
        text = _encoded(*settings)
        return (inputs[0], text) if self._takes_one else (list(inputs), text, list(size))

    def register(
        self,
        real: Kernel,
        fake: Kernel,
        autograd: Kernel | None = None,
        vmap: Kernel | None = None,
        flops: Kernel | None = None,
    ) -> None:
        def unpacked(tensors: Any, text: str, size: Sequence[int] = ()) -> Any:
            return [tensors] if self._takes_one else tensors, _decoded(text), tuple(size)

        def packed(results: Sequence[Any]) -> Any:
            return results[0] if self._gives_one else list(results)

        def adapted(kernel: Kernel) -> Callable[..., Any]:
            return never_compiled(lambda *arguments: packed(kernel(*unpacked(*arguments))))

        _library.impl(self.overload, adapted(real), "CompositeExplicitAutograd")
        torch.library.register_fake(self.overload, adapted(fake), lib=_library)
        if autograd is not None:
            _library.impl(self.overload, adapted(autograd), "Autograd")
        if vmap is not None:
            _library.impl(self.overload, adapted(vmap), "FuncTorchBatched")
        if flops is not None:
            packet = self.overload.overloadpacket
            flop_formulas[packet] = lambda *arguments, **_: int(flops(*unpacked(*arguments)))


@static
def _encoded(*settings: Any) -> str:
    """A plan's text stands for itself, so that the filter bank's operators take it as it is."""
    return settings[0] if len(settings) == 1 and isinstance(settings[0], str) else repr(settings)


@cached
def _decoded(text: str) -> Settings:
    return ast.literal_eval(text) if text.startswith("(") else (text,)
