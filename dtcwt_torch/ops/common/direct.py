"""Takes a repeated call of an operation straight to its launches on a GPU."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from ...backends.triton.program import Bound, watching_programs
from . import log
from .base import Call


class Direct:
    """A shortcut past a linear operation whose call turns out to be one program of GPU kernels.

    `run` watches the ordinary call, and from then on calls the program itself. `are_alike` says
    whether two tensors are the same numbers in the same order.
    """

    def __init__(self, call: Call, are_alike: Callable[[Tensor, Tensor], Any]) -> None:
        self._are_alike = are_alike
        self._is_known = not (call.op.is_linear and call.backend.name == "triton")
        self._program: tuple[Bound, str] | None = None

    def run(self, ordinary: Callable[[Any], Any], tensors: Any) -> Any:
        if self._program is not None:
            program, name = self._program
            log.report(name, tensors[0], "triton")
            return program(*tensors)
        if self._is_known:
            return ordinary(tensors)
        with log.recorded() as runs, watching_programs() as calls:
            results = ordinary(tensors)
        # A first run may also hold the kernels' self-checks.
        self._is_known = len(calls) <= 1
        if len(calls) == len(runs) == 1:
            program, inputs, outputs = calls[0]
            given, made = [*tensors, *results], [*inputs, *outputs]
            is_all = len(given) == len(made) and all(map(self._are_alike, given, made))
            if is_all and (retyped := program.retyped(tensors, results)):
                self._program = retyped, runs[0].operation
        return results
