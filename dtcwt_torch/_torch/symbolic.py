"""What an export knows about its symbolic sizes."""

from typing import Any

import torch


def formula_of(size: Any) -> Any:
    """Return a symbolic size as a SymPy formula."""
    return size.node.expr


def example_value(size: Any) -> int:
    """Return the value that a symbolic size has in the example being exported."""
    return int(size.node.hint)


def assume(condition: bool) -> None:
    """Tells an export a fact about its sizes, which the program then checks when it runs."""
    torch._check(condition)


def declared_size(size: Any) -> Any:
    """Return a symbolic size as a SymPy formula of the user's `Dim`s. None if one has no name."""
    import sympy

    environment, formula = size.node.shape_env, size.node.expr
    for symbol in formula.free_symbols:
        sources = environment.var_to_sources.get(symbol, ())
        if not sources:
            return None
        # In older releases, this is a method.
        source = sources[0].name() if callable(sources[0].name) else sources[0].name
        name = environment.source_name_to_debug_name.get(source)
        if name is None:
            return None
        # A derived Dim is named by its formula, such as "4*h".
        words = "".join(c if c.isalnum() or c == "_" else " " for c in name).split()
        dims = {w: sympy.Symbol(w, integer=True, positive=True) for w in words if w.isidentifier()}
        formula = formula.subs(symbol, sympy.sympify(name, dims))
    return formula


def must_stay_dynamic(size: Any) -> bool:
    """Whether an export is forbidden to fix a symbolic size. `Dim.AUTO` allows it to."""
    symbols = size.node.expr.free_symbols
    for tracked in size.node.shape_env.tracked_fakes or ():
        constraints = getattr(tracked.symbolic_context, "constraint_sizes", None) or ()
        for length, constraint in zip(
            getattr(tracked.fake, "shape", ()), constraints, strict=False
        ):
            if constraint and isinstance(length, torch.SymInt) and length.node.expr in symbols:
                return True
    return False
