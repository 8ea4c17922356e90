"""Tells torch.compile what to run instead of tracing, and what to leave alone."""

import functools
import itertools
import math
import operator
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch.compiler import is_dynamo_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_constants: weakref.WeakValueDictionary[str, "CompileConstant"] = weakref.WeakValueDictionary()
_serial_numbers = itertools.count()


class CompileConstant:
    """An immutable object that compiled code may pass to a function under `mark_constant`.

    torch 2.6 can pass only literals there, so the object travels as a string that stands for it.
    """

    def __init__(self) -> None:
        self._handle = f"<constant {next(_serial_numbers)}>"
        _constants[self._handle] = self


def mark_constant(function: Function) -> Function:
    """Make torch.compile run a function, and take its result as a constant.

    This is `torch.compiler.assume_constant_result`, without the second it takes to import dynamo.
    """

    def with_literals(*args: Any) -> Any:
        return function(*[_constants.get(a, a) if type(a) is str else a for a in args])

    with_literals._dynamo_marked_constant = True  # type: ignore[attr-defined]

    def call(*args: Any) -> Any:
        if is_dynamo_compiling():
            return with_literals(*[_literal(argument) for argument in args])
        return function(*args)

    return call  # type: ignore[return-value]


def _literal(value: Any) -> Any:
    """Convert an argument to a literal that dynamo can pass to a constant function.

    With dynamic=True a number may be symbolic. The graph is then specialised to its present value.
    """
    if isinstance(value, CompileConstant):
        return value._handle
    if isinstance(value, tuple):
        return tuple([_literal(each) for each in value])
    if isinstance(value, float):
        return math.fsum([value])  # Every release evaluates this call at compile time.
    is_integer = isinstance(value, int) and not isinstance(value, bool)
    return operator.index(value) if is_integer else value


def never_compiled(function: Function) -> Function:
    """Keep dynamo from compiling a function, and everything that it calls.

    After a graph break, dynamo otherwise compiles each function that runs.
    """
    frames: Any = torch._C._dynamo.eval_frame
    if hasattr(frames, "set_code_exec_strategy"):
        skip = frames._FrameAction.SKIP
        frames.set_code_exec_strategy(function.__code__, frames._FrameExecStrategy(skip, skip))
        return function

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:  # torch 2.6 can exempt only a single frame.
        compiler = frames.set_eval_frame(None)
        try:
            return function(*args, **kwargs)
        finally:
            frames.set_eval_frame(compiler)

    frames.skip_code(call.__code__)  # type: ignore[attr-defined]
    return call  # type: ignore[return-value]
