import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.families.kingsbury import Kingsbury
from dtcwt_torch.ops.filterbank import operators
from dtcwt_torch.ops.filterbank.plan import parsed
from tests.helpers import assert_near, noise, tensors


@pytest.mark.parametrize("size", [(13,), (5, 7), (3, 4, 5)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.slow
def test_opcheck(device, size, dtype):
    first, later = Kingsbury(len(size), "near_sym_a", "qshift_a", "symmetric").plans[0]
    text = parsed(first).then(parsed(later)).text
    x = noise(2, *size, dtype=dtype, device=device)
    outputs = [t.requires_grad_() for t in operators.analyse(x, text)]
    for operator, arguments in [
        (operators.analyse, (x.requires_grad_(), text)),
        (operators.synthesise, (outputs, text, size)),
    ]:
        assert set(torch.library.opcheck(operator, arguments).values()) == {"SUCCESS"}


def test_compiled_code_follows_a_change_of_filter_object():
    def function(x, qshift):
        return dt.functional.dtcwt1d(x, 2, qshift=qshift).highpasses[1]

    torch.compiler.reset()
    compiled, x = torch.compile(function, fullgraph=True, backend="eager"), noise(2, 32)
    for name in ("qshift_b", "qshift_c"):
        assert_near(compiled(x, dt.filters.qshift(name)), function(x, name), 1e-13)


@pytest.mark.parametrize("dynamic", [False, True])
def test_compiles_to_one_graph(device, dynamic):
    forward, inverse = dt.DTCWT2d(3, skip_levels=1), dt.IDTCWT2d()
    other = dt.filters.qshift("qshift_b")

    def function(x):
        pyramid = forward(x)
        rows = dt.functional.dtcwt1d(x, 2, qshift=other)
        return [*tensors(pyramid), inverse(pyramid), *tensors(rows)]

    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, dynamic=dynamic, backend="aot_eager")
    for shape in [(2, 19, 22), (3, 16, 21)]:
        x = noise(*shape, device=device).requires_grad_()
        actual, expected = compiled(x), function(x)
        assert_near(actual, expected, 1e-13)
        gradients = [torch.autograd.grad(y, x, [t.detach() for t in y]) for y in (actual, expected)]
        assert_near(*gradients, 1e-12)
