"""Levels of a 2D frequency-domain dual tree as matrices, which is the form that an export holds.

ONNX Runtime multiplies matrices far faster than it takes FFTs, and the graph is far smaller.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from ...backends.precision import exact_matmul, widened
from ...plans.graph import kind_of
from ...plans.plan import Border, Plan
from ...plans.responses import Sampler, named
from ..filterbank import exported
from .plans import plan_of_levels

# The longest axis that takes this form. The first level's matrix then has 8 MB.
_LONGEST = 1024


def suits(size: Sequence[int], *settings: Any) -> bool:
    """Whether to use this form: in an export, for the bands of a 2D dual tree that is not large."""
    _, axes, kinds, as_spectra, _ = settings
    is_dual_tree = axes == 2 and kinds[0] in ("first", "later") and not as_spectra
    return current_mode() is Mode.EXPORT and is_dual_tree and max(size[-2:]) <= _LONGEST


def analyse(x: Tensor, border: Border, *settings: Any) -> list[Tensor]:
    wavelet, _, kinds, _, wanted = settings
    plan = plan_of_levels(kinds, wanted, border)
    return exported.analysis(plan, widened(x), functools.partial(_filtered, wavelet))


def synthesise(outputs: Sequence[Tensor], size: Shape, border: Border, *settings: Any) -> Tensor:
    wavelet, _, kinds, _, wanted = settings
    plan = plan_of_levels(kinds, wanted, border)
    return exported.synthesis(plan, outputs, size, functools.partial(_adjoint, wavelet))


def _filtered(wavelet: str, plan: Plan, index: int, x: Tensor) -> Tensor:
    down, across, mixing = _matrices(wavelet, plan, index, tuple(x.shape[2:]), x.dtype, x.device)
    # As (planes, channels across, channels down and rows, columns).
    y = exact_matmul(down, exact_matmul(x, across.mT))
    rows, columns = down.shape[0] // 4, across.shape[1]
    channels = exact_matmul(mixing, y.reshape(y.shape[0], 16, rows * columns))
    return channels.unflatten(2, (rows, columns))


def _adjoint(wavelet: str, plan: Plan, index: int, channels: Tensor, size: Shape) -> Tensor:
    down, across, mixing = _matrices(wavelet, plan, index, size, channels.dtype, channels.device)
    y = exact_matmul(mixing.mT, channels.flatten(2))
    y = y.reshape(y.shape[0], 4, down.shape[0], across.shape[1])
    return exact_matmul(exact_matmul(down.mT, y), across).sum(1, keepdim=True)


@cached_tensors
def _matrices(
    wavelet: str, plan: Plan, index: int, size: Shape, dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    """Return a stage's matrices: down the image, across it, and the one that combines trees.

    The first two each hold four filters, one for each branch and tree.
    """
    stage, sampler = plan.stages[index], Sampler(named(wavelet))
    down, across = [
        sampler.time_domain_matrices(kind_of(stage), n, stage.border == "symmetric") for n in size
    ]
    mixing = np.transpose(exported.routing(stage), (0, 3, 4, 1, 2)).reshape(-1, 16)
    matrices = down.reshape(-1, size[0]), across, mixing
    return [torch.tensor(matrix, dtype=dtype, device=device) for matrix in matrices]
