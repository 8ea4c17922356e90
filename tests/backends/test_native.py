"""The C++ backend: its builds, values and threads, and its checks of buffers and plans."""

import concurrent.futures
import contextlib
import multiprocessing
import platform
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from torch.utils.data import DataLoader

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch._torch import private
from dtcwt_torch.backends import native, native_builds
from dtcwt_torch.families.kingsbury import Kingsbury
from dtcwt_torch.ops.dwt import cpu as dwt
from dtcwt_torch.ops.dwt.matrices import matrices
from dtcwt_torch.ops.filterbank.cpu import compiled_plan
from dtcwt_torch.plans.plan import parsed
from dtcwt_torch.plans.real_bank import parsed_bank
from tests.helpers import (
    MODES,
    all_four_passes,
    assert_near,
    cases,
    dtcwt,
    layouts,
    noise,
    run_python,
    threads,
)

PLAN = parsed(Kingsbury(2, "near_sym_a", "qshift_a", "symmetric").plans[0][0])


def assert_matches_conv(layer, x, layout="contiguous"):
    actual = all_four_passes(layer, x, layout)
    with dt.backend("torch"):
        expected = all_four_passes(layer, x)
    scale = max(t.abs().max().item() for t in expected)
    assert_near(actual, expected, 20 * torch.finfo(x.dtype).eps * scale)


@pytest.mark.skipif(not shutil.which("c++"), reason="no compiler")
def test_a_machine_with_a_compiler_has_its_fastest_build():
    assert tuple(native.builds())[:1] == native_builds.runnable_builds()[:1]


needs_baseline = pytest.mark.skipif(
    "baseline" not in native.builds(), reason="needs every build, as in `make test-slow`"
)


@pytest.mark.slow
@needs_baseline
def test_an_installation_has_every_build():
    x86 = platform.machine() == "x86_64"
    folder = Path(native.builds()["baseline"].__file__).parent
    for name in ("baseline", "avx2", "avx512") if x86 else ("baseline",):
        assert list(folder.glob(f"_native_{name}.*"))
    assert list(native.builds()) == list(native_builds.runnable_builds())


@pytest.mark.slow
@needs_baseline
def test_the_build_follows_the_processor():
    code = """
import pathlib, sys
from dtcwt_torch.backends import native, native_builds
native_builds._HERE = pathlib.Path(sys.argv[1]).parent
print(*native.builds())
"""
    module = native.builds()["baseline"].__file__
    assert run_python("-c", code, module, ATEN_CPU_CAPABILITY="default").split() == ["baseline"]


@pytest.mark.skipif(sys.platform != "linux", reason="other builds of torch have other pools")
def test_the_threads_are_those_that_torch_uses(native_build):
    (build,) = native.builds().values()
    assert private.select_thread_pool(build) == (
        "torch" if private.RELEASE >= (2, 10) else "openmp"
    )


def _seconds_on_other_threads(call):
    before = time.process_time() - time.thread_time()
    call()
    return time.process_time() - time.thread_time() - before


@pytest.mark.kernels
@pytest.mark.parametrize("pool", ["torch", "openmp", "own"])
def test_each_pool_of_threads_shares_the_work_of_several_callers(native_build, pool):
    (build,) = native.builds().values()
    layer, signals = dt.DTCWT2d(2), [noise(*shape) for shape in [(1, 700, 300), (70, 20, 20)] * 6]
    with threads(1):
        expected = [layer(x) for x in signals]
    if not build.use_pool(pool, torch._C.__file__):
        pytest.skip(f"this torch has no {pool} pool")
    try:
        with threads(3), ThreadPoolExecutor(3) as callers:
            assert _seconds_on_other_threads(lambda: [layer(x) for x in signals]) > 0
            for found, wanted in zip(callers.map(layer, signals), expected, strict=True):
                assert_near(found, wanted, 0)
    finally:
        private.select_thread_pool(build)


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@given(cases(), layouts)
def test_matches_conv(native_build, dtype, case, layout):
    layer, shape = case
    assert_matches_conv(layer, noise(*shape, dtype=dtype), layout)


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
def test_matches_conv_at_every_width_around_a_vector(native_build, mode):
    for width in range(1, 70):
        assert_matches_conv(dt.DTCWT2d(2, mode=mode), noise(3, width, dtype=torch.float32))


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("filters", [("legall", "qshift_06"), ("near_sym_b", "qshift_b")])
def test_the_kernels_for_kingsburys_banks_at_each_kind_of_size(native_build, mode, filters):
    """Shorter than the border, padded or not, packed or not, and one block or several."""
    planes = [(17, height, width) for height in (1, 2, 7, 24) for width in (3, 12, 22)]
    planes += [(2, 75, 64), (1, 70, 131), (1, 9, 1100)]
    signals = [(2, length) for length in (1, 6, 19, 1023, 1024, 1025, 1026, 2050, 4099)]
    for shape in planes + signals:
        layer = dtcwt(len(shape) - 1, 3, *filters, mode)
        assert_matches_conv(layer, noise(*shape, dtype=torch.float32))


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("axes", "shape"),
    [(1, (40_001,)), (2, (4, 181, 203)), (2, (2, 20_001)), (2, (75, 9, 30)), (3, (33, 30, 35))],
)
def test_any_number_of_threads_gives_the_same_bits(native_build, axes, shape, mode):
    layer, x = dtcwt(axes, 3, mode=mode), noise(*shape, dtype=torch.float32)
    with threads(1):
        expected = all_four_passes(layer, x)
    for count in (2, 3, 7):
        with threads(count):
            assert_near(all_four_passes(layer, x), expected, 0)


@pytest.mark.kernels
def test_a_nan_stays_in_its_plane(native_build):
    x = noise(20, 8, 8, dtype=torch.float32)
    x[3, 4, 4] = torch.nan
    layer = dt.DTCWT2d(2)
    assert layer.inverse(layer(x)).isnan().any((1, 2)).nonzero().tolist() == [[3]]


@pytest.mark.kernels
def test_calls_from_several_threads(native_build):
    layer, inputs = dt.DTCWT2d(3), [noise(190, 200 + k) for k in range(8)]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert_near(list(pool.map(lambda x: layer.inverse(layer(x)), inputs)), inputs, 1e-12)


def test_the_gil_is_released(native_build):
    x = np.zeros((2048, 2048), np.float32)
    outputs = [np.ones(shape, np.float32) for shape in PLAN.output_shapes(x.shape)]
    compiled, stop = compiled_plan(PLAN.text, torch.float32), threading.Event()

    def keep_running():
        for _ in range(200):
            if not stop.is_set():
                outputs[0][[0, -1], 0] = 1
                compiled.run(x, outputs, False, 1)

    # Only a thread that runs during a call can see the first row written and the last not yet.
    worker, seen_half_done = threading.Thread(target=keep_running), False
    worker.start()
    while worker.is_alive() and not seen_half_done:
        seen_half_done = outputs[0][::2047, 0].tolist() == [0, 1]
    stop.set()
    worker.join()
    assert seen_half_done


@pytest.mark.parametrize("method", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_dataloader_workers(method):
    layer, x = dt.DTCWT2d(2), noise(2, 300, 300)
    expected = layer(x)  # Starts the thread pool before the fork.
    loader = DataLoader(
        list(x), None, num_workers=1, collate_fn=layer, multiprocessing_context=method, timeout=120
    )
    assert_near(torch.utils.data.default_collate(list(loader)), expected, 1e-13)


def _exit_after_transforming(x):
    sys.exit(0 if dt.DTCWT2d(2)(x).levels == 2 else 1)


@pytest.mark.skipif(sys.platform != "linux" or not native.builds(), reason="forks the native code")
def test_a_forked_child_that_keeps_its_threads_does_not_hang():
    x = noise(300, 300)
    with threads(2):
        dt.DTCWT2d(2)(x)
        child = multiprocessing.get_context("fork").Process(
            target=_exit_after_transforming, args=[x]
        )
        child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.kernels
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, low, high: (x, [low]),
        lambda x, low, high: (x, [high, low]),
        lambda x, low, high: (x[0, 0], [low, high]),
        lambda x, low, high: (x[:1], [low, high]),
        lambda x, low, high: (x[:, :0], [low, high]),
        lambda x, low, high: (x, [low[:, :4].copy(), high]),
        lambda x, low, high: (x, [low, high[:, :5].copy()]),
        lambda x, low, high: (x, [low.astype(np.float16), high]),
        lambda x, low, high: (x, [low.transpose(0, 2, 1), high]),
        lambda x, low, high: (x, [low, None]),
        lambda x, low, high: (np.broadcast_to(x[:1], x.shape), [low, high]),
        lambda x, low, high: (np.empty((0, 2**30, 2**30), np.float32), [low, high]),
    ],
)
@pytest.mark.parametrize("synthesise", [False, True])
def test_the_boundary_refuses_wrong_buffers(native_build, spoil, synthesise):
    shapes = [(2, 8, 8), *PLAN.output_shapes((2, 8, 8))]
    x, outputs = spoil(*[np.zeros(shape, np.float32) for shape in shapes])
    with pytest.raises((ValueError, TypeError)):
        compiled_plan(PLAN.text, torch.float32).run(x, outputs, synthesise, 1)


@pytest.mark.kernels
@pytest.mark.parametrize("kept_bytes", [0, 16])
def test_a_tensor_whose_storage_was_shrunk_is_refused(native_build, kept_bytes):
    x = torch.zeros(64, 64)
    x.untyped_storage().resize_(kept_bytes)
    with pytest.raises(ValueError, match="storage"):
        dt.DTCWT2d()(x)


def _numbers(value, path=()):
    if isinstance(value, tuple):
        return [found for k, part in enumerate(value) for found in _numbers(part, (*path, k))]
    return [path] if type(value) is int else []


def _replaced(value, path, new):
    if not path:
        return new
    return tuple(_replaced(v, path[1:], new) if k == path[0] else v for k, v in enumerate(value))


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_plan_with_any_number_changed_is_refused_or_stays_in_bounds(native_build, dtype):
    plan = PLAN.then(parsed(Kingsbury(2, "near_sym_a", "qshift_a", "periodic").plans[0][1]))
    fields = (plan.axes, plan.stages, plan.outputs, plan.slots)
    (build,) = native.builds().values()
    shapes, margin, ran = [(17, 9, 10), *plan.output_shapes((17, 9, 10))], 64, 0
    for path in _numbers(fields):
        for number in (-(2**31), -4000, -1, 0, 1, 2, 3, 4, 6, 4000, 2**31 - 1):
            memory = [np.full(np.prod(shape) + 2 * margin, 7.0, dtype) for shape in shapes]
            x, *outputs = [
                m[margin:-margin].reshape(s) for m, s in zip(memory, shapes, strict=True)
            ]
            with contextlib.suppress(ValueError):
                kind = (build.float64 if dtype is np.float64 else build.float32).Plan
                compiled = kind(*_replaced(fields, path, number), True)
                compiled.run(x, outputs, False, number)
                compiled.run(x, outputs, True, number)
                ran += 1
            assert all((m[:margin] == 7).all() and (m[-margin:] == 7).all() for m in memory)
    assert 0 < ran < 11 * len(_numbers(fields))


@pytest.mark.kernels
@pytest.mark.parametrize(("factor", "mirrors"), [(1, False), (2, False), (2, True)])
def test_a_graph_with_any_number_changed_is_refused_or_stays_in_bounds(
    native_build, factor, mirrors
):
    nodes = ((0, 0, 0, 1, 2, 0.0, 0, (1, 2), True), (0, 1, 0, 1, 2, 0.5, -1, (), False))
    fields = (
        (*nodes, (0, 2, 6, 1, 1, 0.0, -1, (), False)),
        (8,),
        0.0,
        False,
        2,
        factor,
        3,
        mirrors,
    )
    kernels, plan = native.kernels(torch.float32), compiled_plan(PLAN.text, torch.float32)
    shapes, margin, ran = [(17, 8, 12), (17, 8, 4 * factor, 6 * factor), (17, 8, 12)], 64, 0
    for path in _numbers(fields):
        for number in (-(2**31), -1, 0, 1, 2, 3, 4, 8, 4000, 2**31 - 1):
            memory = [np.full(np.prod(shape) + 2 * margin, 7, np.float32) for shape in shapes]
            x, y, gradient = (
                m[margin:-margin].reshape(s) for m, s in zip(memory, shapes, strict=True)
            )
            with contextlib.suppress(ValueError):
                graph = kernels.Graph([plan], *_replaced(fields, path, number))
                graph.run(x, [y], None, number)
                graph.run(x, [y], gradient, number)
                ran += 1
            assert all((m[:margin] == 7).all() and (m[-margin:] == 7).all() for m in memory)
    assert 0 < ran < 10 * len(_numbers(fields))


@pytest.mark.parametrize("adjoint", [False, True])
def test_a_dwt_whose_rows_reach_beyond_the_signal_is_refused(native_build, adjoint):
    ((matrix,),) = matrices(
        parsed_bank(dt.DWT1d(1, "db3")._transform().banks[0]), (41,), 0, 1, adjoint
    )

    def made(**changes):
        spec = dwt._spec(matrix._replace(**changes))
        return native.kernels(torch.float32).Dwt([[spec]], adjoint, False, [1], [True, True], False)

    made()
    for changes in (
        {"usual": matrix.usual._replace(start=-9)},
        {"usual": matrix.usual._replace(start=9)},
        {"usual": matrix.usual._replace(weights=matrix.usual.weights[..., :1])},
        {"length": 9},
        {"size": 99},
        {"size": 0},
        {"step": 2},
        {"head": matrix.head * 20},
    ):
        with pytest.raises(ValueError, match=r"."):
            made(**changes)


def _calls_of_each_fused_kernel():
    """A function, and the shapes of its buffers."""
    kernels, plan = native.kernels(torch.float32), compiled_plan(PLAN.text, torch.float32)
    bank = parsed_bank(compat.DWT(wave="db2", mode="reflect")._plans[0])
    level = dwt._kernel(kernels, bank, (7, 5), 0, (True, True), False)
    bands, fine, coarse = (2, 3, 6, 5, 2), (4, 5, 7, 2), (4, 3, 4, 2)
    return [
        (lambda *b: kernels.magnitudes(*b, 1), [(9, 2), (9,), (9, 2)]),
        (lambda *b: kernels.soft_threshold(*b, 1), [(3, 9, 2), (3,), (3, 9, 2), (3, 9, 2), (3,)]),
        (
            lambda *b: kernels.mix_channels(*b, 1),
            [bands, (2, 6, 4, 3, 2), (2, 4, 6, 5, 2), bands, (2, 6, 4, 3, 2)],
        ),
        (
            lambda *b: kernels.bivariate(2, 3, b[:2], b[2], b[3:5], b[5:7], b[7], 1),
            [fine, coarse, (4, 2, 4), fine, coarse, fine, coarse, (4, 2, 4)],
        ),
        (
            lambda h, d, a, y: kernels.fold_spectra(h, 12, [(d, a, [(1, 2)], y)], False, 1),
            [(3, 8, 7, 2), (2, 8, 2), (3, 12, 2), (3, 1, 4, 6, 2)],
        ),
        (
            lambda *b: plan.distance([1, 1], False, False, *b[:2], b[2:4], *b[4:], 1),
            [(3, 8, 8), (3, 8, 8), (3, 8, 8), (3, 4, 4), (3,), (3, 8, 8), (3, 8, 8)],
        ),
        (
            lambda x, *b: level.run(x, b, 1),
            [(3, 7, 5), (3, 5, 4), (3, 3, 5, 4)],
        ),
        (lambda x, y: plan.run_planar(x, y, False, 1), [(3, 7, 7), (3, 16, 4, 4)]),
        (
            lambda x, low, high, taps: plan.tap_gradient(x, [low, high], taps, 1),
            [(3, 7, 7), (3, 8, 8), (3, 6, 4, 4, 2), (3, 32)],
        ),
    ]


@pytest.mark.kernels
def test_each_fused_kernel_refuses_a_buffer_that_is_short_along_any_axis(native_build):
    for call, shapes in _calls_of_each_fused_kernel():
        buffers = [np.ones(shape, np.float32) for shape in shapes]
        call(*buffers)
        for k, buffer in enumerate(buffers):
            shorter = [np.delete(buffer, 0, axis) for axis in range(buffer.ndim)]
            for wrong in [*shorter, buffer.astype(np.float64), buffer[0, ...]]:
                with pytest.raises(ValueError, match=r"."):
                    call(*buffers[:k], wrong, *buffers[k + 1 :])
