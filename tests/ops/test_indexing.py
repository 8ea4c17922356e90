"""The operators that keep repeated indices away from a compiler that adds them wrongly."""

import pytest
import torch
from functorch.compile import make_boxed_func
from torch._dynamo.backends.common import aot_autograd

from dtcwt_torch import compat
from dtcwt_torch._torch import private, releases
from dtcwt_torch.ops.common import indexing
from tests.helpers import assert_near, noise
from tests.nn import zoo
from tests.test_compat import ASYMMETRIC

INDEX = torch.tensor([2, 0, 0, 3, 2, 2])
MATRIX = torch.eye(4, dtype=torch.float64)[INDEX]
OPERATORS = {
    "pick": (indexing.PICK.analysis, (), MATRIX),
    "place": (indexing.PICK.synthesis, (4, 3), MATRIX.T),
}
MODELS = zoo.MODELS | {
    "asymmetric": lambda: torch.nn.Sequential(
        compat.DTCWT(ASYMMETRIC, J=1), compat.IDTCWT(ASYMMETRIC)
    )
}
SUMS = ("index_add", "scatter_add", "index_put")


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_is_a_matrix_of_ones(name):
    operator, size, matrix = OPERATORS[name]

    def function(x):
        return operator.operator([x, INDEX], (-2,), size)[0]

    x = noise(2, matrix.shape[1], 3).requires_grad_()
    assert_near(function(x), matrix @ x, 1e-15)
    assert_near(torch.vmap(function, 2)(torch.stack([x, -x], 2))[1], -matrix @ x, 1e-15)
    assert torch.autograd.gradcheck(function, x, check_forward_ad=True)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.slow
def test_opcheck(name):
    operator, size, matrix = OPERATORS[name]
    x = noise(3, matrix.shape[1], 2).permute(2, 1, 0).requires_grad_()
    arguments = operator.operator.arguments([x, INDEX], (-2,), size)
    assert set(torch.library.opcheck(operator.operator.overload, arguments).values()) == {"SUCCESS"}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_such_a_compiler_is_left_nothing_to_add(name, monkeypatch):
    model, x, targets = MODELS[name]().double(), noise(2, 3, 9, 14), []
    expected = zoo.value_and_gradients(model, x, model.parameters())

    def record(graph, _):
        targets.extend(str(node.target) for node in graph.graph.nodes)
        return make_boxed_func(graph)

    if private.RELEASE >= (2, 7):
        monkeypatch.setattr(releases, "compiler_loses_repeated_indices", lambda x: True)
    torch.compiler.reset()
    compiled = torch.compile(model, fullgraph=True, backend=aot_autograd(fw_compiler=record))
    assert_near(zoo.value_and_gradients(compiled, x, model.parameters()), expected, 1e-9)
    assert targets
    assert [target for target in targets if any(word in target for word in SUMS)] == []
