"""The values of each Triton kernel, against those of the torch backend."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch import compat
from dtcwt_torch._torch.private import RELEASE
from dtcwt_torch.backends.triton import program, self_check
from dtcwt_torch.ops import filterbank
from dtcwt_torch.ops.common import log
from dtcwt_torch.plans.plan import Bank, Tree, level_plan
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import assert_backends_agree, float32
from tests.gpu import simulator
from tests.gpu.mock import IS_ACTIVE
from tests.helpers import (
    MODES,
    all_four_passes,
    assert_near,
    dtcwt,
    layouts,
    noise,
    tensors,
    warnings_set_to,
)
from tests.ops.comparison import assert_kernels_match_references, randomised
from tests.ops.contract import results_and_gradients

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize("case", check.CASES, ids=lambda case: case.name)
def test_every_kernel_passes_the_self_check_and_matches_conv(monkeypatch, case):
    monkeypatch.setattr(
        self_check, "_verdicts", {k: True for k, ok in self_check._verdicts.items() if ok}
    )
    monkeypatch.setattr(check, "_SHAPES", check.SMALL_SHAPES)
    with warnings_set_to("error", RuntimeWarning):
        error, _, problem = check.outcome(case, torch.device("cuda"), "auto", timed=False)
    assert not problem
    assert 0 < error < {torch.float64: 1e-13, torch.float32: 2e-5}.get(case.dtype, 5e-3)
    assert all(self_check._verdicts.values())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_any_size_and_layout(axes, mode):
    @settings(max_examples={1: 20, 2: 5, 3: 2}[axes])
    @given(
        st.sampled_from([(), (3,), (2, 2)]),
        st.tuples(*[st.integers(1, {1: 300, 2: 24, 3: 7}[axes])] * axes),
        layouts,
    )
    def agree(leading, size, layout):
        layer, x = dtcwt(axes, 2 if axes < 3 else 1, mode=mode), float32(*leading, *size)
        assert_backends_agree(lambda: all_four_passes(layer, x, layout))

    agree()


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.DTCWT1d(2, "antonini", "qshift_32"), (2, 45)),
        (dt.DTCWT2d(1, "near_sym_b_bp", "qshift_b_bp"), (2, 7, 12)),
        (dt.PacketDTCWT2d(1, qshift=dt.filters.design_common_factor(1, 1)), (7, 8)),
        (dt.Orthoconjugate2d(1, "haar", "d2"), (9, 12)),
        (dt.PacketDTCWT1d(2, 8, extension="db3"), (2, 130)),
        (dt.FourierDTCWT1d(9), (2, 512)),
        (dt.FourierDTCWT2d(4), (2, 16, 48)),
        (dt.FourierDTCWT2d(1), (2, 6, 10)),
        (dt.UndecimatedDTCWT1d(5), (3, 11)),
        (dt.UndecimatedDTCWT2d(1, mode="periodic"), (2, 1, 5)),
        (dt.Orthoconjugate2d(2, "sinc", "ideal"), (2, 13, 24)),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.slow
@pytest.mark.usefixtures("simulated_on_request")
def test_other_filters_in_float64(layer, shape):
    assert_backends_agree(lambda: all_four_passes(layer, noise(*shape, device="cuda")), 1e-12)


@pytest.mark.parametrize("mode", ["symmetric", pytest.param("periodic", marks=pytest.mark.slow)])
@pytest.mark.parametrize("strip", [3, *[pytest.param(n, marks=pytest.mark.slow) for n in (1, 32)]])
@pytest.mark.usefixtures("simulated_on_request")
def test_lines_of_any_width_and_strips_of_any_length(monkeypatch, mode, strip):
    """Widths on both sides of where lines stop sharing a warp, and where a warp ends."""
    monkeypatch.setattr(program.Program, "work_for_a_thread", lambda *_: strip)
    cache.clear()
    layer = dt.DTCWT2d(2, mode=mode)
    for width in (2, 22, 34, 50, 66, 113):
        x = float32(3, 14, width)
        assert_backends_agree(lambda x=x: all_four_passes(layer, x))
        assert_kernels_match_references(
            dt.Scattering2d(3, transform=layer, log=True, log_offset=0.5), [x]
        )
    cache.clear()


@pytest.mark.parametrize(("taps", "by"), [(48, "triton"), (200, "reference")])
def test_filters_that_reach_beyond_a_warp_or_a_block(taps, by):
    branch = [Tree((noise(taps, seed=tree) / 4).tolist(), taps // 2) for tree in (0, 1)]
    text, x = level_plan(1, Bank.of(2, [branch, branch[::-1]]), "periodic", True), float32(3, 601)
    kernels = []
    with log.recorded() as runs, simulator.watch(lambda *_: None, kernels.append):
        found = results_and_gradients(lambda x: filterbank.analyse(text, x), [x])
    assert {run.by for run in runs} == {by}
    # Triton 3.8 passes these values through stmatrix, so this case tests the simulator's too.
    if kernels and torch.cuda.get_device_capability() == (9, 0) and RELEASE >= (2, 14):
        assert any("stmatrix" in kernel.ptx for kernel in kernels)
    with dt.backend("torch"):
        assert_near(found, results_and_gradients(lambda x: filterbank.analyse(text, x), [x]), 1e-5)


@pytest.mark.parametrize("padding", ["edge", "symmetric"])
def test_copies_that_run_a_few_at_a_time(monkeypatch, padding):
    x = float32(2, 1, 11, 18)
    monkeypatch.setattr("dtcwt_torch.ops.scattering.triton._MOST_SAMPLES_AT_ONCE", 5 * x.numel())
    cache.clear()
    assert_kernels_match_references(dt.Scattering2d(2, oversampling=2, padding=padding), [x])


@pytest.mark.parametrize("padding", ["symmetric", "zeros"])
def test_padding_once(padding):
    layer, x = dt.DTCWT2d(2, padding=padding), float32(2, 5, 14)
    assert_backends_agree(lambda: [*all_four_passes(layer, x), layer.adjoint(layer(x))])


def test_zero_borders_and_skipped_levels():
    x = noise(1, 2, 9, 12, device="cuda").requires_grad_()

    def function():
        lowpass, highpasses = compat.DTCWT(J=2, mode="zero", skip_hps=[False, True])(x)
        y = compat.IDTCWT(mode="zero")((lowpass, highpasses))
        return lowpass, highpasses[0], y, torch.autograd.grad(y.sin().sum(), x)

    assert_backends_agree(function, 1e-12)


def _on_its_pyramid(rule, transform, sigma=None):
    return rule, lambda x: rule(transform(x), *[] if sigma is None else [sigma.to(x)])


_DEEP, _SKIPPING = dt.DTCWT1d(6), dt.DTCWT1d(4, skip_levels=2)
_PER_ITEM = 0.3 + torch.arange(2.0).view(2, 1)
FUSED = {
    "a packet that skips": (
        nn.Identity(),
        lambda x: dt.PacketDTCWT1d(2, 8, skip_levels=1)(x).highpasses[1].real,
    ),
    "magnitudes": (
        dt.DTCWT1d(3),
        lambda x: [t.square() for t in tensors(dt.DTCWT1d(3).magnitudes(x))],
    ),
    "large windows": dt.Scattering1d(7, log=True, log_offset=0.5),
    "third order": dt.Scattering1d(3, 3),
    "octaves": dt.Scattering1d(5, 3, log=True, log_offset=0.5, per_octave=4),
    "periodic octaves": dt.Scattering1d(
        3, 2, dt.DTCWT1d(mode="periodic"), oversampling=1, per_octave=2
    ),
    "long filters": dt.Scattering1d(
        3, 2, dt.DTCWT1d(3, "near_sym_b", "qshift_d"), log=True, log_offset=0.5
    ),
    "similarity": (
        nn.Identity(),
        lambda x: dt.CWSSIM(dt.DTCWT1d(), 5, reduction="none")(x, x.flip(0)),
    ),
    "energies": dt.SubbandEnergy(dt.PacketDTCWT1d(2)),
    "loss": (nn.Identity(), lambda x: dt.WaveletLoss(dt.DTCWT1d(), reduction="none")(x, x.flip(0))),
    "complex loss": (
        nn.Identity(),
        lambda x: dt.WaveletLoss(dt.DTCWT1d(), "complex")(x, x.flip(0)),
    ),
    "deep soft": _on_its_pyramid(dt.SoftThreshold(_DEEP), _DEEP, _PER_ITEM),
    "deep bivariate": _on_its_pyramid(dt.BivariateShrinkage(_DEEP, window=3), _DEEP, _PER_ITEM),
    "skipped bivariate": _on_its_pyramid(dt.BivariateShrinkage(_SKIPPING, 0.5), _SKIPPING),
    "gain": _on_its_pyramid(dt.BandGain(_SKIPPING, 3), _SKIPPING),
    "wide mix": _on_its_pyramid(dt.ChannelMix(3, 17, _SKIPPING), _SKIPPING),
    "resampling": nn.Sequential(dt.WaveletDown1d(), nn.Tanh(), dt.WaveletUp1d()),
}


@pytest.mark.parametrize(("name", "mode"), [("DWT", "symmetric"), ("DWT1D", "periodization")])
def test_the_real_dwt(name, mode):
    forward, inverse = (
        getattr(compat, name)(2, "db2", mode),
        getattr(compat, f"I{name}")("db2", mode),
    )
    x = float32(2, 1, *(9, 14)[name == "DWT1D" :]).requires_grad_()

    def values_and_gradient():
        yl, yh = forward(x)
        y = inverse((yl.sin(), yh))
        return [yl, *yh, y, *torch.autograd.grad(y.sin().sum(), x)]

    assert_backends_agree(values_and_gradient)


@pytest.mark.parametrize("name", FUSED)
@pytest.mark.slow
@pytest.mark.usefixtures("simulated_on_request")
def test_fused_layers_in_float64(name):
    layer, function = FUSED[name] if isinstance(FUSED[name], tuple) else [FUSED[name]] * 2
    x = noise(2, 3, 256 if name == "large windows" else 127, device="cuda")
    parameters = randomised(layer.cuda())
    refused = ["channel_mix"] * (name == "wide mix")
    for used in (slice(None), slice(-1, None)):
        assert_kernels_match_references(function, [x], parameters, used, refused)


@pytest.mark.parametrize(
    "layer",
    [
        compat.ScatLayerj2(),
        dt.Scattering2d(
            1, 1, dt.PacketDTCWT2d(1, qshift=dt.filters.design_common_factor(1, 1), real=True)
        ),
    ],
    ids=["compat", "real packet"],
)
def test_other_graphs(layer):
    assert_kernels_match_references(layer, [float32(2, 2, 16, 16)])


@pytest.mark.parametrize("amplitude", [0.0, 1e-15, 1e15])
def test_results_scale_with_the_input_and_stay_finite_at_zero(amplitude):
    transform, x = dt.DTCWT1d(), float32(2, 64)
    soft, bivariate = (k(transform).cuda() for k in (dt.SoftThreshold, dt.BivariateShrinkage))

    def results(scale):
        y = (scale * x).requires_grad_()
        shrunk = [transform.inverse(rule(transform(y), 0.5 * scale)) for rule in (soft, bivariate)]
        outputs = [dt.Scattering1d()(y), *shrunk]
        return outputs, [torch.autograd.grad(output.sum(), y)[0] for output in outputs]

    (values, gradients), expected = results(amplitude), results(1.0)
    assert all(gradient.isfinite().all() for gradient in gradients)
    if amplitude:
        assert_near([[y / amplitude for y in values], gradients], list(expected), 1e-3)


@pytest.mark.parametrize("case", check.CASES, ids=lambda case: case.name)
def test_the_same_bits_on_every_run_when_torch_is_asked_for_them(case):
    x = torch.randn(
        (check.SMALL_SHAPES if IS_ACTIVE else check._SHAPES)[case.axes],
        dtype=case.dtype,
        device="cuda",
    )
    step = check._step(case.make().cuda(), x)
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        assert_near(step(), step(), 0)
    finally:
        torch.use_deterministic_algorithms(False)


def test_no_planes_and_more_than_a_grid_has_rows():
    assert [len(t) for t in all_four_passes(dt.DTCWT1d(1), float32(0, 3))] == [0] * 6
    assert_backends_agree(lambda: all_four_passes(dt.DTCWT1d(1), float32(70_000, 3)))


def test_buffers_of_the_wrong_shape_are_refused():
    plan = dt.DTCWT1d()._transform().plans[0][0]
    with pytest.raises(ValueError, match="the plan needs"):
        filterbank.synthesise(plan, [float32(8), float32(3, 2)], (8,))
