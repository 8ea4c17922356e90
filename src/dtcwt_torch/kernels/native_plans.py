"""The native backend's fused kernels that run a plan."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .._torch_private import untracked_view
from . import native
from .fused import Gradients, Kernel
from .native import buffer, empty, precision_of, signal_buffer
from .network import Distance, Ending, Network, Node
from .plan import Plan, Shape, pruned

Inputs = Callable[[], Sequence[Tensor]]


class NetworkKernel(Kernel):
    """From a signal to a network's results."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        (x,) = inputs
        results = [empty(shape, x) for shape in _result_shapes(self.network, x.shape)]
        self._run(x, [buffer(self._by_plane(y), in_place=True) for y in results], None)
        return results

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        (x,), axes = inputs(), self.network.axes
        given = [None if g is None else signal_buffer(self._by_plane(g), axes) for g in gradients]
        gradient = empty(x.shape, x)
        self._run(x, given, buffer(gradient))
        return [gradient]

    def _by_plane(self, result: Tensor) -> Tensor:
        axis = -self.network.axes - 1
        return result.transpose(axis - 1, axis) if self.network.channels_first else result

    def _run(self, x: Tensor, results: list[Any], gradient: Any) -> None:
        compiled = _compiled_network(self.network, native.kernels(x.dtype), precision_of(x.dtype))
        compiled.run(signal_buffer(x, self.network.axes), results, gradient, native.threads())


@functools.lru_cache(maxsize=256)
def _result_shapes(network: Network, shape: Shape) -> list[Shape]:
    leading, sizes = shape[: -network.axes], network.result_sizes(shape[-network.axes :])
    ahead = len(leading) - network.channels_first
    return [
        (*leading[:ahead], channels, *leading[ahead:], *size)
        for channels, size in zip(network.channels, sizes, strict=True)
    ]


@functools.lru_cache(maxsize=256)
def _compiled_network(network: Network, kernels: Any, dtype: torch.dtype) -> Any:
    nodes: list[Node] = [network.signal]
    plans: dict[Plan, int] = {}
    specs = []
    for ending, plan, children, shared in nodes:  # The list grows as it is read.
        number = -1 if plan is None else plans.setdefault(plan, len(plans))
        places = range(len(nodes), len(nodes) + len(children))
        specs.append((*(ending or Ending(-1)), number, places, shared))
        nodes += children
    return kernels.Network(
        [native.compiled_plan(plan, dtype) for plan in plans],
        specs,
        network.channels,
        network.bias,
        network.real,
        network.multiple,
        2**network.oversampling,
        network.shared_reach,
    )


class DistanceKernel(Kernel):
    """From one signal or two to a distance for each plane.

    The forward pass finds the gradients too, and the first backward pass only scales them.
    """

    def __init__(self, distance: Distance) -> None:
        self.distance = distance
        self.slopes: Gradients = []

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        (plan, weights, p, real), x = self.distance, inputs[0]
        distances = empty(x.shape[: -plan.axes], x)
        self.slopes = [empty(x.shape, x) if is_needed else None for is_needed in needed]
        absent = [None] * (2 - len(inputs))
        native.compiled_plan(plan, x.dtype).distance(
            weights,
            p == 2,
            real,
            *[signal_buffer(signal, plan.axes) for signal in inputs],
            *absent,
            buffer(distances),
            *[None if slope is None else buffer(slope) for slope in self.slopes],
            *absent,
            native.threads(),
        )
        return [distances]

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        if not self.slopes:
            self.forward(inputs(), needed)
        (gradient,), slopes, self.slopes = gradients, self.slopes, []
        assert gradient is not None
        scale = gradient.reshape(*gradient.shape, *[1] * self.distance.plan.axes)
        return [None if slope is None else slope.mul_(scale) for slope in slopes]


class PlanarKernel(Kernel):
    """One level with all its outputs as the real planes (..., planes, *count), or the adjoint."""

    linear = True

    def __init__(self, plan: Plan, size: Shape, adjoint: bool) -> None:
        self.plan, self.size, self.adjoint = plan, size, adjoint

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return [self._run(inputs[0], self.adjoint)]

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        assert gradients[0] is not None
        return [self._run(gradients[0], not self.adjoint)]

    def _run(self, given: Tensor, adjoint: bool) -> Tensor:
        plan, axes = self.plan, self.plan.axes
        if adjoint:
            signal = empty((*given.shape[: -axes - 1], *self.size), given)
            planes = given.to(signal.dtype)
        else:
            count = sum(2 * slots or 2**axes for slots in plan.slots)
            size = [bank.count(n) for bank, n in zip(plan.stages[0].banks, self.size, strict=True)]
            signal, planes = given, empty((*given.shape[:-axes], count, *size), given)
        native.compiled_plan(plan, given.dtype).run(
            signal_buffer(signal, axes), [buffer(planes)], adjoint, native.threads(), True
        )
        return signal if adjoint else planes


class LearnedKernel(Kernel):
    """One stage whose last input is its taps: from a signal to its outputs, or the adjoint."""

    def __init__(self, plan: Plan, size: Shape, adjoint: bool) -> None:
        self.plan, self.size, self.adjoint = plan, size, adjoint

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        *given, taps = inputs
        if self.adjoint:
            return [native.synthesise(self.plan, given, self.size, taps)]
        return native.analyse(self.plan, given[0], taps)

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        *saved, taps = inputs()
        given = [gradient for gradient in gradients if gradient is not None]
        found: Gradients = [None] * len(saved)
        if self.adjoint:
            plan, signal, outputs = self.plan, given[0], saved
            if any(needed[:-1]):
                found = native.analyse(plan, signal, taps)
        else:
            plan = pruned(self.plan, tuple([gradient is not None for gradient in gradients]))
            signal, outputs = saved[0], given
            if needed[0]:
                found = [native.synthesise(plan, outputs, self.size, taps)]
        return [*found, _tap_gradient(plan, signal, outputs, taps) if needed[-1] else None]


def _tap_gradient(plan: Plan, signal: Tensor, outputs: Sequence[Tensor], taps: Tensor) -> Tensor:
    """Of the inner product of `outputs` with the analysis of `signal`."""
    each = empty((*signal.shape[: -plan.axes], taps.numel()), signal)
    native.compiled_plan(plan, signal.dtype, taps).tap_gradient(
        signal_buffer(signal, plan.axes), list(map(buffer, outputs)), buffer(each), native.threads()
    )
    return untracked_view(each.view(-1, taps.numel()).sum(0, dtype=taps.dtype), taps.shape)
