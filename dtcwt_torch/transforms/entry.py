"""What every public layer and function does for torch.fx, torch.jit.trace and torch.jit.script."""

import functools
import types
import warnings
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import torch
from torch import fx, nn
from torch.compiler import is_compiling

from .._torch import private
from . import shortcuts
from .arguments import plain

Function = TypeVar("Function", bound=Callable[..., Any])
_TRACER_WARNING: Any = torch.jit.TracerWarning  # type: ignore[attr-defined]


def _refuse_scripting(*_: object) -> NoReturn:
    raise RuntimeError(
        "torch.jit.script cannot compile dtcwt_torch. Use torch.export.export or torch.compile, "
        "or torch.jit.trace for one image size. A traced layer can be part of a scripted model."
    )


class Layer(nn.Module):
    """The base of every layer. Mark the methods that take tensors with `entry_point`."""

    __prepare_scriptable__ = _refuse_scripting

    def __init_subclass__(cls, **options: Any) -> None:
        """Rename an inherited private `__init__`, so a wrong argument's error names this class."""
        super().__init_subclass__(**options)
        inherited = cls.__init__
        if inherited.__qualname__.startswith("_") and cls.__module__.startswith("dtcwt_torch."):
            cls.__init__ = _renamed(inherited, f"{cls.__name__}.__init__")  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute, and drop any shortcuts that this makes stale.

        NumPy's numbers and strings are stored as Python's, which tracers take as constants.
        """
        super().__setattr__(name, plain(value))
        if name != "training" and not is_compiling():
            shortcuts.forget(self)

    def add_module(self, name: str, module: nn.Module | None) -> None:
        super().add_module(name, module)
        shortcuts.forget(self)


def _renamed(function: Any, name: str) -> Any:
    """Return a copy of a function with another qualified name."""
    parts = (function.__code__, function.__globals__, None, function.__defaults__)
    twin = functools.update_wrapper(types.FunctionType(*parts, function.__closure__), function)
    twin.__kwdefaults__, twin.__qualname__ = function.__kwdefaults__, name  # type: ignore[attr-defined]
    return twin


def entry_point_with_shortcuts(function: Function) -> Function:
    """`entry_point`, for a function that meets the conditions in `shortcuts.py`."""
    return entry_point(function, has_shortcuts=True)


def entry_point(function: Function, has_shortcuts: bool = False) -> Function:
    """Makes a function or method one node of an fx graph, and quiet under torch.jit.trace."""

    def call(*args: Any, **kwargs: Any) -> Any:
        if is_compiling():
            return function(*args, **kwargs)
        if private.fx_tracing():
            leaves = private.pytree.tree_leaves((args, kwargs))
            if tracers := [leaf.tracer for leaf in leaves if isinstance(leaf, fx.Proxy)]:
                return _fx_node(tracers[0], call, args, kwargs)
        if private.is_jit_tracing():
            # The tracer warns of size-dependent steps, but `held_to_traced_size` pins the size.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", _TRACER_WARNING)
                return function(*args, **kwargs)
        if has_shortcuts:
            return shortcuts.call_with_shortcut(function, args, kwargs)
        return function(*args, **kwargs)

    # torch.compile limits recompilations for each code object, so each entry point needs its own.
    call.__code__ = call.__code__.replace(co_name=function.__name__)
    call.__prepare_scriptable__ = _refuse_scripting  # type: ignore[attr-defined]
    return functools.wraps(function)(call)  # type: ignore[return-value]


def _fx_node(tracer: Any, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> fx.Proxy:
    """Record a call of a function, or of a layer's method, as one node of an fx graph."""
    layer = args[0] if args else None
    if not isinstance(layer, Layer):
        args, kwargs = private.pytree.tree_map(lambda a: _fx_argument(tracer, a), (args, kwargs))
        return tracer.create_proxy("call_function", function, args, kwargs)
    if layer is tracer.root:  # A graph can call only what its root holds.
        tracer.root = nn.ModuleDict({"layer": layer})
        tracer.submodule_paths = {layer: "layer"}
    if getattr(type(layer), function.__name__) is not function:  # A subclass called `super()`.
        return tracer.create_proxy("call_function", function, args, kwargs)
    # The tracer has just recorded the hooks, and calling the module would run them again.
    if function.__name__ == "forward" and not (layer._forward_hooks or layer._forward_pre_hooks):
        return tracer.create_proxy("call_module", tracer.path_of_module(layer), args[1:], kwargs)
    return tracer.create_proxy("call_method", function.__name__, args, kwargs)


def _fx_argument(tracer: Any, value: Any) -> Any:
    """Return an argument for an fx node. Filter objects and functions become root attributes.

    A graph has no literal for them.
    """
    if isinstance(value, fx.Proxy | torch.Tensor | nn.Module | str | int | float | None):
        return value
    name = tracer.get_fresh_qualname("_dtcwt_constant")
    setattr(tracer.root, name, value)
    return tracer.create_proxy("get_attr", name, (), {})
