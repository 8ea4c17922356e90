"""The mock refuses what CUDA refuses. On a GPU, the same tests show that it is right to."""

import pytest
import torch

from tests.gpu import mock
from tests.helpers import assert_near, noise

pytestmark = pytest.mark.cuda


def test_tensors_must_be_on_one_device_but_for_numbers_and_indices():
    x = noise(3, device="cuda")
    with pytest.raises(RuntimeError, match="same device"):
        x + torch.ones(3)
    assert_near((x * torch.tensor(2.0))[torch.tensor([2, 0])], 2 * noise(3)[[2, 0]], 0)


def test_nothing_runs_during_a_capture_and_all_of_it_at_each_replay():
    x, graph = torch.ones(3, device="cuda"), torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        y = x.add_(1) * 10
    assert x.tolist() == [1] * 3
    for _ in range(2):
        graph.replay()
    assert (x.tolist(), y.tolist()) == ([3] * 3, [30] * 3)


@pytest.mark.skipif(not mock.IS_ACTIVE, reason="a failed capture would spoil later tests")
@pytest.mark.parametrize(
    "waits",
    [
        lambda x: x.sum().item(),
        lambda x: x.cpu(),
        lambda x: x.new_tensor([1, 2]),
        lambda x: x[x > 0],
        lambda x: x[[0, 1]],
        lambda _: torch.cuda.synchronize(),
    ],
)
def test_a_capture_cannot_wait_for_the_gpu(waits):
    x = noise(3, device="cuda")
    with torch.cuda.graph(torch.cuda.CUDAGraph()), pytest.raises(RuntimeError, match="captur"):
        waits(x)


def test_a_generator_moves_on_and_repeats_from_its_seed():
    generator = torch.Generator("cuda").manual_seed(1)
    first, second = (torch.randn(3, device="cuda", generator=generator) for _ in range(2))
    assert not first.equal(second)
    assert first.equal(torch.randn(3, device="cuda", generator=generator.manual_seed(1)))
