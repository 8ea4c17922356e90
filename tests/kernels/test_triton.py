"""On a GPU if there is one. Otherwise the compiled PTX runs on the stand-in."""

import logging
import warnings

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.kernels import backends, constants, conv, fused, linear
from dtcwt_torch.kernels.triton import binaries, guard, marching, plans, program, recipes
from dtcwt_torch.transforms import kingsbury
from dtcwt_torch_cli import check
from tests.gpu import DEVICE, stand_in
from tests.helpers import (
    MODES,
    ROOT,
    all_four_passes,
    assert_near,
    dtcwt,
    layouts,
    noise,
    run_python,
    survivors,
    tensors,
)
from tests.kernels.test_fused import assert_fused_is_spelled, randomised

pytest.importorskip("triton")
needs_gpu = pytest.mark.skipif(DEVICE == "cpu", reason="needs a GPU")
needs_stand_in = pytest.mark.skipif(DEVICE != "cpu", reason="the stand-in is for where no GPU is")
SMALL = {1: (2, 3, 67), 2: (2, 3, 15, 20), 3: (1, 1, 9, 6, 8)}


@pytest.fixture(autouse=True)
def gpu():
    simulated = stand_in() if DEVICE == "cpu" else None
    with dt.backend("triton"):
        yield simulated


def forget_programs():
    kingsbury._earlier_calls.clear()
    for cached in (plans._analysis, plans._synthesis):
        cached.cache_clear()


@pytest.fixture
def auto(monkeypatch):
    """What `auto` picks on a GPU, with nothing checked yet."""
    monkeypatch.setattr(backends, "TRITON", backends.GUARDED_TRITON)
    monkeypatch.setattr(guard, "_verdicts", {})
    forget_programs()
    yield
    forget_programs()


def assert_backends_agree(function, tolerance=1e-5):
    actual = function()
    with dt.backend("torch"):
        assert_near(actual, function(), tolerance)


def float32(*shape, seed=0):
    return noise(*shape, dtype=torch.float32, device=DEVICE, seed=seed)


@pytest.mark.parametrize("case", check.CASES, ids=lambda case: case.name)
@pytest.mark.slow
def test_every_kernel_passes_the_guard_and_matches_conv(monkeypatch, case):
    monkeypatch.setattr(backends, "TRITON", backends.GUARDED_TRITON)
    monkeypatch.setattr(guard, "_verdicts", {k: True for k, ok in guard._verdicts.items() if ok})
    monkeypatch.setattr(check, "_SHAPES", SMALL)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        error, _, problem = check.outcome(case, torch.device(DEVICE), "triton", timed=False)
    assert not problem
    assert 0 < error < {torch.float64: 1e-13, torch.float32: 2e-5}.get(case.dtype, 5e-3)
    assert all(guard._verdicts.values())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.slow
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
        (dt.FourierDTCWT1d(8), (2, 512)),
        (dt.UndecimatedDTCWT1d(5), (3, 11)),
        (dt.UndecimatedDTCWT2d(1, mode="periodic"), (2, 1, 5)),
        (dt.Orthoconjugate2d(2, "sinc", "ideal"), (2, 13, 24)),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.slow
def test_other_filters_in_float64(layer, shape):
    assert_backends_agree(lambda: all_four_passes(layer, noise(*shape, device=DEVICE)), 1e-12)


@pytest.mark.slow
def test_zero_borders_and_skipped_levels():
    x = noise(1, 2, 9, 12, device=DEVICE).requires_grad_()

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
    "magnitudes": (
        dt.DTCWT1d(3),
        lambda x: [t.square() for t in tensors(dt.DTCWT1d(3).magnitudes(x))],
    ),
    "large cells": dt.Scattering1d(7, log=True, log_offset=0.5),
    "third order": dt.Scattering1d(3, 3),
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
@pytest.mark.slow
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
def test_fused_layers_in_float64(name):
    layer, function = FUSED[name] if isinstance(FUSED[name], tuple) else [FUSED[name]] * 2
    x = noise(2, 3, 256 if name == "large cells" else 127, device=DEVICE)
    parameters = randomised(layer.to(DEVICE))
    assert_fused_is_spelled(function, [x], parameters)
    assert_fused_is_spelled(function, [x], parameters, slice(-1, None))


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
@pytest.mark.slow
def test_other_networks(layer):
    assert_fused_is_spelled(layer, [float32(2, 2, 16, 16)])


@pytest.mark.parametrize("amplitude", [0.0, 1e-15, 1e15])
@pytest.mark.slow
def test_results_scale_with_the_input_and_stay_finite_at_zero(amplitude):
    transform, x = dt.DTCWT1d(), float32(2, 64)
    soft, bivariate = (k(transform).to(DEVICE) for k in (dt.SoftThreshold, dt.BivariateShrinkage))

    def results(scale):
        y = (scale * x).requires_grad_()
        shrunk = [transform.inverse(rule(transform(y), 0.5 * scale)) for rule in (soft, bivariate)]
        outputs = [dt.Scattering1d()(y), *shrunk]
        return outputs, [torch.autograd.grad(output.sum(), y)[0] for output in outputs]

    (values, gradients), expected = results(amplitude), results(1.0)
    assert all(gradient.isfinite().all() for gradient in gradients)
    if amplitude:
        assert_near([[y / amplitude for y in values], gradients], list(expected), 1e-3)


@needs_stand_in
@pytest.mark.parametrize(
    ("make", "launches", "traffic"),
    [
        (lambda: dt.Scattering2d(2, log=True), 16, 60),
        (dt.WaveletLoss, 16, 30),
        (lambda: check._around(dt.SoftThreshold()), 24, 55),
        (lambda: check._around(dt.BivariateShrinkage()), 32, 80),
        (dt.WaveletDown2d, 2, 11),
        (dt.FourierDTCWT2d, 40, 70),
        (dt.DTCWT3d, 30, 95),
    ],
)
@pytest.mark.slow
def test_launches_and_bytes_of_a_training_step(gpu, monkeypatch, make, launches, traffic):
    monkeypatch.setattr(gpu, "mode", "count")
    layer, x = make(), float32(4, 8 if make is dt.DTCWT3d else 3, 64, 64).requires_grad_()
    inputs = [x, x.detach() + 1] if make is dt.WaveletLoss else [x]
    gradients = [torch.ones_like(y) for y in tree_leaves(layer(*inputs))]
    before = gpu.launches
    with gpu.measure() as cost:
        torch.autograd.grad(tree_leaves(layer(*inputs)), [x, *layer.parameters()], gradients)
    assert 2 <= gpu.launches - before <= cost["launches"] <= launches
    assert 2 <= cost["bytes"] / x.nbytes <= traffic


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_read_directly(monkeypatch, dtype):
    read, call = [], program.Bound.__call__
    monkeypatch.setattr(program.Bound, "__call__", lambda b, x: read.append(x.dtype) or call(b, x))
    x = noise(3, 21, device=DEVICE).to(dtype)
    assert_backends_agree(lambda: tensors(dt.DTCWT1d(1)(x)))
    assert read == [dtype]


def test_a_second_call_works_nothing_out_again(monkeypatch):
    layer, x = dt.DTCWT1d(2), float32(2, 33)
    expected = all_four_passes(layer, x)
    monkeypatch.setattr(program.Bound, "__init__", lambda *_: pytest.fail("bound again"))
    assert_near(all_four_passes(layer, x), expected, 0)


@needs_gpu
@pytest.mark.parametrize("case", check.CASES, ids=lambda case: case.name)
@pytest.mark.slow
def test_the_same_bits_on_every_run_when_torch_is_asked_for_them(case):
    x = torch.randn(check._SHAPES[case.axes], dtype=case.dtype, device="cuda")
    step = check._step(case.make().cuda(), x)
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        assert_near(step(), step(), 0)
    finally:
        torch.use_deterministic_algorithms(False)


@pytest.mark.slow
def test_64_bit_offsets(monkeypatch):
    monkeypatch.setattr(program, "_MOST_FOR_32_BITS", 0)
    assert_backends_agree(lambda: all_four_passes(dt.DTCWT2d(1), float32(3, 10, 51)))


def test_no_planes_and_more_than_a_grid_has_rows():
    for planes in (0, 70_000):
        x = float32(planes, 3)
        assert_backends_agree(lambda x=x: all_four_passes(dt.DTCWT1d(1), x))


@needs_stand_in
def test_more_than_2_to_the_31_values(tmp_path, monkeypatch):
    """Only the last block runs, on sparse files, so little memory is touched."""
    from tests.gpu import ptx

    length, paths = 2**31 + 2**13, (tmp_path / name for name in "xlh")

    def sparse(shape, _strides=None, _dtype=None):
        return torch.from_file(str(next(paths)), True, length, dtype=torch.float32).view(shape)

    class LastBlock(ptx.Launch):
        def __init__(self, text, grid, *rest):
            super().__init__(text, (1, 1, 1), *rest)
            self.values["%ctaid.x"] += grid[0] - 1

    x = sparse((length,))
    x[-128:] = noise(128)
    expected = dt.DTCWT1d(1)(x[-128:])
    monkeypatch.setattr(ptx, "Launch", LastBlock)
    monkeypatch.setattr(program, "allocator", lambda _: sparse)
    assert_near(
        [t[-32:] for t in tensors(dt.DTCWT1d(1)(x))], [t[-32:] for t in tensors(expected)], 0
    )


def test_buffers_of_the_wrong_shape_are_refused():
    plan = linear.parsed(dt.DTCWT1d()._transform().plans[0][0])
    with pytest.raises(ValueError, match="the plan needs"):
        backends.TRITON.synthesise(plan, [float32(8), float32(3, 2)], (8,))


def test_auto_checks_each_kernel_once_and_then_trusts_it(auto, monkeypatch):
    layer = dt.DTCWT1d(2)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert_backends_agree(lambda: all_four_passes(layer, float32(5, 14)))
    assert list(guard._verdicts.values()) == [True] * 8
    for name in ("analyse", "synthesise"):
        monkeypatch.setattr(conv, name, lambda *_: pytest.fail("used conv"))
    x = float32(2, 99)
    assert_near(layer.inverse(layer(x)), x, 1e-5)


def _fails(*_):
    raise RuntimeError("no such architecture")


def _disagrees(stage, adjoint):
    right = recipes.recipe(stage, adjoint)
    (((source, weight), *others), *rows) = right.across
    return right._replace(across=(((source, weight + 1e-2), *others), *rows))


@pytest.mark.parametrize(
    ("spoiled", "message"), [(_fails, "no such architecture"), (_disagrees, "disagrees")]
)
def test_auto_warns_once_and_falls_back(auto, monkeypatch, spoiled, message):
    monkeypatch.setattr(marching, "recipe", spoiled)
    monkeypatch.setattr(binaries, "binary", binaries.binary.__wrapped__)
    layer, x = dt.DTCWT1d(1, "legall"), float32(2, 22)

    def results():
        return [all_four_passes(layer, x), dt.Scattering1d(1, 1, layer)(x.clone().requires_grad_())]

    with pytest.warns(RuntimeWarning, match=message) as caught:
        assert_backends_agree(lambda: [results(), results()], 1e-6)
    assert len(caught) == 1


def test_a_backward_kernel_that_is_declined_gives_way_to_the_spelling(monkeypatch):
    def decline(*_):
        raise fused.Declined

    monkeypatch.setattr("dtcwt_torch.kernels.triton.bands.MagnitudeKernel.backward", decline)
    assert_fused_is_spelled(dt.FourierDTCWT1d(1).magnitudes, [float32(2, 16)])


def test_auto_checks_nothing_during_a_capture_and_uses_its_kernels_afterwards(auto, monkeypatch):
    layer, x = dt.DTCWT1d(1), float32(8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch.cuda, "is_initialized", lambda: True)
        patch.setattr(torch.cuda, "is_current_stream_capturing", lambda: True)
        assert constants.capturing()
        assert_near(layer.inverse(layer(x)), x, 1e-6)
    assert guard._verdicts == {}
    layer(x)
    assert list(guard._verdicts.values()) == [True]


@pytest.mark.parametrize(
    "layer", [dt.DTCWT1d(2, "near_sym_b"), dt.FourierDTCWT1d(2, "db3")], ids=["fir", "fourier"]
)
def test_a_first_call_leaves_no_tensor_in_the_pool_of_a_cuda_graph(auto, layer):
    assert survivors(lambda: all_four_passes(layer, float32(3, 36))) == []


def test_compiling_is_announced_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(binaries, "binary", binaries.binary.__wrapped__)
    for length, lines in ((501, 1), (502, 0)):  # The second finds the kernels on disk.
        binaries._say_once_that_this_takes_time.cache_clear()
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            dt.DTCWT1d(2)(float32(length))
        assert sum(str(tmp_path) in record.getMessage() for record in caplog.records) == lines


@pytest.mark.slow
def test_the_interpreter_runs_the_same_kernels():
    code = """
import torch, dtcwt_torch as dt
from dtcwt_torch_cli import check
check._SHAPES = {1: (2, 3, 21), 2: (2, 3, 6, 8)}
for case in check.CASES:
    if case.name in ("DTCWT2d, float64", "Scattering1d", "compat.ScatLayer", "magnitudes"):
        error, _, problem = check.outcome(case, torch.device("cpu"), "triton", timed=False)
        print(problem or error)
"""
    errors = run_python("-c", code, TRITON_INTERPRET="1").split()
    assert len(errors) == 4
    assert 0 < max(map(float, errors)) < 2e-5


@needs_gpu
@pytest.mark.parametrize("name", ["auto", "torch"])
@pytest.mark.parametrize("warm", [True, False])
def test_a_cuda_graph_captures_a_round_trip(name, warm):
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


@needs_gpu
@pytest.mark.slow
def test_reduce_overhead_from_a_cold_start():
    code = """
import torch, dtcwt_torch as dt
x = torch.randn(2, 16, 32, 32, device="cuda")
for layer in (dt.DTCWT2d(), dt.DTCWT3d(), dt.FourierDTCWT2d()):
    model = torch.compile(lambda x: layer.inverse(layer(x)), mode="reduce-overhead")
    print(max((model(x) - x).abs().max().item() for _ in range(4)))
"""
    assert max(map(float, run_python("-c", code).split())) < 1e-5


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_a_device_that_is_not_the_current_one():
    assert_backends_agree(
        lambda: all_four_passes(dt.DTCWT2d(), noise(19, 22, device="cuda:1")), 1e-12
    )


def compiled_kernels(target, *left_out, **environment):
    printed = run_python("-m", "tests.gpu.compilation", target, *left_out, **environment)
    rows = [line.split("\t") for line in printed.splitlines()]
    kinds = {
        "pass",
        "cells",
        "folding",
        "magnitude",
        "mixing",
        "matrixgradient",
        "rule",
        "dilated",
        "shares",
    }
    assert {kernel.removeprefix("dtcwt_") for _, kernel, *_ in rows} == kinds
    return rows


@pytest.mark.parametrize("target", ["sm_75", "sm_80", "sm_90", "sm_120", "gfx942"])
@pytest.mark.slow
def test_every_kernel_compiles_and_none_spills(target):
    rows = compiled_kernels(target)
    assert [row for row in rows if row[3:] != ["0", "128"]] == []


@needs_stand_in
@pytest.mark.parametrize("version", ["3.5.1", "3.7.1"])
@pytest.mark.slow
def test_older_releases_of_triton_compile_every_kind_of_kernel_and_launch(version):
    folder = ROOT / "build" / f"triton-{version}"
    if not folder.exists():
        pytest.skip("`make test-slow` installs it")
    compiled_kernels("sm_80", "DTCWT3d", "Scattering2d", "DTCWT2d, float64", PYTHONPATH=str(folder))
    code = """
import torch, dtcwt_torch as dt
from tests.gpu import stand_in
stand_in()  # First, or Triton is imported as an interpreter.
import triton
layer, x = dt.DTCWT2d(2), torch.randn(9, 14)
with dt.backend("triton"):
    print(triton.__version__, (layer.inverse(layer(x)) - x).abs().max().item())
"""
    found, error = run_python("-c", code, PYTHONPATH=str(folder)).split()
    assert found == version
    assert float(error) < 1e-5
