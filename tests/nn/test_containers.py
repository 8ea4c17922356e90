"""Code that walks containers finds a Pyramid's tensors, and rebuilds it whole."""

import pytest
import torch
import torchinfo
from torch import nn
from torch.distributed.utils import _apply_to_tensors, _recursive_to
from torch.nn.parallel import gather, scatter, scatter_gather
from torch.nn.parallel.distributed import _find_tensors
from torch.utils.data import default_convert

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, tensors

X = noise(4, 3, 9, 11)
each_transform = pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT2d(3, skip_levels=2, keep_lowpasses=True),
        dt.DTCWT1d(0),
        dt.PacketDTCWT2d(1, real=True),
        dt.FourierDTCWT1d(),
        dt.Orthoconjugate2d(1),
    ],
    ids=repr,
)


def assert_same(actual, expected):
    assert (type(actual), repr(actual)) == (dt.Pyramid, repr(expected))
    assert_near(actual, expected, 1e-13)


@pytest.fixture
def two_devices(monkeypatch):
    """Real ones if there are two GPUs. Otherwise the copies between devices are left out."""
    if torch.cuda.device_count() > 1:
        return [0, 1]
    monkeypatch.setattr(scatter_gather.Scatter, "apply", lambda ids, _, d, x: x.chunk(len(ids), d))
    monkeypatch.setattr(scatter_gather.Gather, "apply", lambda _, dim, *xs: torch.cat(xs, dim))
    return ["cpu", "cpu"]


@each_transform
def test_data_parallel_scatters_and_gathers(layer, two_devices):
    halves = scatter({"input": (layer(X), 7)}, two_devices)
    for half, x in zip(halves, X.chunk(2), strict=True):
        assert_same(half["input"][0], layer(x))
    assert_same(gather([half["input"][0] for half in halves], two_devices[0]), layer(X))


@each_transform
def test_the_walkers_of_distributed_training(layer):
    pyramid = layer(X)
    assert list(map(id, _find_tensors(pyramid))) == list(map(id, tensors(pyramid)))
    assert_same(_apply_to_tensors(lambda t: 2 * t, pyramid), layer(2 * X))
    (moved,) = _recursive_to(pyramid, torch.device("meta"), False)
    assert repr(moved) == repr(pyramid)
    assert all(tensor.is_meta for tensor in tensors(moved))


@each_transform
def test_to_other_code_it_is_no_tuple_to_rebuild_from_two_items(layer):
    pyramid = layer(X)
    assert default_convert(pyramid) is pyramid
    assert not isinstance(pyramid, tuple)
    assert not hasattr(pyramid, "_fields")
    assert list(pyramid)[1] is pyramid.highpasses


def test_torchinfo():
    forward = dt.DTCWT2d(skip_levels=1)
    layers = [dt.BandGain(), dt.ChannelMix(3), dt.SoftThreshold(), dt.BivariateShrinkage()]
    model = nn.Sequential(forward, *layers, dt.IDTCWT2d())
    summary = torchinfo.summary(model, input_data=X, verbose=0)
    sizes = [row.output_size for row in summary.summary_list[1:]]
    assert sizes == [[4, 3, 4, 4]] * 5 + [list(X.shape)]
    assert summary.total_params == sum(p.numel() for p in model.parameters())
    inverse = torchinfo.summary(dt.IDTCWT2d(), input_data=[forward(X)], device="cpu", verbose=0)
    assert inverse.summary_list[0].output_size == list(X.shape)
