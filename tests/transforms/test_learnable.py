"""`LearnableQShift`: the transform stays exact while its filters train."""

import numpy as np
import pytest
import torch
from torch import nn

import dtcwt_torch as dt
from tests.helpers import MODES, assert_near, noise, tensors


@pytest.mark.parametrize("name", [n for n in dt.filters.QSHIFT_NAMES if not n.endswith("_bp")])
def test_it_starts_at_the_named_filter(name):
    # The published taps miss the zero at Nyquist by up to 5e-5.
    np.testing.assert_allclose(
        dt.LearnableQShift(name).frozen().h0a, dt.filters.qshift(name).h0a, atol=5e-5
    )


@pytest.mark.parametrize("mode", MODES)
def test_any_parameters_give_an_exact_transform(device, mode):
    qshift = dt.LearnableQShift("qshift_b").to(device).half()
    nn.init.normal_(qshift.offsets, std=3)
    taps = qshift().detach().cpu().numpy()
    np.testing.assert_allclose(np.correlate(taps, taps, "full")[13::2], np.eye(7)[0], atol=1e-15)
    assert abs(taps @ (-1.0) ** np.arange(14)) < 1e-14
    layer, x = (
        dt.DTCWT2d(4, qshift=qshift, mode=mode),
        noise(2, 19, 22, device=device),
    )
    assert_near(layer(x), dt.DTCWT2d(4, qshift=qshift.frozen(), mode=mode)(x), 1e-12)
    assert_near(dt.IDTCWT2d(qshift=qshift, mode=mode)(layer(x)), x, 1e-12)


def test_gradients_reach_the_parameters(device):
    qshift, x = dt.LearnableQShift().to(device).double(), noise(5, 7, device=device)
    layer = dt.DTCWT2d(3, qshift=qshift, skip_levels=2, keep_lowpasses=True)

    def function(_):
        results = [*tensors(layer(x)), layer.inverse(layer(x)), qshift.penalty()]
        return torch.cat([t.real.flatten() for t in results])

    assert torch.autograd.gradcheck(function, [qshift.offsets], fast_mode=True, nondet_tol=1e-12)


def test_the_penalty_is_the_wrong_side_energy():
    qshift = dt.LearnableQShift()
    nn.init.normal_(qshift.offsets, std=0.1)
    decibels = dt.metrics.wrong_side_energy(dt.DTCWT1d(4, "near_sym_b", qshift, "periodic"))
    assert qshift.penalty().item() == pytest.approx((10 ** (decibels[1:] / 10)).mean().item(), 1e-3)


def test_training_restores_one_sidedness_and_keeps_reconstruction():
    qshift, x = dt.LearnableQShift(), noise(33, 40)
    nn.init.constant_(qshift.offsets, 0.1)
    optimizer, before = torch.optim.Adam(qshift.parameters(), 0.03), qshift.penalty().item()
    for _ in range(40):
        optimizer.zero_grad()
        qshift.penalty().backward()
        optimizer.step()
    assert qshift.penalty() < before / 10
    model = nn.Sequential(dt.DTCWT2d(4, qshift=qshift), dt.IDTCWT2d(qshift=qshift))
    assert_near(model(x), x, 1e-10)


def test_where_it_cannot_go():
    qshift = dt.LearnableQShift()
    for make in (lambda: dt.PacketDTCWT1d(qshift=qshift), lambda: dt.FourierDTCWT1d(3, qshift)):
        with pytest.raises(TypeError, match=r"frozen\(\)"):
            make()
    with pytest.raises(ValueError, match="got selesnick_k4_l5"):
        dt.LearnableQShift("selesnick_k4_l5")
    with pytest.raises(ValueError, match="learnable"):
        dt.IDTCWT1d()(dt.DTCWT1d(qshift=qshift)(noise(8)))
