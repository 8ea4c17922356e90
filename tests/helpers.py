"""Inputs, assertions and Hypothesis strategies that many test files share."""

import contextlib
import gc
import os
import socket
import subprocess
import sys
import time
import warnings
from pathlib import Path

import torch
from hypothesis import strategies as st
from torch.multiprocessing.reductions import StorageWeakRef
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
MODES = ["symmetric", "periodic"]
EXACT_BIORTS = [name for name in dt.filters.BIORT_NAMES if not name.endswith("_bp")]
EXACT_QSHIFTS = [name for name in dt.filters.QSHIFT_NAMES if not name.endswith(("_bp", "_32"))]


def dtcwt(axes, *args, **kwargs):
    return getattr(dt, f"DTCWT{axes}d")(*args, **kwargs)


def noise(*shape, dtype=torch.float64, device="cpu", seed=0):
    """Return Gaussian noise that depends on the seed, and not on the device or torch's own seed."""
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(seed)).to(device)


def tensors(pyramid):
    return [pyramid.lowpass, *[h for h in pyramid.highpasses if h is not None], *pyramid.lowpasses]


def assert_near(actual, expected, tolerance):
    """Compare tensors, lists of them or pyramids, on any devices, to an absolute tolerance."""
    if isinstance(actual, dt.Pyramid):
        actual = tensors(actual)
    if isinstance(expected, dt.Pyramid):
        expected = tensors(expected)
    torch.testing.assert_close(actual, expected, atol=tolerance, rtol=0, check_device=False)


@contextlib.contextmanager
def threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def run_python(*arguments, cwd=ROOT, **environment):
    """Run Python with these arguments and extra environment variables, and return its stdout."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@st.composite
def cases(draw, biorts=dt.filters.BIORT_NAMES, qshifts=dt.filters.QSHIFT_NAMES):
    """Draw a DT-CWT layer and an input shape.

    Some rows are wide enough to span several of the kernels' blocks, and a batch of 17 planes
    fills their vector lanes.
    """
    axes = draw(st.sampled_from([1, 2, 2, 3]))
    longest = {1: 3000, 2: 70, 3: 11}[axes]
    size = [draw(st.integers(1, 9) | st.integers(1, longest)) for _ in range(axes)]
    if axes > 1 and draw(st.integers(0, 5)) == 0:
        size = [min(n, 5) for n in size[:-1]] + [draw(st.integers(250, 700))]
    leading = draw(st.sampled_from([(), (1,), (3,), (2, 2), (17,)]))
    layer = dtcwt(
        axes,
        draw(st.integers(1, 4)),
        draw(st.sampled_from(biorts)),
        draw(st.sampled_from(qshifts)),
        draw(st.sampled_from(MODES)),
    )
    return layer, (*leading, *size)


def restrided(x, layout):
    """Return the values of `x` with the strides or storage offset that `layout` names."""
    if layout == "reversed axes":
        order = list(range(x.ndim))[::-1]
        return x.permute(order).contiguous().permute(order)
    if layout == "every other":
        return torch.stack([x, -x], -1)[..., 0]
    if layout == "offset":
        return torch.cat([x.new_zeros(1), x.flatten()])[1:].view(x.shape)
    return x


layouts = st.sampled_from(["contiguous", "reversed axes", "every other", "offset"])

IIR_PAIR = dt.filters.design_common_factor(K=4, L=2, B=1)
FIR_PAIR = dt.filters.design_common_factor(K=3, L=3)

# Layers with orthonormal filters, for each family and each way of computing it. Each value is a
# function of the numbers of axes and of levels.
ORTHONORMAL = {
    "pair": lambda axes, levels, **options: dtcwt(
        axes, levels, dt.filters.wavelet("sym4"), FIR_PAIR, "periodic", **options
    ),
    **{
        name: lambda axes, levels, kind=kind, settings=settings, **options: getattr(
            dt, f"{kind}{axes}d"
        )(levels, *settings, **options)
        for name, kind, settings in [
            ("packet", "PacketDTCWT", ()),
            ("packet8", "PacketDTCWT", (8, "selesnick_k3_l7", "db2")),
            ("fourier", "FourierDTCWT", ()),
            ("fourier-shannon", "FourierDTCWT", ("shannon",)),
            ("fourier-iir", "FourierDTCWT", (IIR_PAIR,)),
            ("orthoconjugate", "Orthoconjugate", ()),
            ("orthoconjugate-ideal", "Orthoconjugate", ("sinc", "ideal")),
        ]
    },
}


def energy(pyramid):
    return sum(t.abs().square().sum() for t in tensors(pyramid))


def torchrun(*arguments, **environment):
    """Run a program as two distributed ranks on the loopback interface, and return its stdout."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    name = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
    loopback = {"GLOO_SOCKET_IFNAME": name} if name else {}
    return run_python(*launcher, f"--master-port={port}", *arguments, **loopback, **environment)


def all_four_passes(layer, x, layout="contiguous"):
    """Return the results of the forward and inverse transforms, and the gradients of both.

    The inverse gets random coefficients, which are not the transform of any signal.
    """
    x = restrided(x, layout).detach().requires_grad_()
    pyramid = layer(x)
    free = [
        restrided(noise(*t.shape, dtype=t.dtype, device=t.device, seed=1), layout).requires_grad_()
        for t in tensors(pyramid)
    ]
    y = layer.inverse(pyramid.replace(lowpass=free[0], highpasses=free[1:]))
    backward = torch.autograd.grad(tensors(pyramid), x, free)
    return [*tensors(pyramid), y, *backward, *torch.autograd.grad(y, free, x)]


def survivors(function):
    """Return the shapes of the tensors that this thread makes in `function()` and leaves alive."""
    made = {}

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            result = operation(*args, **kwargs or {})
            given = [x for x in tree_leaves(args) if isinstance(x, torch.Tensor)]
            is_constant = operation is torch.ops.aten.lift_fresh.default
            for y in tree_leaves(result):
                if isinstance(y, torch.Tensor) and (
                    is_constant
                    or all(y.untyped_storage() is not x.untyped_storage() for x in given)
                ):
                    made[StorageWeakRef(y.untyped_storage())] = tuple(y.shape)
            return result

    with Watch():
        function()
    # On a GPU, autograd's own thread lets go of a graph a moment after its backward pass returns.
    for _ in range(100):
        gc.collect()
        alive = [shape for storage, shape in made.items() if not storage.expired()]
        if not alive:
            break
        time.sleep(0.01)
    return alive


def stacked(store):
    """Return the features of all a store's items as one tensor."""
    return torch.stack([features for features, _ in store])


def inputs_of(store):
    """Rebuild the items as extraction read them, from a store of DT-CWT coefficients."""
    inverse = getattr(dt, f"IDTCWT{len(store.settings['size'])}d")()
    return torch.stack([inverse(pyramid) for pyramid, _ in store])


@contextlib.contextmanager
def warnings_set_to(action, category=Warning):
    """Like `catch_warnings(action=..., category=...)`, which Python 3.10 lacks."""
    with warnings.catch_warnings():
        warnings.simplefilter(action, category)
        yield
