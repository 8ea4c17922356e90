"""A CUDA graph captures every layer and function, whether or not our caches are warm."""

import re

import pytest
import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch.backends import constants
from tests.helpers import ROOT, assert_near, noise, run_python
from tests.nn import zoo

pytestmark = pytest.mark.cuda


class Calling(nn.Module):
    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, x):
        return self.function(x, *self.layers)


def sampled(x, transform):
    return dt.sample_bands(transform(x), 2, 3 * x[0, 0, :, :2].detach().abs()).real


def shrunk(x, transform, rule):
    return transform.inverse(rule(transform(x), 0.3))


MODELS = zoo.MODELS | {
    "sample_bands": lambda: Calling(sampled, dt.DTCWT2d(2)),
    "sample_bands-fourier": lambda: Calling(sampled, dt.FourierDTCWT2d(2)),
    "estimate_sigma": lambda: Calling(lambda x, f: dt.estimate_sigma(f(x)), dt.FourierDTCWT2d(1)),
    "sigma-as-a-number": lambda: Calling(shrunk, dt.DTCWT2d(), dt.BivariateShrinkage()),
    "flow": lambda: Calling(lambda x: dt.estimate_flow(x, x.roll(1, -1))),
    "affine": lambda: Calling(lambda x: dt.estimate_affine(x, x.roll(1, -1))),
    "warp": lambda: Calling(lambda x: dt.warp(x, x[:, :2])),
    "adjoint": lambda: Calling(lambda x, f: f.adjoint(f(x)), dt.DTCWT2d()),
    "functional": lambda: Calling(lambda x: dt.functional.idwt2d(dt.functional.dwt2d(x))),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("caches", ["warm", "cold"])
def test_a_replay_gives_the_values_and_gradients_of_a_new_input(cuda_backend, name, caches):
    model, graph = MODELS[name]().cuda(), torch.cuda.CUDAGraph()
    x, other = (noise(2, 3, 16, 20, dtype=torch.float32, device="cuda", seed=k) for k in (0, 1))
    # This also starts cuDNN and cuFFT, which cannot start during a capture.
    expected = [y.detach() for y in zoo.value_and_gradients(model, other, model.parameters())]
    if caches == "cold":
        cache.clear()
    with torch.cuda.graph(graph):
        found = zoo.value_and_gradients(model, x, model.parameters())
    # What the graph reads must outlive the cache, and not be written over.
    cache.clear()
    litter = [torch.full((2**k,), torch.nan, device="cuda") for k in range(7, 15) for _ in range(9)]
    x.copy_(other)
    graph.replay()
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)
    assert all(each.isnan().all() for each in litter[::9])


@pytest.mark.parametrize("name", ["auto", "torch"])
@pytest.mark.parametrize("warm", [True, False])
def test_a_graph_captures_a_round_trip_at_a_size_that_it_has_not_seen(name, warm):
    layer, graph = dt.DTCWT2d(3, "near_sym_b", "qshift_c"), torch.cuda.CUDAGraph()
    x = noise(4, 33 + warm, 40, device="cuda")
    with dt.backend(name):
        # cuDNN must have started before a capture, but on any size.
        layer.inverse(layer(x if warm else x[:, :8, :8]))
        with torch.cuda.graph(graph):
            y = layer.inverse(layer(x))
    x.normal_()
    graph.replay()
    assert_near(y, x, 1e-12)


def test_a_torch_that_cannot_pin_during_a_capture_is_not_asked_to(monkeypatch):
    monkeypatch.setattr(constants, "can_pin_during_a_capture", lambda: False)
    assert not constants._for_a_graph(lambda device: torch.ones(3, device=device)).is_pinned()


def test_each_stream_that_uses_a_constant_is_recorded_once(monkeypatch):
    recorded, (a, b) = [], [torch.cuda.Stream() for _ in range(2)]
    monkeypatch.setattr(
        torch.Tensor, "record_stream", lambda x, s: recorded.append((len(x), s.stream_id))
    )
    cached = constants.cached_tensors(lambda device: [torch.ones(n, device=device) for n in (1, 2)])
    for stream in (a, a, b, a):
        with torch.cuda.stream(stream):
            cached(torch.device("cuda", 0))
    assert recorded == [(n, stream.stream_id) for stream in (a, b) for n in (1, 2)]


def test_reduce_overhead_from_a_cold_start():
    code = """
import torch, dtcwt_torch as dt
from torch._dynamo.utils import counters
x = torch.randn(2, 8, 16, 16, device="cuda")
for layer in (dt.DTCWT2d(), dt.DTCWT3d(1), dt.FourierDTCWT2d()):
    model = torch.compile(lambda x: layer.inverse(layer(x)), mode="reduce-overhead")
    print(max((model(x.normal_()) - x).abs().max().item() for _ in range(4)))
assert not counters["inductor"]["cudagraph_skips"]
"""
    assert max(map(float, run_python("-c", code).split())) < 1e-5


def test_the_manuals_graph_trains_as_eager_steps_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, block = re.findall(r"```python\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.DOTALL)
    learned = []
    for code in (block, block.replace("graph.replay()", "step()")):
        torch.manual_seed(0)
        names = {"torch": torch, "dt": dt}
        exec(code, names)
        learned.append(names["net"][1].log_scale.detach().clone())
    assert learned[0].abs().min() > 0
    torch.testing.assert_close(*learned, rtol=1e-3, atol=1e-9)
