"""Declares a custom operator, whose arguments are tensors, settings as text, and a size.

Each operator has an autograd kernel of its own. With torch.library's, forward mode would give zeros
with no error, and torch.func.grad would fail.

A program that was exported under `keep_kernels` holds that text, after "format 1: ". So the names
of the operators and the meaning of their settings are a stored format. To change either, raise
`FORMAT`, and have `_decoded` convert the older settings. tests/ops/test_stored.py checks this.
"""

import ast
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.compiler import is_compiling

from ..._cache import cached, cached_for_compiler
from ..._torch.compiling import never_compiled
from ..._torch.modes import keep_kernels, keeps_kernels
from ...plans.responses import names_local_function

OperationSettings = tuple[Any, ...]
# A function of the tensors, the settings and the size.
Kernel = Callable[[Sequence[Tensor], OperationSettings, tuple[int, ...]], Any]

LISTS = "(Tensor[] inputs, str settings, SymInt[] size) -> Tensor[]"
# Exported programs hold the filter bank's operators in these forms.
FROM_ONE = "(Tensor x, str plan) -> Tensor[]"
TO_ONE = "(Tensor[] outputs, str plan, SymInt[] size) -> Tensor"

FORMAT = 1
_STORED = "format "

_library = torch.library.Library("dtcwt_torch", "DEF")
flop_formulas: dict[Any, Callable[..., int]] = {}


class Operator:
    """The operator `torch.ops.dtcwt_torch.<name>`, called with and returning lists of tensors."""

    def __init__(self, name: str, schema: str = LISTS) -> None:
        _library.define(name + schema, tags=torch.Tag.pt2_compliant_tag)
        self.overload = getattr(torch.ops.dtcwt_torch, name).default
        self._takes_one, self._gives_one = schema == FROM_ONE, schema == TO_ONE

    def __call__(
        self, inputs: Sequence[Tensor], settings: OperationSettings, size: Sequence[int]
    ) -> Any:
        results = self.overload(*self.arguments(inputs, settings, size))
        return [results] if self._gives_one else results

    def arguments(
        self, inputs: Sequence[Tensor], settings: OperationSettings, size: Sequence[int]
    ) -> tuple[Any, ...]:
        text = _encoded(keeps_kernels(), *settings)
        return (inputs[0], text) if self._takes_one else (list(inputs), text, list(size))

    def register(
        self,
        real: Kernel,
        fake: Kernel,
        autograd: Kernel | None = None,
        vmap: Kernel | None = None,
        flops: Kernel | None = None,
    ) -> None:
        def unpacked(tensors: Any, text: str, size: Sequence[int] | None = None) -> Any:
            """Return the inputs, settings and size. AOTInductor passes an empty size as None."""
            return [tensors] if self._takes_one else tensors, _decoded(text), tuple(size or ())

        def packed(results: Sequence[Any]) -> Any:
            return results[0] if self._gives_one else list(results)

        def adapted(kernel: Kernel) -> Callable[..., Any]:
            return never_compiled(lambda *arguments: packed(kernel(*unpacked(*arguments))))

        _library.impl(self.overload, adapted(real), "CompositeExplicitAutograd")
        torch.library.register_fake(self.overload, adapted(fake), lib=_library)
        if autograd is not None:
            plain = adapted(autograd)

            @never_compiled
            def differentiable(tensors: Any, text: str, *size: Any) -> Any:
                """Run the autograd kernel. A later pass, as by AOTInductor, keeps kernels too."""
                if not (is_compiling() and text.startswith(_STORED)):
                    return plain(tensors, text, *size)
                with keep_kernels():
                    return plain(tensors, text, *size)

            _library.impl(self.overload, differentiable, "Autograd")
        if vmap is not None:
            _library.impl(self.overload, adapted(vmap), "FuncTorchBatched")
        if flops is not None:
            packet = self.overload.overloadpacket
            flop_formulas[packet] = lambda *arguments, **_: int(flops(*unpacked(*arguments)))


def is_kept(settings: OperationSettings) -> bool:
    """Whether the export that is recording should keep the operator, given these settings."""
    return keeps_kernels() and not names_local_function(repr(settings))


@cached_for_compiler
def _encoded(is_stored: bool, *settings: Any) -> str:
    """Encode settings as text. A lone string is kept as it is, so a plan is its own encoding."""
    text = settings[0] if len(settings) == 1 and isinstance(settings[0], str) else repr(settings)
    return f"{_STORED}{FORMAT}: {text}" if is_stored else text


@cached
def _decoded(text: str) -> OperationSettings:
    if text.startswith(_STORED):
        version, text = text.removeprefix(_STORED).split(": ", 1)
        if int(version) > FORMAT:
            raise ValueError(
                f"this program holds dtcwt_torch's operators in format {version}, and this release "
                f"reads up to format {FORMAT}; upgrade dtcwt-torch, or export the model again"
            )
    return ast.literal_eval(text) if text.startswith("(") else (text,)
