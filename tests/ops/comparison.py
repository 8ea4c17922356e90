"""Compares a function on the kernels with the same function on their references."""

import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.helpers import noise


def randomised(*modules):
    """Cast the modules to float64, randomise their trainable parameters, and return those."""
    torch.manual_seed(0)
    parameters = [p for p in nn.ModuleList(modules).double().parameters() if p.requires_grad]
    for parameter in parameters:
        parameter.data = 0.3 * torch.randn_like(parameter)
    return parameters


def values_and_gradients(function, inputs, parameters=(), used=slice(None)):
    inputs = [x.detach().requires_grad_() for x in inputs]
    outputs = tree_leaves(function(*inputs))
    given = [noise(*y.shape, dtype=y.dtype, device=y.device, seed=1) for y in outputs[used]]
    found = torch.autograd.grad(
        outputs[used], [*inputs, *parameters], given, materialize_grads=True
    )
    return [*outputs, *found]


def assert_kernels_match_references(function, inputs, parameters=(), used=slice(None), refused=()):
    """Assert that a function's values and gradients on the kernels are those on the references.

    Only the operations named in `refused` may fall back to their reference.
    """
    with log.recorded() as runs:
        actual = values_and_gradients(function, inputs, parameters, used)
    assert runs
    assert [run for run in runs if run.by == "reference" and run.operation not in refused] == []
    with torch.no_grad():
        without_gradients = tree_leaves(function(*inputs))
    # Not to the bit, since torch's own matrix product rounds differently without gradients.
    eps = torch.finfo(inputs[0].dtype).eps
    torch.testing.assert_close(
        without_gradients, actual[: len(without_gradients)], rtol=8 * eps, atol=8 * eps
    )
    with dt.backend("torch"):
        expected = values_and_gradients(function, inputs, parameters, used)
    exact = inputs[0].dtype == torch.float64
    for k, (found, wanted) in enumerate(zip(actual, expected, strict=True)):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        # The phase of a coefficient near zero, and so its gradient, is sensitive to rounding.
        is_value = k < len(without_gradients)
        tolerance = (1e-11 if is_value else 1e-8) if exact else (2e-5 if is_value else 2e-3)
        assert (found - wanted).norm() <= tolerance * (wanted.norm() + 1)
