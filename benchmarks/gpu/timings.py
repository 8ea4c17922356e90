"""The jobs that time a training step: forward, and backward to the input and the parameters."""

import contextlib
import functools
import gc
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves, tree_map

import dtcwt_torch as dt
from dtcwt_torch.backends.triton import binaries
from dtcwt_torch.ops.common import log
from tests.gpu import mock, roofline
from tests.gpu.binding import compiling_nothing

from .. import training
from ..measure import Call
from ..peer_layers import PEERS, peer_layer
from ..report import shape_text
from .job import add_row, alone, describe, wait_for_turn

# A GPU waits for Python on all but the first. The signals of a 1D layer have as many samples.
SHAPES = [(128, 3, 512, 512), (16, 3, 256, 256), (128, 3, 32, 32)]
_TINY = (2, 3, 32, 32)
if mock.IS_ACTIVE:
    SHAPES = [(2, 3, 64, 64), _TINY]
LAYERS: dict[str, Callable[[Tensor], nn.Module]] = {
    "DTCWT2d(3)": lambda _: dt.DTCWT2d(3),
    "PacketDTCWT2d()": lambda _: dt.PacketDTCWT2d(),
    "FourierDTCWT2d(3)": training.LAYERS["FourierDTCWT2d(3)"],
    "Scattering2d(2, log=True)": training.LAYERS["Scattering2d(2, log=True)"],
    "WaveletLoss()": training.LAYERS["WaveletLoss()"],
    "Transform and inverse": lambda _: nn.Sequential(dt.DTCWT2d(3), dt.IDTCWT2d()),
    "DWT2d(3)": lambda _: dt.DWT2d(3),
    "DTCWT1d(6)": lambda _: dt.DTCWT1d(6, dim=-1),
}
# Each has kernels that are worth keeping only if they beat torch.compile of their reference.
BAND_LAYERS: dict[str, Callable[[], nn.Module]] = {
    "BandGain()": dt.BandGain,
    "SoftThreshold()": dt.SoftThreshold,
    "BivariateShrinkage()": dt.BivariateShrinkage,
    "ChannelMix(3)": lambda: dt.ChannelMix(3),
}
_SWEPT = ("DTCWT2d(3)", "PacketDTCWT2d()")
_LEAST_CALLS, _MOST_CALLS, _ENOUGH_SECONDS = 3, 25, 0.03


def eager_and_graphs(layer: str, dtype: str) -> None:
    """Time a layer and its rivals, both eagerly and as CUDA graphs.

    Our kernels and the copy come first, so that a turn that is cut short has them.
    """
    others = ["torch", *[peer for peer in PEERS if layer in PEERS[peer]]]
    for contender in ("triton", *others):
        _prepare(functools.partial(_step, layer, dtype, _TINY, contender))
    _compile_kernels(layer, dtype, SHAPES)
    _take_turn()
    # A peer's capture may fail, and leave the process unable to go on.
    runs = [("triton", ["eager", "graph"]), ("copy", ["graph"]), ("torch", ["eager", "graph"])]
    runs += [(peer, [way]) for way in ("eager", "graph") for peer in others[1:]]
    for contender, ways in runs:
        for shape in SHAPES:
            cells = {"layer": layer, "dtype": dtype, "shape": shape_text(shape)}
            make = functools.partial(_step, layer, dtype, shape, contender)
            _add_times("times", make, ways, contender=contender, **cells)


def compiled(layer: str, dtype: str) -> None:
    """The torch backend under torch.compile, on the middle input, and in float32 the largest.

    The GPU's memory would not hold the largest for every job at once.
    """
    _skip_kernels_on_the_mock()
    makers = {}
    for shape in [SHAPES[1], SHAPES[0]][: 1 + (dtype == "float32")]:
        function = torch.compile(lambda layer, x: layer(x), dynamic=False)
        makers[shape] = functools.partial(_step, layer, dtype, shape, "torch", function)
        _prepare(makers[shape])
    _take_turn()
    for shape, make in makers.items():
        cells = {"layer": layer, "dtype": dtype, "shape": shape_text(shape)}
        _add_times("times", make, ["eager"], contender="compiled", **cells)


def band_layer(layer: str) -> None:
    """Our kernels beside torch.compile of their reference, on a transform's bands."""
    _skip_kernels_on_the_mock()
    function = torch.compile(lambda layer, x: layer(x), dynamic=False)

    def step(contender: str) -> Call:
        pyramid = dt.DTCWT2d(3)(_signal("", "float32", SHAPES[1]))
        if contender == "triton":
            return _training(BAND_LAYERS[layer](), pyramid, "triton")
        return _training(BAND_LAYERS[layer](), pyramid, "torch", function)

    makers = {name: functools.partial(step, name) for name in ("triton", "compiled")}
    with dt.backend("triton"):
        for make in makers.values():
            _prepare(make)
        _take_turn()
        for contender, make in makers.items():
            cells = {"layer": layer, "shape": shape_text(SHAPES[1]), "contender": contender}
            _add_times("band_layers", make, ["graph"], **cells)


def with_switch(setting: str) -> None:
    """Time the kernels under the switch set in the environment, unless it makes them wrong."""
    for layer in _SWEPT:
        found, expected = (_step(layer, "float32", _TINY, name)() for name in ("triton", "torch"))
        torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
        _compile_kernels(layer, "float32", SHAPES[:2])
    _take_turn()
    for layer in _SWEPT:
        for shape in SHAPES[:2]:
            make = functools.partial(_step, layer, "float32", shape, "triton")
            _add_times(
                "sweep", make, ["graph"], setting=setting, layer=layer, shape=shape_text(shape)
            )


def modelled(layer: str, dtype: str, shapes: list[list[int]]) -> None:
    """The model of an A100, which runs on the mock even where there is a GPU."""
    for shape in shapes:
        x = _signal(layer, dtype, tuple(shape))
        with dt.backend("triton"):
            _, total, least = roofline.training(LAYERS[layer](x).cuda(), x)
        cells = {"layer": layer, "dtype": dtype, "shape": shape_text(shape)}
        add_row("model", seconds=total / 1e6, times_the_traffic=total / least, **cells)


def _signal(layer: str, dtype: str, shape: tuple[int, ...]) -> Tensor:
    torch.manual_seed(0)
    x = torch.empty(shape, dtype=getattr(torch, dtype), device="cuda").normal_()
    return x.flatten(2) if "1d" in layer else x


def _step(
    layer: str, dtype: str, shape: tuple[int, ...], contender: str, function: Any = None
) -> Call:
    x = _signal(layer, dtype, shape)
    if contender in PEERS:
        return _training(peer_layer(contender, layer, x), x, "auto")
    model = LAYERS[layer](x).cuda()
    if contender != "copy":
        return _training(model, x, contender, function)
    # A copy both reads and writes, and so moves the gradients' share too.
    with dt.backend("triton"):
        size = sum(y.nbytes for y in (x, *tree_leaves(model(x))))
    size += x.nbytes // 2 if isinstance(model, training.LossWithTarget) else 0
    source = torch.empty(size // 4, device="cuda").normal_()
    target = torch.empty_like(source)
    return lambda: target.copy_(source)


def _training(model: nn.Module, x: Any, backend: str, function: Any = None) -> Call:
    """Make a forward and backward step on `x`, which is a tensor or a pyramid.

    `function(model, x)` calls the model, if it is given.
    """
    x, model = tree_map(lambda leaf: leaf.detach().requires_grad_(), x), model.cuda()
    wanted = [*tree_leaves(x), *[p for p in model.parameters() if p.requires_grad]]

    def step() -> Any:
        with dt.backend(backend):
            outputs = tree_leaves(model(x) if function is None else function(model, x))
            return torch.autograd.grad(outputs, wanted, gradients)

    with dt.backend(backend), log.recorded() as runs, torch.no_grad():
        gradients = tree_leaves(model(x))
    if backend == "triton" and (idle := [run for run in runs if run.by != "triton"]):
        raise RuntimeError(f"{idle[0].operation} ran no kernel, since {idle[0].reason}")
    return step


def _prepare(make: Callable[[], Call]) -> None:
    """Run a step once to compile it, ignoring errors.

    An error recurs when the step is timed, unless other jobs' use of memory caused it.
    """
    with contextlib.suppress(Exception):
        make()()
    _free_memory()


def _compile_kernels(layer: str, dtype: str, shapes: list[tuple[int, int, int, int]]) -> None:
    """Compile the kernels for these shapes, since a large input needs kernels of its own.

    Only one job at a time holds the memory to find them.
    """
    with alone(), compiling_nothing() as sources:
        for shape in shapes:
            _prepare(functools.partial(_step, layer, dtype, shape, "triton"))
    device = torch.device("cuda", torch.cuda.current_device())
    for source in binaries.compile_ahead(sources, device, list):
        binaries.binary(source, device)


def _free_memory() -> None:
    gc.collect(0)
    torch.cuda.empty_cache()


def _skip_kernels_on_the_mock() -> None:
    mock.gpu.mode = "skip"


def _take_turn() -> None:
    _skip_kernels_on_the_mock()
    torch.cuda.synchronize()
    wait_for_turn()


def _add_times(table: str, make: Callable[[], Call], ways: list[str], **cells: str) -> None:
    call = None
    for way in ways:
        try:
            call = call or make()
            seconds = median_seconds(call) if way == "eager" else _seconds_as_a_graph(call)
            add_row(table, way=way, seconds=seconds, problem="", **cells)
        except Exception as error:  # A peer may lack the dtype, or the GPU the memory.
            add_row(table, way=way, seconds=None, problem=describe(error), **cells)
    del call
    _free_memory()


def _seconds_as_a_graph(call: Call) -> float:
    graph = torch.cuda.CUDAGraph()
    with _side_stream():
        call()
        torch.cuda.synchronize()
        torch.cuda.empty_cache()
        graph.capture_begin()
        try:
            call()
        finally:
            graph.capture_end()
    return median_seconds(graph.replay, counts_the_host=False)


@contextlib.contextmanager
def _side_stream() -> Iterator[None]:
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        yield
    torch.cuda.synchronize()


@functools.cache
def _larger_than_l2() -> Tensor:
    count = 1 if mock.IS_ACTIVE else torch.cuda.get_device_properties(0).L2_cache_size
    return torch.zeros(count, dtype=torch.float32, device="cuda")


def median_seconds(call: Call, counts_the_host: bool = True) -> float:
    """Time a call by CUDA events, each time after reading 4 times the L2 cache's size.

    With `counts_the_host` the GPU is idle as the call begins, and so waits for Python.
    """
    call()
    times: list[float] = []
    while len(times) < _LEAST_CALLS or (len(times) < _MOST_CALLS and sum(times) < _ENOUGH_SECONDS):
        begin, end = (torch.cuda.Event(enable_timing=True) for _ in range(2))
        _larger_than_l2().sum()
        if counts_the_host:
            torch.cuda.synchronize()
        begin.record()
        call()
        end.record()
        end.synchronize()
        times.append(begin.elapsed_time(end) / 1000)
    return statistics.median(times)
