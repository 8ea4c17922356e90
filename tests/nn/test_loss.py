"""`WaveletLoss`: its formula, its weight for each band, and Huber's penalty."""

import pytest
import torch
from torch.nn.functional import smooth_l1_loss

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, tensors
from tests.nn.zoo import value_and_gradients


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("on", "view"), [("magnitude", torch.abs), ("complex", torch.clone)])
def test_the_loss_follows_its_formula(p, on, view):
    transform, x, y = dt.DTCWT2d(3, skip_levels=2), noise(4, 8, 24), noise(4, 8, 24, seed=1)
    (low, *highs), (other_low, *others) = tensors(transform(x)), tensors(transform(y))
    errors = [low - other_low, *[view(a) - view(b) for a, b in zip(highs, others, strict=True)]]
    expected = sum(
        w * e.abs().pow(p).flatten(1).mean(1) for w, e in zip((4, 1, 3), errors, strict=True)
    )
    for reduction, reduce in [("none", torch.clone), ("mean", torch.mean), ("sum", torch.sum)]:
        loss = dt.WaveletLoss(transform, on, p, [1, 2, 3], 4, reduction)
        assert_near(loss(x, y), reduce(expected), 1e-12)


@pytest.mark.parametrize("forward", [dt.DTCWT2d(2), dt.DWT2d(2, "haar", skip_levels=1)], ids=repr)
@pytest.mark.parametrize("on", ["magnitude", "complex"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_it_is_torchs_smooth_l1_on_each_band(device, forward, on, dtype):
    weights, y = (
        noise(2, forward.description.bands).abs().to(device),
        noise(2, 8, 16, dtype=dtype, device=device, seed=1),
    )
    loss = dt.WaveletLoss(forward, on, level_weights=(2, 3), band_weights=weights, huber=0.7)

    def penalty(error):
        return smooth_l1_loss(error.abs(), torch.zeros_like(error.real), reduction="none", beta=0.7)

    def by_hand(x):
        a, b = forward(x), forward(y)
        total = penalty(a.lowpass - b.lowpass).mean()
        for factor, own, p, q in zip((2, 3), weights, a.highpasses, b.highpasses, strict=True):
            if p is not None:
                error = p - q if on == "complex" else p.abs() - q.abs()
                total = total + factor * (own[:, None, None] * penalty(error)).mean()
        return total

    x = noise(2, 8, 16, dtype=dtype, device=device)
    assert_near(
        value_and_gradients(lambda x: loss(x, y), x), value_and_gradients(by_hand, x), 1e-12
    )
    assert_near(loss.map(x, y).mean(), by_hand(x), 1e-12)


def test_a_band_with_no_weight_does_not_count():
    rows = torch.arange(32.0).sin().view(32, 1).expand(32, 32)
    loss = dt.WaveletLoss(lowpass_weight=0, band_weights=[0, 1, 1, 1, 1, 0])
    assert loss(rows, 0 * rows) < 1e-4 * dt.WaveletLoss(lowpass_weight=0)(rows, 0 * rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band_weights": [1, 2, 3]}, r"\(6,\) or \(3, 6\)"),
        ({"band_weights": [-1] * 6}, "at least 0"),
        ({"huber": 0}, "above 0"),
        ({"huber": 1, "p": 2}, "leave out p=2"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        dt.WaveletLoss(**options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.WaveletLoss(on="phase"), ValueError, "got 'phase'"),
        (lambda: dt.WaveletLoss(level_weights=[1]), ValueError, "each of 3 levels"),
        (lambda: dt.WaveletLoss()(noise(8, 8), noise(1, 8, 8)), ValueError, "one shape"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
