"""The correction that makes the inverse of orthonormal banks exact at a symmetric border.

For a 1D plan A of such banks, the Gram matrix AᵀA differs from the identity only on some samples at
each end. The inverse of A is inv(AᵀA) Aᵀ: its adjoint, and then a small matrix on those samples.
"""

import numpy as np
from numpy.typing import NDArray

from .._cache import cached
from .plan import Bank, Plan, parsed

Matrix = NDArray[np.float64]
# Smaller entries of a Gram matrix are rounding errors.
_ROUNDING = 1e-15


@cached
def independent_borders_length(text: str) -> int:
    """Return a signal length from which on a plan's two borders do not affect each other."""
    plan = parsed(text)
    spans, units = {0: 0}, {0: 1}
    for source, (bank,), subbands, _ in plan.stages:
        for subband in subbands:
            spans[subband.target] = max(
                spans.get(subband.target, 0), spans[source] + bank.width * units[source]
            )
            units[subband.target] = units[source] * bank.stride // 2
    stride = 2 * max(units.values())
    return (2 * max(spans.values()) // stride + 1) * stride


@cached
def border_correction(text: str, length: int) -> tuple[NDArray[np.int64], Matrix]:
    """Return the samples on which inv(AᵀA) is not the identity, and inv(AᵀA) - I on them.

    Samples in the second half of the signal are counted from its end, with negative numbers.
    """
    plan = parsed(text)
    # Subtracting the periodic case removes the filters' own small errors, leaving the border's.
    excess = _gram(plan, length, "symmetric") - _gram(plan, length, "periodic")
    is_affected = np.abs(excess).max(0) > _ROUNDING
    is_affected[0] = True  # So that no operation has to handle an empty matrix.
    samples = np.flatnonzero(is_affected)
    identity = np.eye(len(samples))
    correction = np.linalg.inv(identity + excess[np.ix_(samples, samples)]) - identity
    return np.where(2 * samples < length, samples, samples - length), correction


@cached
def least_gain(text: str) -> float:
    """Return the smallest singular value of a one-stage plan, over all signal lengths."""
    plan = parsed(text)
    stride = plan.stages[0].banks[0].stride
    lengths = range(stride, independent_borders_length(text) + 1, stride)
    least = min(np.linalg.eigvalsh(_gram(plan, n, "symmetric"))[0] for n in lengths)
    return float(max(least, 0) ** 0.5)


def _gram(plan: Plan, length: int, border: str) -> Matrix:
    sizes = plan.sizes((length,))
    # For each array that is split, the Gram matrix of all that is made from it.
    grams: dict[int, Matrix] = {}
    for source, (bank,), subbands, _ in reversed(plan.stages):
        grams[source] = np.zeros(sizes[source] * 2)
        for (branch,), target, _ in subbands:
            rows = _branch_matrix(bank, branch, sizes[source][0], border)
            grams[source] += rows.T @ (grams.pop(target) @ rows if target in grams else rows)
    return grams[0]


def _branch_matrix(bank: Bank, branch: int, length: int, border: str) -> Matrix:
    """Return the matrix that maps a signal to one branch's interleaved trees."""
    outputs = np.arange(bank.count(length))[:, None]
    positions = bank.stride * outputs + bank.start + np.arange(bank.width)
    if border == "symmetric":
        positions = np.minimum(positions % (2 * length), (-1 - positions) % (2 * length))
    matrix = np.zeros((2 * len(outputs), length))
    for tree, taps in enumerate(bank.taps[branch]):
        np.add.at(matrix, (2 * outputs + tree, positions % length), taps)
    return matrix
