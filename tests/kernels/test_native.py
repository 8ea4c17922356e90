import concurrent.futures
import contextlib
import importlib.util
import multiprocessing
import platform
import shutil
import sys
import threading

import numpy as np
import pytest
import torch
from hypothesis import given
from torch.utils.data import DataLoader

import dtcwt_torch as dt
from dtcwt_torch.kernels import native
from dtcwt_torch.kernels.plan import parsed
from dtcwt_torch.transforms.kingsbury import Kingsbury
from tests.helpers import (
    MODES,
    all_four_passes,
    assert_near,
    cases,
    dtcwt,
    layouts,
    noise,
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
def test_a_machine_with_a_compiler_has_every_build():
    x86 = platform.machine() == "x86_64"
    for name in ("baseline", "avx2", "avx512") if x86 else ("baseline",):
        assert importlib.util.find_spec(f"dtcwt_torch.kernels._native_{name}")
    assert list(native.builds()) == list(native.runnable_builds())
    assert all(build.attach_to_torch(torch._C.__file__) for build in native.builds().values())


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
    compiled, stop = native._compiled(PLAN, torch.float32), threading.Event()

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
        native._compiled(PLAN, torch.float32).run(x, outputs, synthesise, 1)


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
def test_a_plan_with_any_number_changed_is_refused_or_stays_in_bounds(native_build):
    plan = PLAN.then(parsed(Kingsbury(2, "near_sym_a", "qshift_a", "periodic").plans[0][1]))
    fields = (plan.axes, plan.stages, plan.outputs, plan.slots)
    (build,) = native.builds().values()
    shapes, margin, ran = [(17, 9, 10), *plan.output_shapes((17, 9, 10))], 64, 0
    for path in _numbers(fields):
        for number in (-(2**31), -4000, -1, 0, 1, 2, 3, 4, 6, 4000, 2**31 - 1):
            memory = [np.full(np.prod(shape) + 2 * margin, 7.0) for shape in shapes]
            x, *outputs = [
                m[margin:-margin].reshape(s) for m, s in zip(memory, shapes, strict=True)
            ]
            with contextlib.suppress(ValueError):
                compiled = build.Float64Plan(*_replaced(fields, path, number), True)
                compiled.run(x, outputs, False, number)
                compiled.run(x, outputs, True, number)
                ran += 1
            assert all((m[:margin] == 7).all() and (m[-margin:] == 7).all() for m in memory)
    assert 0 < ran < 11 * len(_numbers(fields))
