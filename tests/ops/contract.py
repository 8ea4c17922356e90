"""The tests that every operation must pass. Its test file subclasses `Contract`, and lists cases.

The expected values come from ordinary autograd on the reference, in float64 on the CPU. Each test
of a kernel also checks in the log that the kernel, and no fallback, returned the result.
"""

import contextlib
import itertools
from typing import Any, NamedTuple

import pytest
import torch
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint
from torch.utils.flop_counter import FlopCounterMode

import dtcwt_torch as dt
from dtcwt_torch.backends import choice
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.common.reduction import ReductionOp
from tests.helpers import assert_near, noise, restrided


class Case(NamedTuple):
    """A call of a `FusedOp`. Each input, except the parameters, has the batch as its first axis.

    Attributes:
        size: The operation's `size` argument, such as that of the signal that a synthesis returns.
        positive: The indices of the inputs that must not be negative.
        on_triton: "quick" if the mock should run its kernels, "slow" if only `--simulate` should,
            or None if Triton has no kernel.
    """

    label: str
    op: Any
    shapes: list[tuple[int, ...]]
    settings: tuple[Any, ...] = ()
    size: tuple[int, ...] = ()
    positive: tuple[int, ...] = ()
    on_triton: str | None = "slow"

    def inputs(self, dtype=torch.float64, device="cpu", batch=None):
        found, signals = [], len(self.shapes) - self.op.parameters
        for k, shape in enumerate(self.shapes):
            shape = (batch, *shape[1:]) if batch is not None and k < signals else shape
            # Rounded to float16, so that every dtype holds the same numbers.
            x = noise(*shape, seed=k).half().to(device, dtype)
            found.append(x.abs() + 0.125 if k in self.positive else x)
        return found

    def arguments(self, inputs):
        """Turn the tensors from `inputs()` into the operation's inputs. For subclasses."""
        return inputs

    @property
    def all_settings(self):
        """The settings, followed for a `ReductionOp` by the flags of which gradients to compute."""
        is_reduction = isinstance(self.op, ReductionOp)
        extra = [(False,) * len(self.shapes)] if is_reduction else []
        return (*self.settings, *extra)

    def call(self, *inputs):
        return self.op(self.arguments(inputs), *self.settings, size=self.size)

    def reference(self, *inputs):
        with dt.backend("torch"):
            return self.op.reference(
                self.arguments(inputs), *self.all_settings, *([self.size] if self.size else [])
            )

    @property
    def is_differentiable(self):
        return self.op._is_differentiable() or self.op.is_linear

    @property
    def backward_name(self):
        """The name of the operation whose kernel computes the gradients."""
        if self.op.is_linear:
            pair = self.op.pair
            return (pair.synthesis if self.op is pair.analysis else pair.analysis).name
        return self.op.gradient.name if self.op.gradient else self.op.name


def both_ways(label, pair, shape, *settings, on_triton="slow"):
    """Return the analysis and synthesis cases of a `LinearOp`, for a signal of this shape."""
    outputs, size = pair.shapes(shape, *settings), shape[-pair.axes(*settings) :]
    return [
        Case(f"{label}, analysis", pair.analysis, [shape], settings, on_triton=on_triton),
        Case(f"{label}, synthesis", pair.synthesis, outputs, settings, size, on_triton=on_triton),
    ]


def results_and_gradients(function, inputs, used=slice(None), needed=slice(None)):
    """Return a function's results, followed by the gradients of the `needed` inputs.

    Only the `used` results enter the loss. Both arguments are slices.
    """
    inputs = [x.detach() for x in inputs]
    wanted = [x.requires_grad_() for x in inputs[needed]]
    results = list(function(*inputs))
    if not wanted:
        return results
    # A result need not depend on the inputs that are wanted.
    used_results = [y for y in results[used] if y.requires_grad]
    if not used_results:
        return [*results, *map(torch.zeros_like, wanted)]
    given = [noise(*y.shape, seed=9).to(y) for y in used_results]
    return [*results, *torch.autograd.grad(used_results, wanted, given, materialize_grads=True)]


def assert_agree(found, expected):
    assert [y.shape for y in found] == [y.shape for y in expected]
    for ours, wanted in zip(found, expected, strict=True):
        tolerance = {torch.float64: 1e-11, torch.float32: 2e-5}.get(ours.dtype, 2e-3)
        assert (ours.cpu() - wanted.cpu()).norm() <= tolerance * wanted.norm()


@contextlib.contextmanager
def kernels_run(case, device, backward=True):
    """Assert that, in the block, the backend's kernels run the operation and its backward pass."""
    probe = torch.empty(0, device=device)
    backend = choice.choose(probe, choice.request(probe)).name
    names = {case.op.name}
    if backward and case.is_differentiable:
        names.add(case.backward_name)
    with log.recorded() as runs:
        yield
    assert {(run.operation, run.by) for run in runs} == {(name, backend) for name in names}


def _trained(case):
    """Return the slice of the inputs that get a gradient: all of them, or none."""
    return slice(None) if case.is_differentiable else slice(0)


class Contract:
    """The tests that an operation's test class inherits, and runs on each of its `CASES`.

    Those that take `fast_backend` run on C++ and Triton. The rest run on C++ alone: they test
    float64, or the code around a kernel.
    """

    CASES: tuple[Case, ...] = ()

    @classmethod
    def runs(cls, targets):
        """Yield a pytest parameter for each backend with each case that it has a kernel for."""
        for target, case in itertools.product(targets, cls.CASES):
            name, marks = (
                (target, []) if isinstance(target, str) else (*target.values, list(target.marks))
            )
            if name.startswith("native"):
                marks.append(pytest.mark.kernels)
            elif case.on_triton is None:
                continue
            elif case.on_triton == "slow":
                marks.append(pytest.mark.slow)
            yield pytest.param(name, case, id=f"{name}-{case.label}", marks=marks)

    def check(self, case, device, inputs, function=None, **selection):
        """Assert that the kernels give the reference's results and gradients, and return them."""
        selection = {"needed": _trained(case)} | selection
        with kernels_run(case, device):
            found = results_and_gradients(function or case.call, inputs, **selection)
        exact = [x.to("cpu", torch.float64) for x in inputs]
        assert_agree(found, results_and_gradients(case.reference, exact, **selection))
        return found

    def test_values_and_gradients(self, fast_backend, case):
        inputs = case.inputs(torch.float32, fast_backend)
        found = self.check(case, fast_backend, inputs)
        with kernels_run(case, fast_backend, backward=False):
            results = case.call(*inputs)
        assert_agree(results, found[: len(results)])
        assert [(y.shape, y.dtype, y.is_contiguous()) for y in results] == [
            (y.shape, y.dtype, True)
            for y in case.op._fake(case.arguments(inputs), case.all_settings, case.size)
        ]

    def test_float64(self, native_build, case):
        self.check(case, native_build, case.inputs())

    @pytest.mark.parametrize("layout", ["reversed axes", "every other", "offset"])
    def test_any_strides(self, fast_backend, case, layout):
        inputs = [restrided(x, layout) for x in case.inputs(torch.float32, fast_backend)]
        self.check(case, fast_backend, inputs)

    def test_results_that_go_unused_and_inputs_that_need_no_gradient(self, native_build, case):
        parts = [slice(1), slice(-1, None)]
        for used, needed in itertools.product(parts, parts if case.is_differentiable else []):
            self.check(case, native_build, case.inputs(), used=used, needed=needed)
        inputs = case.inputs()
        self.check(case, native_build, inputs)
        assert_near(inputs, case.inputs(), 0)

    def test_an_empty_batch_goes_to_the_reference(self, fastest_build, case):
        with log.recorded() as runs:
            found = results_and_gradients(case.call, case.inputs(batch=0), needed=_trained(case))
        assert len(found[0]) == 0
        assert not any(y.any() for y in found)
        assert runs[0] == (case.op.name, "reference", "its input is empty")

    def test_vmap_runs_the_kernel_once(self, fastest_build, case):
        inputs, signals = case.inputs(), len(case.shapes) - case.op.parameters
        stacked = [torch.stack([x, x.flip(0)], 1) for x in inputs[:signals]]

        def batched(*given):
            return torch.vmap(lambda *x: tuple(case.call(*x, *given[signals:])), 1)(
                *given[:signals]
            )

        def looped(*given):
            items = [[x[:, k] for x in given[:signals]] for k in (0, 1)]
            each = [case.reference(*item, *given[signals:]) for item in items]
            return [torch.stack(pair) for pair in zip(*each, strict=True)]

        given, needed = [*stacked, *inputs[signals:]], _trained(case)
        with kernels_run(case, fastest_build), log.recorded() as runs:
            found = results_and_gradients(batched, given, needed=needed)
        assert len(runs) <= 2
        assert_agree(found, results_and_gradients(looped, given, needed=needed))

    def test_forward_mode_and_second_derivatives(self, fastest_build, case):
        if not case.is_differentiable:
            pytest.skip("it has no derivatives")

        def derivatives(function):
            inputs = [x.requires_grad_() for x in case.inputs()]
            with forward_ad.dual_level():
                duals = [forward_ad.make_dual(x, x.detach().flip(0)) for x in inputs]
                tangents = [forward_ad.unpack_dual(y).tangent for y in function(*duals)]
            loss = sum(y.sin().sum() for y in function(*inputs))
            first = torch.autograd.grad(loss, inputs, create_graph=True)
            return [*tangents, *torch.autograd.grad(sum(g.square().sum() for g in first), inputs)]

        assert_agree(derivatives(case.call), derivatives(case.reference))

    @pytest.mark.parametrize("first", ["native", "torch"])
    def test_a_checkpoint_may_run_again_on_another_backend(self, fastest_build, case, first):
        def twice(*inputs):
            with dt.backend(first):
                return checkpoint(
                    lambda *x: [y.sin() for y in case.call(*x)], *inputs, use_reentrant=False
                )

        def once(*inputs):
            return [y.sin() for y in case.reference(*inputs)]

        with dt.backend({"native": "torch", "torch": "native"}[first]):
            found = results_and_gradients(twice, case.inputs(), needed=_trained(case))
        assert_agree(found, results_and_gradients(once, case.inputs(), needed=_trained(case)))

    def test_it_has_flops_and_a_name_for_the_profiler(self, fastest_build, case):
        def flops(batch):
            with FlopCounterMode(display=False) as counter, kernels_run(case, fastest_build):
                results_and_gradients(case.call, case.inputs(batch=batch), needed=_trained(case))
            return counter.get_total_flops()

        assert flops(4) == 2 * flops(2) > 0
        with torch.autograd.profiler.profile() as profile:
            case.call(*case.inputs())
        assert f"dtcwt_torch::{case.op.name}" in [event.name for event in profile.function_events]

    def test_compiled_code_runs_the_kernels(self, fast_backend, case):
        torch.compiler.reset()
        compiled = torch.compile(lambda *x: case.call(*x), fullgraph=True, backend="aot_eager")
        inputs = case.inputs(torch.float32, fast_backend)
        self.check(case, fast_backend, inputs, compiled)
        # A custom operator picks its backend at run time, so the same graph can use the reference.
        with dt.backend("torch"), log.recorded() as runs:
            found = results_and_gradients(compiled, inputs, needed=_trained(case))
        assert {run.by for run in runs} == {"reference"}
        assert_agree(
            found, results_and_gradients(case.reference, case.inputs(), needed=_trained(case))
        )

    @pytest.mark.slow
    def test_one_graph_serves_every_batch(self, fastest_build, case):
        torch.compiler.reset()
        compiled = torch.compile(
            lambda *x: case.call(*x), fullgraph=True, dynamic=True, backend="aot_eager"
        )
        for batch, stance in ((23, "default"), (29, "fail_on_recompile")):
            with torch.compiler.set_stance(stance):
                self.check(case, fastest_build, case.inputs(batch=batch), compiled)

    @pytest.mark.slow
    def test_opcheck(self, fastest_build, case):
        inputs = [x.requires_grad_(case.is_differentiable) for x in case.arguments(case.inputs())]
        arguments = case.op.operator.arguments(inputs, case.all_settings, case.size)
        results = torch.library.opcheck(case.op.operator.overload, arguments)
        assert set(results.values()) == {"SUCCESS"}
