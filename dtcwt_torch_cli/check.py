"""`dtcwt-torch check`: tests and times every kernel against convolutions, on each device."""

import copy
import math
import time
import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch._torch.private import pytree
from dtcwt_torch.backends.precision import finest_precision
from dtcwt_torch.backends.triton import availability
from dtcwt_torch.ops.common import log

# Errors relative to a result's norm. A small coefficient's phase, and so its gradient, rounds
# coarsely.
_TOLERANCES = {torch.float64: 1e-8, torch.float32: 2e-4, torch.float16: 5e-3, torch.bfloat16: 2e-2}
_SHAPES: dict[int, tuple[int, ...]] = {1: (4, 3, 4099), 2: (4, 3, 125, 128), 3: (1, 3, 16, 21, 24)}
SMALL_SHAPES = {1: (2, 3, 67), 2: (2, 3, 15, 20), 3: (1, 1, 9, 6, 8)}  # For a simulated GPU.
# A GPU is timed on larger inputs, or it would only wait for Python.
_GPU_SHAPES = {1: (16, 3, 65536), 2: (16, 3, 256, 256), 3: (2, 3, 64, 64, 64)}
_SECONDS_OF_TIMING = 0.1
# The operation that each backend leaves to its reference.
_NO_KERNEL = {"native": "band_scattering", "triton": "band_convolution"}


class Case(NamedTuple):
    """One row of the report: a model to make, and the number of axes and dtype of its input."""

    name: str
    make: Callable[[], nn.Module]
    axes: int = 2
    dtype: torch.dtype = torch.float32


class _Calling(nn.Module):
    """A module that runs `call(layer, x)`, so that any use of a layer can be a case."""

    def __init__(self, layer: nn.Module, call: Callable[..., object]) -> None:
        super().__init__()
        self.layer, self.call = layer, call

    def forward(self, x: Tensor) -> object:
        return self.call(self.layer, x)


def _forward_and_inverse(layer: nn.Module) -> nn.Module:
    """Return a module that gives both a layer's result and the inverse of that result."""
    return _Calling(layer, lambda f, x: (f(x), f.inverse(f(x))))


def _around(rule: nn.Module) -> nn.Module:
    """Put a layer on bands between a DT-CWT and its inverse."""
    return nn.Sequential(dt.DTCWT2d(), rule, dt.IDTCWT2d())


def _loss(**options: object) -> nn.Module:
    loss = dt.WaveletLoss(reduction="none", **options)  # type: ignore[arg-type]
    return _Calling(loss, lambda f, x: f(x, x.flip(0)))


def _masked(losses: nn.ModuleList, x: Tensor) -> list[Tensor]:
    return [loss(x, x + x.flip(0), mask=x.detach()[:, :1].abs()) for loss in losses]


def _histogram() -> nn.Module:
    return dt.BandHistogram1d(4).fit(torch.randn(4, 3, 16))


CASES = [
    Case("DTCWT1d", lambda: _forward_and_inverse(dt.DTCWT1d()), 1),
    Case("DTCWT2d", lambda: _forward_and_inverse(dt.DTCWT2d())),
    Case("DTCWT3d", lambda: _forward_and_inverse(dt.DTCWT3d(2)), 3),
    Case("DTCWT2d, float64", lambda: _forward_and_inverse(dt.DTCWT2d(1)), 2, torch.float64),
    Case("DTCWT2d, float16", lambda: dt.DTCWT2d(1), 2, torch.float16),
    Case("DTCWT1d, bfloat16", lambda: dt.DTCWT1d(1), 1, torch.bfloat16),
    Case("PacketDTCWT1d", lambda: _forward_and_inverse(dt.PacketDTCWT1d(1)), 1),
    Case("PacketDTCWT2d", lambda: dt.PacketDTCWT2d()),
    Case("Orthoconjugate1d", lambda: _forward_and_inverse(dt.Orthoconjugate1d(2)), 1),
    Case("FourierDTCWT2d", lambda: _forward_and_inverse(dt.FourierDTCWT2d())),
    Case("UndecimatedDTCWT2d", lambda: _forward_and_inverse(dt.UndecimatedDTCWT2d(2))),
    Case("LearnableQShift", lambda: dt.DTCWT2d(2, qshift=dt.LearnableQShift())),
    Case("magnitudes", lambda: _Calling(dt.FourierDTCWT1d(), lambda f, x: f.magnitudes(x)), 1),
    Case("Scattering2d", lambda: dt.Scattering2d(2, log=True, log_offset=0.1)),
    Case("Scattering1d", lambda: dt.Scattering1d(4, oversampling=1), 1),
    Case("per_octave", lambda: dt.Scattering1d(4, log=True, log_offset=0.1, per_octave=2), 1),
    Case("BandHistogram1d", lambda: _Calling(_histogram(), lambda f, x: f(x) + x.mean()), 1),
    Case("SubbandEnergy", lambda: dt.SubbandEnergy(dt.DTCWT2d(2))),
    Case("WaveletLoss", lambda: _loss(p=2)),
    Case("CWSSIM", lambda: _Calling(dt.CWSSIM(reduction="none"), lambda f, x: f(x, x + x.flip(0)))),
    Case(
        "masks",
        lambda: _Calling(
            nn.ModuleList([dt.WaveletLoss(dt.DTCWT2d(1), p=2), dt.CWSSIM(dt.DTCWT2d(1), 3)]),
            _masked,
        ),
    ),
    Case("BandGain", lambda: _around(dt.BandGain())),
    Case("SoftThreshold", lambda: _around(dt.SoftThreshold())),
    Case("BivariateShrinkage", lambda: _around(dt.BivariateShrinkage())),
    Case("ChannelMix", lambda: _around(dt.ChannelMix(3, 2))),
    Case("BandConv", lambda: _around(dt.BandConv(3, 2))),
    Case("WaveletDown2d and Up", lambda: nn.Sequential(dt.WaveletDown2d(), dt.WaveletUp2d())),
    Case("compat.ScatLayer", lambda: compat.ScatLayer(mode="zero")),
    Case("DWT2d", lambda: _forward_and_inverse(dt.DWT2d(2))),
    Case("DWT3d", lambda: _forward_and_inverse(dt.DWT3d(1, "haar", "smooth")), 3),
    Case("UndecimatedDWT1d", lambda: _forward_and_inverse(dt.UndecimatedDWT1d(2, "db5")), 1),
]


class Outcome(NamedTuple):
    """The result of one case on one backend. `problem` says what stopped it, if anything did."""

    error: float
    seconds: float
    problem: str = ""


def devices() -> list[torch.device]:
    names = ["cpu", *[f"cuda:{k}" for k in range(torch.cuda.device_count())]]
    names += ["mps"] if torch.backends.mps.is_available() else []
    return [torch.device(name) for name in names]


def backends_on(device: torch.device) -> list[str]:
    """Return the backends to check on a device, with its fast one first if it has one."""
    fast = {"cpu": "native", "cuda": "triton"}.get(device.type)
    if fast == "triton" and availability.why_unusable(device):
        fast = None
    return [name for name in (fast, "torch") if name in dt.available_backends()]


def report(device: torch.device, failures: list[str]) -> Iterator[str]:
    """Run every case, and yield the lines of a Markdown table. Failures are added to `failures`."""
    names = backends_on(device)
    columns = [f"{name} {what}" for what in ("error", "ms") for name in names]
    columns += ["copy ms", f"{names[0]} / copy"]
    shapes = ", ".join("x".join(map(str, shape)) for shape in _timed_shapes(device).values())
    yield f"Times are forward plus backward, on {shapes}. The copy moves the bytes that a step"
    yield "cannot avoid: its input, its output and their gradients.\n"
    yield _row(f"On {device}", *columns, "result")
    yield _row("---", *["---"] * (len(columns) + 1))
    for case in CASES:
        if case.dtype == torch.float64 and finest_precision(device) != torch.float64:
            continue
        outcomes = [outcome(case, device, name) for name in names]
        wrong = [
            f"{case.name} on {device}, {name}: {found.problem or f'error {found.error:.1e}'}"
            for name, found in zip(names, outcomes, strict=True)
            if not found.error <= _TOLERANCES[case.dtype]
        ]
        failures += wrong
        errors = [f"{found.error:.0e}" for found in outcomes]
        seconds = [found.seconds for found in outcomes]
        seconds.append(math.nan if wrong else _seconds_of_a_copy(case, device))
        times = [*[f"{1000 * each:.3f}" for each in seconds], f"{seconds[0] / seconds[-1]:.1f}"]
        yield _row(case.name, *errors, *times, "FAILED" if wrong else "ok")


def _row(first: str, *cells: str) -> str:
    return f"| {first:20} | {' | '.join(f'{cell:>13}' for cell in cells)} |"


def outcome(case: Case, device: torch.device, backend: str, timed: bool = True) -> Outcome:
    """Compare a case's values and gradients with float64 convolutions on the CPU, and time it."""
    torch.manual_seed(0)
    model, x = case.make(), torch.randn(_SHAPES[case.axes]).to(case.dtype)
    with dt.backend("torch"):
        expected = _step(copy.deepcopy(model), x.double())()
    try:
        with dt.backend(backend):
            step = _step(model.to(device), x.to(device))
            with log.recorded() as runs:
                pairs = list(zip(step(), expected, strict=True))
            fast = backends_on(device)[0] if backend == "auto" else backend
            if fast != "torch" and (idle := _without_kernels(runs, fast)):
                return Outcome(math.nan, math.nan, idle)
            errors = [(found.cpu() - wanted).norm() / wanted.norm() for found, wanted in pairs]
            seconds = (
                _best_seconds(_step(model, _timed_input(case, device)), device)
                if timed
                else math.nan
            )
        return Outcome(torch.stack(errors).max().item(), seconds)
    except Exception:  # The report is for whatever can go wrong.
        return Outcome(math.nan, math.nan, traceback.format_exc(limit=-3))


def _timed_shapes(device: torch.device) -> dict[int, tuple[int, ...]]:
    return _SHAPES if device.type == "cpu" else _GPU_SHAPES


def _timed_input(case: Case, device: torch.device) -> Tensor:
    return torch.randn(_timed_shapes(device)[case.axes], device=device).to(case.dtype)


def _seconds_of_a_copy(case: Case, device: torch.device) -> float:
    """Time a copy of as many bytes as the case's input and outputs, as a floor for its time."""
    x = _timed_input(case, device)
    with torch.no_grad():
        outputs = pytree.tree_leaves(case.make().to(device)(x))
    # A copy both reads and writes, and so moves the gradients' share too.
    source = torch.zeros(sum(y.nbytes for y in (x, *outputs)), dtype=torch.uint8, device=device)
    target = torch.empty_like(source)
    return _best_seconds(lambda: target.copy_(source), device)


def _without_kernels(runs: list[log.LoggedCall], backend: str) -> str:
    """Name the operations that ran no kernel, and so would only compare a reference with itself."""
    idle = [run for run in runs if run.by != backend and run.operation != _NO_KERNEL[backend]]
    return "; ".join(
        f"{run.operation} ran no kernel, since {run.reason}" for run in dict.fromkeys(idle)
    )


def _step(model: nn.Module, x: Tensor) -> Callable[[], list[Tensor]]:
    """Return a function that runs forward and backward, and lists the outputs and gradients."""
    wanted = [x.requires_grad_(), *[p for p in model.parameters() if p.requires_grad]]
    given: list[Tensor] = []

    def step() -> list[Tensor]:
        leaves = pytree.tree_leaves(model(x))
        outputs = [torch.view_as_real(y) if y.is_complex() else y for y in leaves]
        if not given:
            generator = torch.Generator().manual_seed(1)
            given.extend(torch.randn(y.shape, generator=generator).to(y) for y in outputs)
        return [*[y.detach() for y in outputs], *torch.autograd.grad(outputs, wanted, given)]

    return step


def _best_seconds(step: Callable[[], object], device: torch.device) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times) < _SECONDS_OF_TIMING:
        _wait_for(device)
        start = time.perf_counter()
        step()
        _wait_for(device)
        times.append(time.perf_counter() - start)
    return min(times)


def _wait_for(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    elif device.type == "mps":
        torch.mps.synchronize()
