"""Band scattering on a GPU: every root's graph in one program, which merges their launches."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Bound, Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Source, unravel_index
from ....plans.graph import Graph, Node, parsed_graph
from ...common.magnitude.reference import magnitude
from ...common.magnitude.triton import polar
from ..triton.walk import Walk
from .roots import Root


def forward(
    target: Target, inputs: Sequence[Tensor], roots: tuple[Any, ...], size: Shape
) -> list[Tensor]:
    return _program(target, tuple([x.shape for x in inputs]), roots, size, False)(*inputs)


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
    needed: Sequence[bool],
    roots: tuple[Any, ...],
    size: Shape,
) -> list[Tensor]:
    run = _program(target, tuple([x.shape for x in inputs]), roots, size, True)
    return run(*inputs, *gradients)


@dataclasses.dataclass(frozen=True)
class _Cropping:
    """The kernel that crops a root's bands and stores their magnitudes.

    A thread takes one coefficient that is kept, or in the backward pass any coefficient.
    """

    backward: bool

    @property
    def name(self) -> str:
        return f"band_scattering_{'backward' if self.backward else 'forward'}"

    def write(self, k: Source) -> None:
        bands, length, kept, start = map(k.integer, ("bands", "length", "kept", "start"))
        item, band, i = unravel_index(k.thread, bands, length if self.backward else kept)
        first = (item * k.integer("all_bands") + k.integer("first") + band) * length
        place = first + (i if self.backward else i + start)
        size, phase = polar(k, k.load_pair(k.pointer("source"), place))
        if not self.backward:
            k.store(k.pointer("planes"), k.thread, size, k.active)
            return
        is_kept = (i >= start) & (i < start + kept)
        given = k.load(k.pointer("planes"), (item * bands + band) * kept + i - start, is_kept)
        k.store_pair(k.pointer("result"), place, [given * part for part in phase], k.active)


@dataclasses.dataclass(frozen=True)
class _Trial:
    roots: int
    backward: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        z, program = target.noise(3, 2 * self.roots, 50, 2), Program(target.precision)
        roots = [Root(0, 2 * j, 2, j, 40 - j, "", ()) for j in range(self.roots)]

        def reference(z: Tensor) -> list[Tensor]:
            return [magnitude(z[:, r.first :][:, :2, r.start :][:, :, : r.window]) for r in roots]

        inputs, expected = [program.given(z.shape)], reference(as_cpu_float64(z))
        if not self.backward:
            planes = [program.new(*y.shape) for y in expected]
            _crop(program, roots, inputs, planes, None)
            return Bound(program, planes, target)(z), expected
        given, results = [target.noise(*y.shape) for y in expected], [program.new(*z.shape)]
        _crop(program, roots, inputs, [program.given(y.shape) for y in given], results)
        return Bound(program, results, target)(z, *given), exact_gradients(reference, [z], given)


def _crop(
    program: Program,
    roots: Sequence[Root],
    inputs: Sequence[Buffer],
    planes: Sequence[Buffer],
    results: Sequence[Buffer] | None,
) -> None:
    """Record the cropping of every root into `planes`.

    If `results` is given, record its backward pass instead: `planes` then holds gradients, and
    `results` receives those of the inputs.
    """
    parts, backward = [], results is not None
    for root, own in zip(roots, planes, strict=True):
        *leading, all_bands, length, _ = inputs[root.source].shape
        arguments = {"source": inputs[root.source], "result": results and results[root.source]}
        numbers = {"all_bands": all_bands, "length": length, "kept": own.shape[-1]}
        threads = math.prod(leading) * root.bands * (length if backward else own.shape[-1])
        parts.append(
            (_Cropping(backward), threads, root._asdict() | arguments | numbers | {"planes": own})
        )
    program.launch_side_by_side(parts, _Trial(len(roots), backward))


@bound
def _program(
    program: Program,
    shapes: tuple[Shape, ...],
    settings: tuple[Any, ...],
    size: Shape,
    backward: bool,
) -> list[Buffer]:
    inputs, roots = [*map(program.given, shapes)], [Root(*each) for each in settings]
    leading, channels = shapes[0][:-3], sum(root.bands * len(root.channels) for root in roots)
    shape = (*leading, channels, *size)
    result = program.given(shape) if backward else program.new(*shape)
    planes = [program.new(math.prod(leading), 1, r.bands, size[0] * r.window) for r in roots]
    _crop(program, roots, inputs, planes, None)
    walks = [Walk(program, _placed(root, channels), [result], leading) for root in roots]
    if not backward:
        for walk, own in zip(walks, planes, strict=True):
            walk.forward(walk.graph.signal, own)
        return [result]
    found = [walk.backward(walk.graph.signal, own) for walk, own in zip(walks, planes, strict=True)]
    gradients = [program.new(*each) for each in shapes]
    _crop(program, roots, inputs, found, gradients)
    return gradients


def _placed(root: Root, channels: int) -> Graph:
    """Return a root's graph, with its channels renumbered as those of the whole result."""

    def placed(node: Node) -> Node:
        pooling = node.pooling and node.pooling._replace(
            channel=root.channels[node.pooling.channel], parent_step=1, band_step=1
        )
        return node._replace(pooling=pooling, children=tuple(map(placed, node.children)))

    graph = parsed_graph(root.graph)
    return dataclasses.replace(graph, signal=placed(graph.signal), channels=(channels,))
