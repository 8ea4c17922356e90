"""A call that is like an earlier one skips the checks, and must give just what the first did."""

import gc
import weakref

import pytest
import torch
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch.backends.triton.program import Bound
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.common.base import FusedOp
from tests.helpers import assert_near, noise, restrided, tensors


def round_trip(layer):
    return lambda x: (pyramid := layer(x), layer.inverse(pyramid.map(lambda t: t * t)))


def down_and_up(**settings):
    down, up = dt.WaveletDown1d(**settings), dt.WaveletUp1d(**settings)
    return lambda x: up(down(x).square())


def compared(loss):
    return lambda x: loss(x, x.flip(-1))


CALLS = {
    "dtcwt": lambda: round_trip(dt.DTCWT1d(2)),
    "padded, with a skipped level": lambda: round_trip(
        dt.DTCWT1d(4, skip_levels=2, padding="zeros")
    ),
    "dwt": lambda: round_trip(dt.DWT1d(2, "db2")),
    "packet": lambda: round_trip(dt.PacketDTCWT1d(1)),
    "fourier": lambda: round_trip(dt.FourierDTCWT1d(2)),
    "undecimated": lambda: round_trip(dt.UndecimatedDTCWT1d(1)),
    "functions": lambda: lambda x: dt.functional.idtcwt1d(dt.functional.dtcwt1d(x, levels=2)),
    "resampling": down_and_up,
    "haar": lambda: down_and_up(wavelet="haar"),
    "scattering": dt.Scattering1d,
    "energies": lambda: dt.DTCWT1d(2).energies,
    "magnitudes": lambda: dt.DTCWT1d(2).magnitudes,
    "loss": lambda: compared(dt.WaveletLoss(dt.DTCWT1d(2))),
}
each_call = pytest.mark.parametrize("name", CALLS)


def results(call, x, order=1):
    outputs = tree_leaves(call(x := x.detach().requires_grad_()))
    loss = sum(y.conj().sin().real.sum() for y in outputs)
    (gradient,) = torch.autograd.grad(loss, x, create_graph=order > 1)
    return [*outputs, gradient, *(torch.autograd.grad(gradient.norm(), x) if order > 1 else ())]


@pytest.fixture
def ordinary_runs(monkeypatch):
    """The operations that are reached by the ordinary way."""
    names, run = [], FusedOp.run
    monkeypatch.setattr(FusedOp, "run", lambda op, *a: names.append(op.name) or run(op, *a))
    return names


@each_call
def test_later_calls_skip_the_checks_and_give_the_same(fastest_build, ordinary_runs, name):
    call, x = CALLS[name](), noise(2, 3, 24, seed=1)
    call(noise(2, 3, 24))
    ordinary_runs.clear()
    with log.recorded() as runs:
        found = tree_leaves(call(x))
    assert (ordinary_runs, {run.by for run in runs}) == ([], {"native"})
    with dt.backend("torch"):
        expected = results(call, x, order=2)
    assert_near(found, expected[:-2], 1e-11)
    assert_near(results(call, x, order=2), expected, 1e-9)
    for y in tree_leaves(call(x.requires_grad_())):
        y *= 2


@pytest.mark.cuda
@pytest.mark.parametrize("name", ["dtcwt", "dwt", "resampling"])
def test_on_a_gpu_they_go_straight_to_the_launches(triton, monkeypatch, name):
    call, x = CALLS[name](), noise(2, 3, 24, dtype=torch.float32)
    expected, names = results(call, x), []
    for _ in range(3):
        results(call, torch.ones_like(x).cuda())
    if name == "dtcwt":  # The others' programs take a table, or parts of a tensor.
        monkeypatch.setattr(FusedOp, "computed", None)
    launch = Bound.__call__
    monkeypatch.setattr(Bound, "__call__", lambda *a: names.append(a[0]) or launch(*a))
    assert_near(results(call, x.cuda()), expected, 1e-3 * expected[-1].abs().max().item())
    assert len(names) == 4


def test_a_change_to_a_layer_or_to_one_that_it_holds_counts(fastest_build):
    layer, x = dt.Scattering2d(1), noise(2, 1, 8, 8)
    layer(x), layer(x)
    layer.transform.mode = "periodic"
    assert_near(layer(x), dt.Scattering2d(1, transform=dt.DTCWT2d(mode="periodic"))(x), 0)
    layer.log = True
    assert (layer(x)[:, 1:] < 0).any()


def test_settings_that_change_with_no_assignment(fastest_build):
    class ByMode(dt.DTCWT2d):
        levels = property(lambda self: 1 + self.training, lambda *_: None)

    x, layer, scattering, by_mode = noise(1, 1, 16, 16), dt.DTCWT2d(2), dt.Scattering2d(2), ByMode()
    layer.skip_levels = [1]
    before = [each(x) for each in (layer, by_mode, scattering)]
    layer.skip_levels.append(2)
    assert layer(x).highpasses == [None, None]
    assert by_mode.eval()(x).levels == 1
    scattering(x)
    scattering.add_module("transform", dt.DTCWT2d(2, "near_sym_b"))
    assert not torch.equal(scattering(x), before[2])


def test_what_differs_from_the_earlier_call_takes_the_ordinary_way(fastest_build):
    layer, x = dt.DTCWT2d(2), noise(2, 8, 12)
    pyramid = layer(x)
    for _ in range(2):
        assert_near(layer(restrided(x, "reversed axes")), pyramid, 1e-13)
        assert_near(layer(x.float()).to(torch.float64), pyramid, 1e-5)
        assert_near(layer.inverse(pyramid), x, 1e-12)
        conjugated = pyramid.map(torch.conj)
        assert_near(layer.inverse(conjugated), layer.inverse(conjugated.map(torch.resolve_conj)), 0)
        with pytest.raises(ValueError, match="made by"):
            layer.inverse(pyramid.replace(origin="another"))
        dt.functional.dtcwt2d(x, 1)
        with pytest.raises(TypeError, match="integer"):
            dt.functional.dtcwt2d(x, True)
        with dt.backend("torch"), log.recorded() as runs:
            layer(x)
        assert [run.by for run in runs] == ["reference"]


def test_a_shortcut_keeps_nothing_alive(fastest_build):
    layer, x = dt.DTCWT1d(2), noise(16)
    held = [weakref.ref(each) for each in (x, *tensors(layer(x)), *tensors(layer(x)))]
    del x
    assert not any(each() is not None for each in held)
    held, layer = weakref.ref(layer), None
    gc.collect()
    assert held() is None
