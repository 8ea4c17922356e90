"""A scattering graph: plans joined by magnitudes, and how their planes are pooled into results."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._cache import cached
from .._torch import Shape
from .plan import Plan, Stage, parsed
from .sizes import fft_flops, rounded_up

# The value of `Pooling.window` that asks for the 2-norm of the whole plane.
NORM = 0


class Pooling(NamedTuple):
    """How planes are pooled into a result: as each window's mean, or as log(mean + log_offset).

    Band b of the p-th plane that was split goes to `channel + p * parent_step + b * band_step`.
    """

    result: int
    channel: int = 0
    parent_step: int = 0
    band_step: int = 1
    window: int = 1
    log_offset: float = 0.0


class Node(NamedTuple):
    """A set of real planes: the signal, a plan's real output, or a complex output's magnitudes.

    They may be pooled into a result, be split by a plan whose outputs are `children`, or both. In
    an oversampled graph, shifted copies of the signal can share a plan's work. It is `shared` if
    its stride divides the shifts, as its parents' strides do.
    """

    pooling: Pooling | None
    plan: Plan | None = None
    children: tuple["Node", ...] = ()
    shared: bool = False


@dataclass(frozen=True, eq=False)
class Graph:
    """Plans joined by magnitudes. Each result is (..., channels, *windows).

    Attributes:
        channels: The number of channels in each result.
        bias: The constant that smooths each magnitude near 0.
        real: Whether a band is sqrt(2) times its real part, as in a real dual tree.
        multiple: The signal is padded at its end until this divides its size. Above 1, there is
            one result.
        mirrors: Whether padding is the signal's mirror image, or else its edge repeated.
        oversampling: The one result is on a grid 2^oversampling times finer. Each of its points
            comes from the usual graph on the signal shifted by a fraction of `multiple`.
        channels_first: Whether a result's channels come ahead of the last leading axis.
        wavelet: A frequency-domain wavelet's name. With one, the plans are 2D and have no taps.
        text: The graph as a string, which is how compiled code and the operator hold it.
    """

    signal: Node
    channels: tuple[int, ...]
    bias: float = 0.0
    real: bool = False
    multiple: int = 1
    oversampling: int = 0
    channels_first: bool = False
    mirrors: bool = False
    wavelet: str = ""
    text: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        plans: dict[str, int] = {}

        def listed(node: Node) -> list[Any]:
            plan = None if node.plan is None else plans.setdefault(node.plan.text, len(plans))
            return [node.pooling, plan, [listed(child) for child in node.children], node.shared]

        signal = listed(self.signal)
        options = [
            self.bias,
            self.real,
            self.multiple,
            self.oversampling,
            self.channels_first,
            self.mirrors,
            self.wavelet,
        ]
        object.__setattr__(
            self,
            "text",
            json.dumps([list(plans), signal, self.channels, options], separators=(",", ":")),
        )

    @property
    def axes(self) -> int:
        """The number of transformed axes. A graph with no plan is for `band_scattering`, in 1D."""
        return 1 if self.signal.plan is None else self.signal.plan.axes

    @property
    def shared_reach(self) -> int:
        """How many samples beyond its own stride an output of the shared plans can depend on."""
        return _shared_reach(self.signal, 1)

    def padded(self, size: Shape) -> Shape:
        return rounded_up(size, self.multiple)

    @cached
    def needs_copies(self, shape: Shape) -> bool:
        """Whether a signal of this shape is shifted or padded."""
        return self.oversampling > 0 or any(n % self.multiple for n in shape[-self.axes :])

    def result_shapes(self, shape: Shape) -> list[Shape]:
        """The shape of each result, for a signal of this shape."""
        leading, sizes = shape[: -self.axes], self._result_sizes(shape[-self.axes :])
        ahead = len(leading) - self.channels_first
        return [
            (*leading[:ahead], channels, *leading[ahead:], *size)
            for channels, size in zip(self.channels, sizes, strict=True)
        ]

    @property
    @cached
    def norms(self) -> list[int]:
        """The indices of the results that are norms."""
        poolings = [child.pooling for child in self.signal.children]
        return sorted(
            {each.result for each in poolings if each is not None and each.window == NORM}
        )

    def flops(self, shape: Shape) -> int:
        """Count the FLOPs of the graph's plans, over all the shifts of an oversampled graph."""

        def of_node(node: Node, size: Shape) -> int:
            if node.plan is None:
                return 0
            sizes = node.plan.sizes(size)
            outputs = zip(node.plan.outputs, node.plan.slots, node.children, strict=True)
            own = 3 * fft_flops(size, self.axes) if self.wavelet else node.plan.flops(size)
            return own + sum((slots or 1) * of_node(child, sizes[k]) for k, slots, child in outputs)

        size = self.padded(shape[-self.axes :])
        return (
            math.prod(shape[: -self.axes])
            * 2 ** (self.axes * self.oversampling)
            * of_node(self.signal, size)
        )

    def _result_sizes(self, size: Shape) -> list[Shape]:
        if self.oversampling:
            step = self.multiple >> self.oversampling
            return [tuple([(n + step - 1) // step for n in size])]
        found: dict[int, Shape] = {}
        waiting = [(self.signal, self.padded(size))]
        while waiting:
            (pooling, plan, children, _), size = waiting.pop()
            if pooling is not None:
                found[pooling.result] = tuple([n // (pooling.window or n) for n in size])
            if plan is not None:
                sizes = plan.sizes(size)
                waiting += zip(children, [sizes[k] for k in plan.outputs], strict=True)
        return [found[k] for k in range(len(self.channels))]


@cached
def parsed_graph(text: str) -> Graph:
    """The graph whose `text` this is."""
    plans, signal, channels, options = json.loads(text)

    def node(pooling: Any, plan: int | None, children: Any, shared: bool) -> Node:
        return Node(
            pooling and Pooling(*pooling),
            None if plan is None else parsed(plans[plan]),
            tuple([node(*child) for child in children]),
            shared,
        )

    return Graph(node(*signal), tuple(channels), *options)


def _shared_reach(node: Node, unit: int) -> int:
    """`Graph.shared_reach` from a node on. The node has a value for every `unit` samples."""
    if node.plan is None or not node.shared:
        return 0
    reaches, units = {0: 0}, {0: unit}
    for source, banks, subbands, _ in node.plan.stages:
        beyond = max(max(-bank.start, bank.start + bank.width - bank.stride) for bank in banks)
        for _, target, slots in subbands:
            reaches[target] = max(reaches.get(target, 0), reaches[source] + beyond * units[source])
            units[target] = units[source] * banks[0].stride // (1 if slots else 2)
    outputs = zip(node.plan.outputs, node.children, strict=True)
    return max(reaches[k] + _shared_reach(child, units[k]) for k, child in outputs)


def kind_of(stage: Stage) -> str:
    """Return a stage's `Split.kind`, "first" or "later", in a frequency-domain graph."""
    return "first" if stage.banks[0].stride == 2 else "later"
