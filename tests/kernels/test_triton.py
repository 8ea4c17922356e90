"""On a GPU if there is one, and otherwise in Triton's interpreter."""

import dataclasses
import warnings

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.kernels import linear
from dtcwt_torch.kernels.triton import guarded, launch
from tests.helpers import (
    MODES,
    all_four_passes,
    assert_near,
    dtcwt,
    layouts,
    noise,
    run_python,
    tensors,
)

pytest.importorskip("triton")
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
needs_gpu = pytest.mark.skipif(DEVICE == "cpu", reason="needs a GPU")


@pytest.fixture(autouse=True)
def _quick_interpreter(monkeypatch):
    """Its time goes by the block, and half of that on overflow checks."""
    if launch.interpreting():
        from triton.runtime.interpreter import interpreter_builder as builder

        monkeypatch.setattr(
            builder, "options", dataclasses.replace(builder.options, sanitize_overflow=False)
        )
        monkeypatch.setattr(launch, "BLOCK", 2048)


def assert_backends_agree(function, tolerance=1e-5):
    with dt.backend("triton"):
        actual = function()
    with dt.backend("torch"):
        assert_near(actual, function(), tolerance)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.slow
def test_values_and_gradients_match_conv(axes, mode):
    @settings(max_examples={1: 14, 2: 4}[axes])
    @given(
        st.sampled_from([(), (3,), (2, 2)]),
        st.tuples(*[st.integers(1, 40)] * axes),
        st.sampled_from(dt.filters.BIORT_NAMES),
        st.sampled_from(dt.filters.QSHIFT_NAMES if axes == 1 else ["qshift_06", "qshift_a"]),
        layouts,
    )
    def check(leading, size, biort, qshift, layout):
        layer, x = (
            dtcwt(axes, 2, biort, qshift, mode),
            noise(*leading, *size, dtype=torch.float32, device=DEVICE),
        )
        assert_backends_agree(lambda: all_four_passes(layer, x, layout))

    check()


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.DTCWT2d(2, "near_sym_b_bp", "qshift_b_bp"), (2, 8, 12)),
        (dt.DTCWT2d(1), (2, 19, 22)),
        (dt.PacketDTCWT1d(2), (2, 37)),
        (dt.PacketDTCWT2d(1, qshift=dt.filters.design_common_factor(1, 1)), (7, 8)),
        (dt.Orthoconjugate2d(1, "haar", "d2"), (9, 12)),
        (dt.DTCWT3d(1), (3, 4, 5)),
    ],
)
@pytest.mark.slow
def test_other_plans_in_float64(layer, shape):
    assert_backends_agree(lambda: all_four_passes(layer, noise(*shape, device=DEVICE)), 1e-12)


def test_zero_borders_and_skipped_levels():
    x = noise(1, 2, 9, 12, device=DEVICE).requires_grad_()

    def function():
        lowpass, highpasses = compat.DTCWT(J=2, mode="zero", skip_hps=[False, True])(x)
        y = compat.IDTCWT(mode="zero")((lowpass, highpasses))
        return lowpass, highpasses[0], y, torch.autograd.grad(y.sin().sum(), x)

    assert_backends_agree(function, 1e-12)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_read_directly(monkeypatch, dtype):
    read, start = [], launch._launch
    monkeypatch.setattr(
        launch, "_launch", lambda v, x, *rest: read.append(x.dtype) or start(v, x, *rest)
    )
    x = noise(3, 21, device=DEVICE).to(dtype)
    assert_backends_agree(lambda: tensors(dt.DTCWT1d(3)(x)))
    assert read == [dtype, torch.float32, torch.float32]  # One launch for each level.


def test_several_blocks_with_64_bit_offsets(monkeypatch):
    monkeypatch.setattr(launch, "BLOCK", 128)
    monkeypatch.setattr(launch, "_MOST_FOR_32_BITS", 0)
    assert_backends_agree(
        lambda: all_four_passes(dt.DTCWT2d(1), noise(3, 10, 50, device=DEVICE)), 1e-12
    )


def test_more_planes_than_a_grid_has_rows(monkeypatch):
    monkeypatch.setattr(launch, "BLOCK", 2**16 if launch.interpreting() else 128)
    for planes in (0, 70_000):
        x = noise(planes, 3, device=DEVICE)
        assert_backends_agree(lambda x=x: all_four_passes(dt.DTCWT1d(1), x), 1e-12)


def test_more_than_2_to_the_31_values(tmp_path):
    """Only the last block runs, on sparse files, so little memory is touched."""
    if not launch.interpreting():
        pytest.skip("a GPU would need 40 GB")
    from triton.runtime.interpreter import interpreter_builder as builder

    length = 2**31 + 2**13
    plan = linear.parsed(dt.DTCWT1d()._transform().plans[0][0])
    x, low, high = (
        torch.from_file(str(tmp_path / name), True, length, dtype=torch.float32) for name in "xlh"
    )
    x[-64:] = noise(64)
    (variant,) = launch.variants(plan, x.shape, x.dtype, adjoint=False)
    columns = length // 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            builder,
            "set_grid_idx",
            lambda *_: setattr(builder, "grid_idx", (columns // launch.BLOCK - 1, 0, 0)),
        )
        variant.kernel()[(1,)](
            x, (low, high), columns, 1, length, 1, columns, 1, *variant.constants()
        )
    expected = dt.DTCWT1d(1)(x[-128:])
    assert_near(
        [low[-64:], high[-64:]],
        [expected.lowpass[-64:], torch.view_as_real(expected.highpasses[0]).flatten()[-64:]],
        1e-6,
    )


def test_buffers_of_the_wrong_shape_are_refused():
    plan = linear.parsed(dt.DTCWT1d()._transform().plans[0][0])
    with pytest.raises(ValueError, match="the plan needs"):
        launch.synthesise(plan, [noise(8, device=DEVICE), noise(3, 2, device=DEVICE)], (8,))


@pytest.fixture
def auto(monkeypatch):
    """What `auto` picks on a GPU, with nothing checked yet."""
    monkeypatch.setattr(linear, "choose", lambda _: guarded)
    monkeypatch.setattr(guarded, "_verdicts", {})


def expected_on_conv(layer, x):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "choose", lambda _: linear.conv)
        return all_four_passes(layer, x)


@pytest.mark.parametrize("layer", [dt.DTCWT1d(2), dt.PacketDTCWT1d(1), dt.DTCWT2d(1)])
@pytest.mark.slow
def test_auto_checks_each_variant_once_and_then_trusts_it(auto, monkeypatch, layer):
    x = noise(5, 14, device=DEVICE)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        expected = expected_on_conv(layer, x)
        assert_near(all_four_passes(layer, x), expected, 1e-12)
    assert guarded._verdicts
    for name in ("analyse", "synthesise"):
        monkeypatch.setattr(guarded.conv, name, lambda *_: pytest.fail("used conv"))
    assert_near(layer(x), expected[: 1 + layer.levels], 1e-12)


def _fails(_):
    raise RuntimeError("no such architecture")


def _disagrees(variant, constants=launch.Variant.constants):
    (((source, weight), *others), *rows) = variant.recipe.across
    across = (((source, weight + 1e-3), *others), *rows)
    return constants(variant._replace(recipe=variant.recipe._replace(across=across)))


@pytest.mark.parametrize(
    ("spoiled", "message"), [(_fails, "no such architecture"), (_disagrees, "disagrees")]
)
def test_auto_warns_once_and_falls_back(auto, monkeypatch, spoiled, message):
    monkeypatch.setattr(launch.Variant, "constants", spoiled)
    layer, x = dt.DTCWT1d(2), noise(2, 21, dtype=torch.float32, device=DEVICE)
    with pytest.warns(RuntimeWarning, match=message) as caught:
        results = [all_four_passes(layer, x) for _ in range(2)]
    assert len(caught) == 1
    assert_near(results, [expected_on_conv(layer, x)] * 2, 0)


def test_auto_checks_nothing_during_a_capture(auto, monkeypatch):
    monkeypatch.setattr(guarded, "capturing", lambda: True)
    layer, x = dt.DTCWT1d(1), noise(8, device=DEVICE)
    assert_near(layer.inverse(layer(x)), x, 1e-12)
    assert guarded._verdicts == {}


@needs_gpu
@pytest.mark.parametrize("name", ["auto", "torch"])
def test_a_cuda_graph_captures_a_round_trip(name):
    layer, x, graph = dt.DTCWT2d(), noise(4, 33, 40, device="cuda"), torch.cuda.CUDAGraph()
    with dt.backend(name):
        layer.inverse(layer(x))
        with torch.cuda.graph(graph):
            y = layer.inverse(layer(x))
    x.normal_()
    graph.replay()
    assert_near(y, x, 1e-12)


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_a_device_that_is_not_the_current_one():
    assert_backends_agree(
        lambda: all_four_passes(dt.DTCWT2d(), noise(19, 22, device="cuda:1")), 1e-12
    )


@pytest.mark.parametrize("target", ["sm_80", "sm_90", "gfx942"])
@pytest.mark.slow
def test_every_kernel_compiles_and_none_spills(target):
    printed = run_python("-m", "tests.kernels.compile_check", target, TRITON_INTERPRET="0")
    assert printed.split() == ["compiled"] * 15
