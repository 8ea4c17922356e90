"""The self-check: before `auto` trusts a kernel, it runs it once beside its reference."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from .. import Declined
from ..constants import capturing, in_clean_thread

# Relative to the largest value. Rounding is far smaller, and a wrong tap or index far larger.
_TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-11}


class Target(NamedTuple):
    """Where and how a program runs.

    Attributes:
        wide: Whether to force the 64-bit offsets that large programs get.
        is_tabled: Whether to force the form of each kernel that merged launches use.
    """

    device: torch.device
    precision: torch.dtype
    self_checks: bool
    wide: bool = False
    is_tabled: bool = False

    def noise(self, *shape: int, dtype: torch.dtype | None = None) -> Tensor:
        """Return repeatable Gaussian noise for a trial, without using torch's global generators."""
        generator = torch.Generator().manual_seed(sum(shape) + len(shape))
        values = torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
        return values.to(dtype or self.precision).to(self.device)


class Trial(Protocol):
    """A test that runs some kernels on a small input, with several blocks and every branch."""

    def __hash__(self) -> int: ...

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        """Return the kernels' results, and the reference's in float64 on the CPU."""


def as_cpu_float64(x: Tensor) -> Tensor:
    return x.to("cpu", torch.float64, copy=True)


def exact_gradients(
    reference: Callable[..., Sequence[Tensor]],
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
) -> Sequence[Tensor]:
    """Return the reference's gradients for the inputs, by autograd in float64."""
    leaves = [as_cpu_float64(x).requires_grad_() for x in inputs]
    return torch.autograd.grad(reference(*leaves), leaves, [as_cpu_float64(g) for g in gradients])


_verdicts: dict[tuple[Trial, Target], bool] = {}


def require(trial: Trial, target: Target, kernel: str) -> None:
    """Run the trial unless it has run before, and raise `Declined` unless it passed.

    `kernel` is the name that the messages give.
    """
    key = (trial, target)
    if key not in _verdicts:
        if capturing():  # A trial reads results on the host, which a capture forbids.
            raise Declined("a kernel cannot have its self-check while a CUDA graph is captured")
        problem = in_clean_thread(lambda: _run_trial(trial, target._replace(self_checks=False)))
        is_first_failure = problem is not None and all(_verdicts.values())
        _verdicts[key] = problem is None
        if is_first_failure:
            warnings.warn(
                f"the Triton kernel {kernel} {problem}. Layers that need it will use torch "
                "operations, which give the same values more slowly. Please report what "
                "`dtcwt-torch check` prints.",
                RuntimeWarning,
                stacklevel=2,
            )
    if not _verdicts[key]:
        raise Declined(f"{kernel} failed its self-check")


def _run_trial(trial: Trial, target: Target) -> str | None:
    """Run a trial, and return what went wrong, or None if it passed."""
    try:
        actual, expected = trial.try_out(target)
        found = [as_cpu_float64(tensor) for tensor in actual]
    except torch.OutOfMemoryError:  # That says nothing of the kernel.
        raise
    except Exception as error:  # Triton raises many kinds, and all mean the same here.
        return f"failed to build or run ({type(error).__name__}: {error})"
    for ours, wanted in zip(found, expected, strict=True):
        error_size = (ours.flatten() - wanted.flatten()).abs().max() / wanted.abs().max()
        if not error_size <= _TOLERANCES[target.precision]:
            return f"disagrees with its reference by {error_size:.2g}"
    return None
