"""The operation behind `BandHistogram1d`."""

import pytest
import torch
from functorch.compile import make_boxed_func
from torch._dynamo.backends.common import aot_autograd

import dtcwt_torch as dt
from dtcwt_torch.ops.bandwise.histogram import HISTOGRAM
from tests.helpers import assert_near, noise
from tests.ops.contract import Case, Contract


class TestHistogram(Contract):
    CASES = (Case("counts", HISTOGRAM, [(3, 2, 21), (2, 4, 3, 5)], (2,), on_triton="quick"),)


@pytest.mark.parametrize(
    "layer",
    [dt.BandHistogram1d(2, temperature=0.1).fit(noise(2, 1, 64)), dt.Scattering1d(3, per_octave=2)],
    ids=lambda layer: type(layer).__name__,
)
def test_compiled_code_takes_its_wavelets_from_the_cache(layer):
    targets, x = [], noise(2, 1, 64)

    def record(graph, _):
        targets.extend(str(node.target) for node in graph.graph.nodes)
        return make_boxed_func(graph)

    torch.compiler.reset()
    compiled = torch.compile(layer, fullgraph=True, backend=aot_autograd(fw_compiler=record))
    assert_near(compiled(x), layer(x), 1e-12)
    assert {"dtcwt_torch.constant.default", "dtcwt_torch.octaves_analyse.default"} & set(targets)
    assert not {"aten.exp.default", "aten.sin.default"} & set(targets)
