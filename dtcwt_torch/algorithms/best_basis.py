"""The search of Coifman and Wickerhauser, "Entropy-based algorithms for best basis selection"."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..backends.precision import finest_precision, widened
from ..families.packet_tree import PacketTree
from ..filters._named import refuse
from ..plans.packet_tree import BRANCHES, lowest_frequencies, nodes

# Maps magnitudes to each one's term of the cost.
Cost = Callable[[Tensor], Tensor]
# Each takes magnitudes in units of the signal's RMS, so scaling the signal keeps its basis.
COSTS: dict[str, Cost] = {
    "entropy": lambda magnitudes: torch.special.entr(magnitudes.square()),
    "l1": lambda magnitudes: magnitudes,
    "log_energy": lambda magnitudes: 2 * magnitudes.clamp(min=1e-6).log(),
}


@torch.no_grad()
def best_basis(tree: PacketTree, x: Tensor, cost: str | Cost) -> tuple[str, ...]:
    """Return the leaves of the basis of least total cost, in order of frequency."""
    costs, letters = _costs_of_nodes(tree, widened(x), cost), BRANCHES[tree.axes]

    def best(path: str) -> tuple[float, list[str]]:
        if len(path) == tree.depth:
            return costs[path], [path]
        below = [best(path + letter) for letter in letters]
        total = sum(own for own, _ in below)
        if costs.get(path, math.inf) <= total:
            return costs[path], [path]
        return total, [leaf for _, leaves in below for leaf in leaves]

    return tuple(sorted(best("")[1], key=lambda path: lowest_frequencies(path, tree.axes)))


def _costs_of_nodes(tree: PacketTree, x: Tensor, cost: str | Cost) -> dict[str, float]:
    """Return each node's cost, by its path.

    The root of a dual tree is left out: it is real, and so not comparable with complex bands.
    """
    if not callable(cost) and cost not in tuple(COSTS):
        refuse(cost, f"cost must be a function or one of {', '.join(COSTS)}", tuple(COSTS))
    if x.numel() == 0 or not x.isfinite().all():
        raise ValueError("a best basis needs at least one signal, and only finite samples")
    precision, axis = finest_precision(x.device), x.ndim - tree.axes
    found: dict[str, float] = {}
    unit = 1.0 if callable(cost) else x.to(precision).square().mean().sqrt().item() or 1.0
    if cost == "entropy":  # The squares then add up to 1, as shares of the energy.
        unit *= x.numel() ** 0.5
    each = zip(
        nodes(tree.axes, tree.is_dual_tree, tree.depth), tree.levels(x, tree.depth), strict=True
    )
    for paths, level in each:
        if tree.is_dual_tree and paths == ("",):
            continue
        bands = tree.bands_of(level).to(precision)
        magnitudes = (torch.hypot(*bands.unbind(-1)) if tree.is_dual_tree else bands.abs()) / unit
        terms = (cost if callable(cost) else COSTS[cost])(magnitudes)
        if not isinstance(terms, Tensor) or terms.shape != magnitudes.shape or terms.isnan().any():
            raise ValueError(
                "cost must give a number for each magnitude, not NaN, as `lambda m: m > 0.1` does"
            )
        found |= zip(
            paths, terms.to(precision).movedim(axis, 0).flatten(1).sum(1).tolist(), strict=True
        )
    return found
