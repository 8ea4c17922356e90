"""`Stream`: a signal that is pushed in blocks gives what the whole signal does."""

import itertools
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

import dtcwt_torch as dt
from tests.helpers import assert_near, noise
from tests.tiling.models import CHANNELS, assert_equal_to_rounding, chains, denoiser


def joined(parts, axis=-1):
    if isinstance(parts[0], dt.Pyramid):
        return parts[0].map(lambda *each: torch.cat(each, axis), *parts[1:])
    return torch.cat(parts, axis)


def streamed(stream, blocks, axis=-1):
    return joined([*map(stream.push, blocks), stream.flush()], axis)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:an input of shape")
@torch.no_grad()
def test_a_stream_equals_the_whole(axes):
    @settings(max_examples={1: 150, 2: 25, 3: 8}[axes])
    @given(chains(axes, may_wrap=False), st.randoms(use_true_random=False))
    def agree(model, random):
        axis = random.randrange(-axes, 0)
        stream, size = dt.Stream(model, dim=axis), [random.randint(5, 9) for _ in range(axes)]
        size[axis] = random.choice([1, 3, 3, 3]) * stream.latency + random.randint(1, 60)
        cuts = sorted(random.choices(range(size[axis] + 1), k=random.randint(0, 9)))
        x = noise(CHANNELS, *size)
        assert_equal_to_rounding(streamed(stream, x.tensor_split(cuts, axis), axis), model(x))

    agree()


@pytest.mark.parametrize("padding", ["symmetric", "zeros"])
def test_a_signal_may_end_anywhere_and_the_next_starts_afresh(padding):
    haar = dt.filters.QShift([0.5**0.5] * 2)
    for layer in (dt.DTCWT1d(3, "legall", haar, padding=padding), dt.DWT1d(3, "haar", "reflect")):
        stream = dt.Stream(layer)
        for length in range(1, 50):
            x = noise(length, seed=length)
            assert_equal_to_rounding(streamed(stream, x.split(3)), layer(x))


def test_the_latency_is_reached_and_never_passed_and_little_is_kept():
    stream, x = dt.Stream(denoiser(1, 2)), noise(2, 400)
    counts = [stream.push(sample).shape[-1] for sample in x.split(1, -1)]
    lags = np.arange(1, 401) - np.cumsum(counts)
    assert lags.max() == stream.latency
    sizes = []
    for length in (1000, 100_000):
        stream.push(noise(2, length))
        sizes.append(len(pickle.dumps(stream)))
    assert (
        sizes[1] - 50
        < sizes[0]
        < len(pickle.dumps(dt.Stream(denoiser(1, 2)))) + 40 * stream.latency + 2000
    )


def test_a_block_may_be_an_array_that_its_owner_reuses():
    model, x, buffer = (
        denoiser(1, 2, dim=0),
        (9 * noise(300, 2)).short(),
        np.empty((10, 2), np.int16),
    )
    blocks = (np.copyto(buffer, block.numpy()) or buffer for block in x.split(10))
    assert_near(streamed(dt.Stream(model), blocks, 0), model(x.float()), 1e-4)


def test_any_function_with_a_margin_and_its_gradients():
    layers = nn.ReLU(inplace=True), nn.Conv1d(2, 3, 9, 4, padding=4, padding_mode="reflect")
    model, x = nn.Sequential(nn.Tanh(), *layers[1:], layers[0]).double(), noise(2, 203)
    found = streamed(dt.Stream(model, margin=4, alignment=4), x.requires_grad_().split(7, -1))
    pair = [[y, *torch.autograd.grad(y.sum(), [x, *model.parameters()])] for y in (found, model(x))]
    assert_near(*pair, 1e-12)
    with pytest.raises(ValueError, match="give alignment=4"):
        dt.Stream(model, margin=4, alignment=2).push(x)
    with pytest.warns(UserWarning, match="differ from the whole"):
        dt.Stream(nn.Conv1d(2, 1, 9, padding=4).double(), margin=2).push(x)


def test_haar_has_no_border_to_wrap_around():
    model, x = dt.WaveletDown1d(wavelet="haar"), noise(2, 21)
    assert dt.Stream(model).latency == 1
    assert_near(streamed(dt.Stream(model), x.split(5, -1)), model(x), 1e-12)


def test_periodic_borders_with_a_margin_differ_only_near_the_ends():
    model, x = nn.Sequential(dt.PacketDTCWT1d(1), dt.SoftThreshold(dt.PacketDTCWT1d(1))), noise(900)
    model.append(dt.IPacketDTCWT1d())
    with pytest.raises(ValueError, match=r"mode='symmetric'.*margin=\d+") as refusal:
        dt.Stream(model)
    margin = int(str(refusal.value).rpartition("=")[2][:-1])
    found = streamed(dt.Stream(model, margin=margin), x.split(50))
    assert_near(found[margin:-margin], model(x)[margin:-margin], 1e-12)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (dt.DTCWT1d(2), "grid moves.*padding='symmetric'"),
        (denoiser(1, sigma="auto"), "sigma='auto'"),
        (dt.FourierDTCWT1d(), "reach everywhere"),
        (nn.Tanh(), "give margin="),
    ],
)
def test_what_cannot_equal_the_whole_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        dt.Stream(model)


def test_a_bad_block_is_refused_and_loses_nothing():
    model, x = denoiser(1, 2), noise(2, 300)
    stream, parts = dt.Stream(model), []
    with pytest.raises(ValueError, match="push a block first"):
        stream.flush()
    bad = itertools.cycle([x[:1], x.float(), x[0]])
    for block in x.split(50, -1):
        parts.append(stream.push(block))
        with pytest.raises(ValueError, match=r"blocks have shape \[2, 'any'\], torch.float64"):
            stream.push(next(bad))
    with pytest.raises(TypeError, match="tensor or an array, got list"):
        stream.push([1.0])
    assert_near(joined([*parts, stream.flush()]), model(x), 1e-12)
