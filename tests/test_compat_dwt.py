"""`compat`'s real DWT, against PyWavelets and outputs recorded from pytorch_wavelets."""

import copy
import importlib

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.helpers import DATA, assert_near, noise, restrided, threads

RECORDED = DATA / "pytorch_wavelets_dwt.pt"
MODES = ["zero", "symmetric", "reflect", "periodic", "periodization"]
LAYERS = {1: ("DWT1DForward", "DWT1DInverse"), 2: ("DWTForward", "DWTInverse")}
TWO_WAVELETS = (*pywt.Wavelet("db1").filter_bank[:2], *pywt.Wavelet("bior2.2").filter_bank[:2])
ODD_TAPS = ([0.2, 0.7, 0.5], [0.3, -0.6, 0.4])
# The axes, wave and mode.
CASES = {
    **{f"{axes}d-{mode}": (axes, "db2", mode) for axes in (1, 2) for mode in [*MODES, "per"]},
    **{f"four-{mode}": (2, TWO_WAVELETS, mode) for mode in ("zero", "symmetric")},
    **{f"odd-{mode}": (1, ODD_TAPS, mode) for mode in ("zero", "symmetric", "per")},
}
# In the others, and with odd taps, the original's gradients are not those of its values.
EXACT_MODES = ("zero", "per", "periodization")


def evaluate(library, axes, wave, mode):
    """The outputs, gradients and checkpoints of either library."""
    x = noise(1, 2, *(12, 16)[-axes:], dtype=torch.float32).requires_grad_()
    forward, inverse = [getattr(library, name) for name in LAYERS[axes]]
    forward, inverse = forward(2, wave, mode), inverse(wave, mode)
    coefficients = tree_leaves(forward(x))
    y = inverse((coefficients[0].sin(), [h.cos() for h in coefficients[1:]]))
    is_exact = mode in EXACT_MODES and wave is not ODD_TAPS
    gradients = torch.autograd.grad(y.sin().sum(), x) if is_exact else []
    values = [t.detach() for t in (*coefficients, y, *gradients)]
    return values, [forward.state_dict(), inverse.state_dict()]


@pytest.mark.parametrize("name", CASES)
def test_matches_pytorch_wavelets(name):
    expected, checkpoints = torch.load(RECORDED)[name]
    values, ours = evaluate(compat, *CASES[name])
    for found, wanted in zip(values, expected, strict=True):
        assert_near(found, wanted, 1e-5 * max(1, wanted.abs().max()))
    for found, wanted in zip(ours, checkpoints, strict=True):
        torch.testing.assert_close(dict(found), dict(wanted))


def layers(axes, levels, wave, mode):
    forward, inverse = [getattr(compat, name) for name in LAYERS[axes]]
    return forward(levels, wave, mode), inverse(wave, mode)


@pytest.mark.kernels
@pytest.mark.filterwarnings("ignore:Level value")
@given(
    size=st.lists(st.integers(2, 23), min_size=1, max_size=2),
    levels=st.integers(1, 3),
    wave=st.sampled_from(["haar", "db2", "sym5", "bior2.4", "rbio3.1", "coif3"]),
    mode=st.sampled_from(MODES),
)
def test_matches_pywavelets_with_exact_gradients(device, size, levels, wave, mode):
    axes, x = len(size), noise(2, 3, *size, device=device).requires_grad_()
    levels = 1 if mode == "reflect" else levels  # PyWavelets cannot reflect one sample.
    forward, inverse = layers(axes, levels, wave, mode)
    decompose, rebuild = {1: (pywt.wavedec, pywt.waverec), 2: (pywt.wavedec2, pywt.waverec2)}[axes]
    low, *highs = decompose(x.detach().cpu().numpy(), wave, mode, levels)
    yl, yh = forward(x)
    stacked = [h if axes == 1 else np.stack(h, 2) for h in highs[::-1]]
    assert_near([yl, *yh], [torch.from_numpy(a) for a in (low, *stacked)], 1e-11)
    given = [noise(*t.shape, device=device, seed=1).requires_grad_() for t in (yl, *yh)]
    arrays = [t.detach().cpu().numpy() for t in given]
    highs = [h if axes == 1 else tuple(np.moveaxis(h, 2, 0)) for h in arrays[:0:-1]]
    y = inverse((given[0], given[1:]))
    assert_near(y, torch.from_numpy(rebuild([arrays[0], *highs], wave, mode)), 1e-11)
    for inputs, outputs in (([x], [yl, *yh]), ([x], [yl]), ([x], yh[:1]), (given, [y])):
        weights = [noise(*t.shape, device=device, seed=2) for t in outputs]
        gradients = torch.autograd.grad(outputs, inputs, weights, retain_graph=True)
        assert_near(inner(gradients, inputs), inner(weights, outputs), 1e-9)


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(7, 5, 9, 12), (1, 1, 301, 290), (33, 1, 40), (1, 1, 70001)])
def test_packed_shared_and_strided_planes_match_conv(native_build, mode, shape):
    forward, inverse = layers(len(shape) - 2, 2, "db3", mode)

    def passes():
        x = restrided(noise(*shape), "every other").requires_grad_()
        yl, yh = forward(x)
        y = inverse((restrided(yl, "reversed axes").sin(), [h.cos() for h in yh]))
        return [yl, *yh, y, *torch.autograd.grad(y.sum() + yh[0].sum(), x)]

    with dt.backend("torch"):
        expected = passes()
    with threads(2):
        assert_near(passes(), expected, 1e-11)


def inner(first, second):
    return sum((a * b).sum() for a, b in zip(first, second, strict=True))


class RoundTrip(torch.nn.Module):
    def __init__(self, axes, mode):
        super().__init__()
        self.split, self.merge = layers(axes, 2, "db2", mode)

    def forward(self, x):
        yl, yh = self.split(x)
        return self.merge((yl.sin(), [None, yh[1].square()]))


@pytest.mark.parametrize(("axes", "mode"), [(1, "per"), (2, "symmetric")])
def test_with_the_rest_of_torch(axes, mode):
    model, x = RoundTrip(axes, mode), noise(1, 2, *(5, 6)[-axes:])
    assert torch.autograd.gradgradcheck(model, x.clone().requires_grad_(), fast_mode=True)
    assert_near(torch.vmap(model)(x[None])[0], model(x), 1e-12)
    batch = noise(3, *x.shape[1:])
    assert_near(torch.jit.trace(model, x)(batch), model(batch), 1e-12)
    assert_near(torch.compile(model, fullgraph=True, backend="eager")(x), model(x), 1e-12)
    assert_near(torch.export.export(model, (x,), strict=False).module()(x), model(x), 1e-12)
    assert_near(copy.deepcopy(model).half()(x), model(x), 1e-12)
    assert model(x.half()).dtype == torch.float16
    assert model(x[:0]).shape[1:] == model(x).shape[1:]


def test_a_checkpoint_replaces_the_taps():
    layer, other, x = compat.DWT(1, "db4"), compat.DWT(1, "sym4"), noise(1, 1, 9, 9)
    layer.load_state_dict(other.state_dict())
    assert_near(layer(x), other(x), 1e-6)


@pytest.mark.parametrize("kind", ["DWT", "DTCWT"])
def test_bands_and_the_lowpass_broadcast(kind):
    (yl, yh), inverse = getattr(compat, kind)(J=2)(noise(2, 3, 8, 8)), getattr(compat, f"I{kind}")()
    low, bands = yl[:, :1], [yh[0][:1], yh[1]]
    expected = inverse((low.expand_as(yl), [bands[0].expand_as(yh[0]), yh[1]]))
    assert_near(inverse((low, bands)), expected, 1e-12)
    with pytest.raises(TypeError, match=r"give \(yl, \[bands\]\)"):
        inverse((yl, yh[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compat.DWT(wave="db44x"), "Did you mean"),
        (lambda: compat.DWT(mode="symetric"), "Did you mean 'symmetric'"),
        (lambda: compat.DWT1D(wave=TWO_WAVELETS), "or 2 filters"),
        (lambda: compat.DWT(wave=([1, 1], [1, 0, -1])), "same number of taps"),
        (lambda: compat.DWT()(noise(3, 8, 8)), r"\(N, C, H, W\)"),
        (lambda: compat.IDWT("db4")((noise(1, 1, 2, 2), [None])), "too few"),
        (lambda: compat.IDWT("db1")(compat.DWT(2, "db4")(noise(1, 1, 20, 20))), r"yh\[0\]"),
        (lambda: compat.dtcwt.coeffs.level1("farras"), "compact=True"),
        (lambda: compat.dwt.transform2d.SWTForward, "UndecimatedDWT2d"),
        (lambda: exec("from dtcwt_torch.compat.dtcwt import lowlevel"), "with J=1"),
        (lambda: exec("import dtcwt_torch.compat.dtcwt.lowlevel"), "with J=1"),
        (lambda: exec("from dtcwt_torch.compat.utils import symm_pad_1d"), "with J=1"),
        (lambda: exec("from dtcwt_torch.compat.scatternet.lowlevel import mode_to_int"), "J=1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError, ImportError, AttributeError), match=message):
        call()


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("dtcwt.transform2d", "DTCWTInverse"),
        ("dwt.transform2d", "DWTForward"),
        ("dwt.transform1d", "DWT1DInverse"),
        ("scatternet", "ScatLayerj2"),
    ],
)
def test_import_paths(path, name):
    module = importlib.import_module(f"dtcwt_torch.compat.{path}")
    assert getattr(module, name) is getattr(compat, name)


@pytest.mark.parametrize("mode", ["zero", "symmetric", "periodization"])
@pytest.mark.parametrize("wave", ["db1", "db2", "bior2.4"])
@pytest.mark.parametrize("size", [(50,), (61,), (50, 62), (37, 45)])
def test_any_missing_levels_below_the_finest_count_as_zeros(mode, wave, size):
    kinds = (compat.DWT, compat.IDWT) if len(size) == 2 else (compat.DWT1D, compat.IDWT1D)
    (low, highs), inverse = kinds[0](4, wave, mode)(noise(1, 1, *size)), kinds[1](wave, mode)
    for missing in ({1}, {2}, {3}, {1, 2}, {1, 3}, {1, 2, 3}):
        absent = [None if j in missing else h for j, h in enumerate(highs)]
        zeros = [h * (j not in missing) for j, h in enumerate(highs)]
        assert_near(inverse((low, absent)), inverse((low, zeros)), 1e-12)


@pytest.mark.parametrize(
    "path", ["", ".dwt", ".dwt.transform1d", ".dwt.transform2d", ".dtcwt.coeffs", ".scatternet"]
)
def test_a_name_that_compat_lacks_is_absent_to_hasattr_and_explained_to_import(path):
    module = importlib.import_module(f"dtcwt_torch.compat{path}")
    assert not any(hasattr(module, name) for name in ("SWTForward", "utils", "anything"))
    with pytest.raises(ImportError, match="UndecimatedDWT2d"):
        exec(f"from {module.__name__} import SWTForward")


@pytest.mark.parametrize("axes", [1, 2])
def test_complex_input(device, axes):
    z = torch.complex(*noise(2, 1, 2, *(12, 16)[-axes:], device=device))
    forward, inverse = [getattr(compat, name) for name in LAYERS[axes]]
    yl, yh = forward(2, "db2", "symmetric")(z)
    expected = pywt.wavedecn(z.cpu().numpy(), "db2", "symmetric", 2, range(-axes, 0))
    assert_near(yl.cpu(), torch.from_numpy(expected[0]), 1e-12)
    assert_near(inverse("db2", "symmetric")((yl, yh)), z, 1e-11)
    with pytest.warns(UserWarning, match="Complex modules"):  # The original needs this cast.
        cast = forward(2, "db2", "symmetric").to(torch.complex128)
    cast.load_state_dict(cast.state_dict())
    assert_near(cast(z)[1], yh, 0)
