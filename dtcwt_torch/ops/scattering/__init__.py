"""Scattering and similar features: plans joined by magnitudes and pooled, storing no complex band.

The magnitude of a band z is sqrt(|z|^2 + bias^2) - bias. For the real form of a transform, z is
sqrt(2) times the band's real part. Each plane ends in a result as the mean of each pooling window,
as the logarithm of that, or as its norm.

The input is (..., *size), and each result is (..., channels, *windows). The one setting is the text
of a `Graph`. The backward pass keeps only the signal, and computes the phases again.
"""

from collections.abc import Sequence

from torch import Tensor

from ..._cache import cached
from ...plans.graph import Node, parsed_graph
from ..common.base import FusedOp
from . import cpu, reference, triton

# The kernels take the logarithm of normal numbers only.
_LEAST_OFFSET = 1e-37


@cached
def _has_a_tiny_offset(text: str) -> bool:
    def has(node: Node) -> bool:
        is_tiny = node.pooling is not None and 0 < node.pooling.log_offset < _LEAST_OFFSET
        return is_tiny or any(map(has, node.children))

    return has(parsed_graph(text).signal)


def _refusal(backend: str, inputs: Sequence[Tensor], text: str) -> str | None:
    graph = parsed_graph(text)
    if graph.wavelet and backend == "triton":
        return "its filters are in the frequency domain"
    return "its log_offset is tiny" if _has_a_tiny_offset(text) else None


SCATTERING = FusedOp(
    "scattering",
    shapes=lambda shapes, text: parsed_graph(text).result_shapes(shapes[0]),
    flops=lambda shapes, text: parsed_graph(text).flops(shapes[0]),
    reference=reference.forward,
    native=cpu,
    triton=triton,
    refusal=_refusal,
    kept_results=lambda results, text: [results[k] for k in parsed_graph(text).norms],
    copies_inputs=True,
)


def run_graph(text: str, x: Tensor) -> Sequence[Tensor]:
    return SCATTERING((x,), text)
