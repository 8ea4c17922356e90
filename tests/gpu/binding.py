"""Lets a test on the mock bind its kernels, and take their values from the reference.

Each program is still recorded, and its source written and its arguments laid out and checked.
Nothing is compiled or executed.
"""

import contextlib
from unittest.mock import patch

import torch

from dtcwt_torch import _cache as cache
from dtcwt_torch.backends import choice
from dtcwt_torch.backends.triton import binaries, self_check
from dtcwt_torch.backends.triton.program import Bound
from dtcwt_torch.ops.common import base
from tests.gpu.mock import graphs


class _Idle:
    """Stands in for a compiled kernel. Its launches do nothing."""

    def launcher(self, blocks):
        return lambda *_: None


@contextlib.contextmanager
def compiling_nothing():
    """Compile and execute no kernel. Yields a set that collects the source of each one bound."""
    sources = set()
    cache.clear()
    try:
        with (
            patch.object(binaries, "binary", lambda source, _: sources.add(source) or _Idle()),
            patch.object(binaries, "compile_ahead", lambda given, *_: list(given)),
            patch.object(self_check, "require", lambda *_: None),
            patch.object(Bound, "retyped", lambda *_: None),
        ):
            yield sources
    finally:
        cache.clear()


@contextlib.contextmanager
def values_from_references():
    """Bind Triton kernels without running them, and fill their results from the reference."""
    computed = base.FusedOp.computed

    def with_values_of_the_reference(op, call, inputs):
        results = computed(op, call, inputs)
        if call.backend.name == "triton" and not (call.refusal or call.in_operator):
            with torch.no_grad(), choice.own_work():
                # The CPU is faster than the mock, but a graph can replay only what the mock ran.
                given = inputs if graphs.is_capturing() else [x.cpu() for x in inputs]
                expected = op.reference(given, *base._joined(call.settings, call.size))
                for result, value in zip(results, expected, strict=True):
                    assert result.shape == value.shape
                    result.data.copy_(value)
        return results

    with compiling_nothing(), patch.object(base.FusedOp, "computed", with_values_of_the_reference):
        yield
