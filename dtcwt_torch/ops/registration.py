"""Declares custom operators, each with an autograd kernel of its own.

torch.library can register a backward pass only. Forward mode would then give zeros with no error,
and torch.func.grad would fail.
"""

from typing import Any

import torch

_library = torch.library.Library("dtcwt_torch", "DEF")


def define(schema: str) -> Any:
    name = _library.define(schema, tags=torch.Tag.pt2_compliant_tag)
    return getattr(torch.ops.dtcwt_torch, name).default


def register(operator: Any, real: Any, fake: Any, autograd: Any, vmap: Any) -> None:
    _library.impl(operator, real, "CompositeExplicitAutograd")
    _library.impl(operator, autograd, "Autograd")
    torch.library.register_fake(operator, fake, lib=_library)
    torch.library.register_vmap(operator, vmap, lib=_library)
