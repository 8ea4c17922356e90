"""Switching from pytorch_wavelets or dtcwt with no change to a program.

This covers their low-level functions, against recorded outputs, and `install()`, which lets a
script or a pickle import our stand-ins under their names.
"""

import copy
import pickle

import numpy as np
import pytest
import pywt
import torch
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch import numpy as stand_in
from dtcwt_torch.compat.dwt import lowlevel
from dtcwt_torch.ops.common import log
from tests.helpers import DATA, assert_near, noise, run_python

RECORDED = DATA / "peer_functions.pt"
PICKLED = DATA / "pytorch_wavelets_models.pt"
MODES = ["zero", "symmetric", "reflect", "periodic", "per"]
DB2, BIOR = pywt.Wavelet("db2").filter_bank, pywt.Wavelet("bior2.2").filter_bank


def of_lowlevel(steps, mode, trains=False):
    """What either library's `dwt.lowlevel` gives."""
    x, number = noise(1, 2, 6, 8, dtype=torch.float32), steps.mode_to_int(mode)
    h, g = steps.prep_filt_afb2d(*DB2[:2], *BIOR[:2]), steps.prep_filt_sfb2d(*DB2[2:], *BIOR[2:])
    h1, g1 = steps.prep_filt_afb1d(*DB2[:2]), steps.prep_filt_sfb1d(*DB2[2:])
    for taps in (*h, *g):
        taps.requires_grad_(trains)
    others = [x.sin(), x.cos(), x.flip(-1)]
    found = [
        steps.afb1d(x, *DB2[:2], mode),
        steps.afb1d(x, *h[:2], mode, dim=2),
        steps.sfb1d(x, others[0], *DB2[2:], mode),
        steps.sfb1d(x, others[0], *g[:2], mode, dim=2),
        steps.afb2d(x, DB2[:2], mode),
        steps.afb2d(x, h, mode),
        steps.sfb2d(x, *others, (*DB2[2:], *BIOR[2:]), mode),
        steps.sfb2d(x, *others, g, mode),
        *steps.AFB2D.apply(x, *h[2:], *h[:2], number),
        steps.SFB2D.apply(x, torch.stack(others, 2), *g[2:], *g[:2], number),
        *steps.AFB1D.apply(x[0], *h1, number),
        steps.SFB1D.apply(x[0], others[0][0], *g1, number),
        steps.prep_filt_afb2d_nonsep(*DB2[:2], *BIOR[:2]),
        steps.prep_filt_sfb2d_nonsep(*DB2[2:]),
        torch.tensor([number, steps.mode_to_int(steps.int_to_mode(number))]),
    ]
    if trains:
        found += torch.autograd.grad(found[5].sin().sum() + found[7].sin().sum(), [*h, *g])
    return [y.detach().clone() for y in (*found, *h, *g, *h1, *g1)]


def of_dtcwt(package):
    """What either library's functions give. Its submodules have been imported."""
    functions, steps, x = package.compat, package.numpy.lowlevel, noise(8, 12).numpy()
    volume, named = noise(4, 4, 8).numpy(), ("near_sym_b", "qshift_b")
    taps = package.coeffs.biort(named[0]), package.coeffs.qshift(named[1])
    found = [
        functions.dtwavexfm(x, 2, *named, include_scale=True),
        functions.dtwaveifm(*functions.dtwavexfm(x[:, 0], 2), gain_mask=[1, 0.5]),
        functions.dtwavexfm2(x, 2, *taps),
        functions.dtwaveifm2b(*functions.dtwavexfm2b(x, 2), gain_mask=np.full((6, 2), 0.5)),
        functions.dtwavexfm3(volume, 1, include_scale=True),
        functions.dtwaveifm3(*functions.dtwavexfm3(volume, 2, discard_level_1=False)),
        [list(package.Transform2d().biort), list(package.Transform3d(*named).qshift), taps],
        [steps.colfilter(x, h) for h in ([1, 2, 3], [1, 2, 3, 4])],
        package.utils.reflect(np.arange(-9, 9), -0.5, 2.5),
    ]
    for name in ("qshift_a", "qshift_c"):
        h0a, h0b, _, _, h1a, h1b, _, _ = package.coeffs.qshift(name)
        found += [
            step(x, *h)
            for step in (steps.coldfilt, steps.colifilt)
            for h in ((h0b, h0a), (h1b, h1a))
        ]
    return [torch.from_numpy(np.array(y)) for y in tree_leaves(found)]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("trains", [False, True])
def test_lowlevel_gives_what_the_original_does(mode, trains):
    with log.recorded() as runs:
        found = of_lowlevel(lowlevel, mode, trains)
    torch.testing.assert_close(found, torch.load(RECORDED)[mode, trains], rtol=1e-5, atol=5e-5)
    # Filters that train go through convolutions.
    assert len(runs) == (8 if trains else 12)


def test_lowlevel_compiles_and_takes_complex_input():
    h, g = lowlevel.prep_filt_afb2d(*DB2[:2]), lowlevel.prep_filt_sfb2d(*DB2[2:])

    def there_and_back(x):
        low, highs = lowlevel.AFB2D.apply(x, *h, 1)
        return lowlevel.SFB2D.apply(low, highs, *g, 1)

    z = torch.complex(*noise(2, 1, 2, 8, 10))
    assert_near(there_and_back(z), z, 1e-6)
    torch.compiler.reset()
    assert_near(
        torch.compile(there_and_back, fullgraph=True, backend="eager")(z.real), z.real, 1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: lowlevel.afb1d(x, *DB2[:2], "replicate"), "mode must be"),
        (lambda x: lowlevel.afb1d(x, *DB2[:2], dim=1), "dim must be"),
        (lambda x: lowlevel.afb1d(x, DB2[0], BIOR[1]), "same number of taps"),
        (lambda x: lowlevel.afb2d(x[0], DB2[:2]), r"\(N, C, H, W\)"),
        (lambda x: lowlevel.afb2d(x, DB2[:3]), "2 or 4"),
        (lambda x: lowlevel.sfb1d(x, x[..., 1:], *DB2[2:]), "not one level"),
        (lambda x: lowlevel.int_to_mode("zero"), "mode_to_int"),
    ],
)
def test_lowlevel_names_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(1, 2, 8, 8))


def test_the_functions_of_dtcwt_give_what_the_original_does():
    assert_near(of_dtcwt(stand_in), torch.load(RECORDED)["dtcwt"], 1e-12)


def test_arrays_are_contiguous():
    for transform, shape in (
        (stand_in.Transform1d, (8, 3)),
        (stand_in.Transform2d, (8, 8)),
        (stand_in.Transform3d, (4, 4, 4)),
    ):
        pyramid = transform().forward(np.ones(shape), 2, True)
        arrays = [
            pyramid.lowpass,
            *pyramid.highpasses,
            *pyramid.scales,
            transform().inverse(pyramid),
        ]
        assert all(array.flags.c_contiguous for array in arrays)


def test_a_transform_holds_taps_that_are_still_its_name():
    for transform in (
        stand_in.Transform2d("legall"),
        copy.deepcopy(stand_in.Transform3d("legall")),
    ):
        biort = pickle.loads(pickle.dumps(transform)).biort
        h0o, _, _, _ = biort
        assert (len(biort), h0o.shape, biort[1].shape, len(biort[:2])) == (4, (5, 1), (3, 1), 2)
        assert (biort, f"{biort}", biort[:2], {biort: 1}["legall"]) == ("legall", "legall", "le", 1)
        assert dt.DTCWT2d(1, biort).description.origin == dt.DTCWT2d(1, "legall").description.origin
        assert compat.DTCWTForward(biort).h0o.numel() == 5


def test_the_stack_of_backends():
    with stand_in.preserve_backend_stack():
        stand_in.push_backend("opencl")
        stand_in.push_backend("tf")
        stand_in.pop_backend()
        assert stand_in.backend_name == "opencl"
    assert stand_in.backend_name == "numpy"
    with pytest.raises(IndexError, match="no backend"):
        stand_in.pop_backend()
    with pytest.raises(ValueError, match="numpy, opencl, tf"):
        stand_in.push_backend("cuda")


THEIR_SCRIPT = """
import importlib.util, pickle
import numpy as np, torch
import dtcwt, dtcwt.numpy.lowlevel, pytorch_wavelets
import pytorch_wavelets.dwt.lowlevel as lowlevel
from dtcwt.coeffs import biort
from dtcwt.compat import dtwaveifm2, dtwavexfm2
from dtcwt.numpy.transform2d import Transform2d
from pytorch_wavelets import DWTForward
from pytorch_wavelets.dtcwt.coeffs import qshift
from pytorch_wavelets.dwt.transform2d import DWTInverse
from pytorch_wavelets.scatternet.layers import ScatLayer

x = torch.rand(1, 3, 16, 16)
assert torch.allclose(DWTInverse()(pickle.loads(pickle.dumps(DWTForward()))(x)), x, atol=1e-5)
assert lowlevel.afb2d(x, ([1, 1], [1, -1])).shape == (1, 12, 8, 8)
assert ScatLayer()(x).shape == (1, 21, 8, 8) and len(qshift("qshift_a")) == 8
assert np.allclose(dtwaveifm2(*dtwavexfm2(np.eye(8), 2, biort("near_sym_a"))), np.eye(8))
assert Transform2d is dtcwt.Transform2d and importlib.util.find_spec("pytorch_wavelets")
print(pytorch_wavelets.__version__, dtcwt.__version__, end=" ")
print(DWTForward.__module__, Transform2d.__module__)
"""


def test_a_script_that_imports_the_peers_runs_unchanged(tmp_path):
    (tmp_path / "theirs.py").write_text(THEIR_SCRIPT)
    code = f"""
import runpy, sys, warnings
from dtcwt_torch import compat, numpy
with warnings.catch_warnings():
    warnings.simplefilter("error")
    compat.install(), numpy.install()
    runpy.run_path({str(tmp_path / "theirs.py")!r})
    compat.install()
import pytorch_wavelets.dwt.lowlevel
assert pytorch_wavelets.dwt.lowlevel is compat.dwt.lowlevel
assert compat.__name__ == "dtcwt_torch.compat"
for name in ("dtcwt.keypoint", "pytorch_wavelets.utils"):
    try:
        __import__(name)
    except ImportError as error:
        print(error)
"""
    versions, *errors = run_python("-c", code).splitlines()
    assert versions == "1.3.0 0.14.0 dtcwt_torch.compat._dwt dtcwt_torch.numpy._transforms"
    assert "stands in for dtcwt" in errors[0]
    assert "with J=1" in errors[1]


def test_installing_too_late_says_so(tmp_path):
    (tmp_path / "dtcwt.py").write_text("")
    code = f"""
import sys, warnings
sys.path.insert(0, {str(tmp_path)!r})
import dtcwt
from dtcwt_torch import numpy
with warnings.catch_warnings(record=True) as caught:
    numpy.install()
print(caught[0].message)
import dtcwt
assert dtcwt is numpy
"""
    assert "dtcwt has been imported already" in run_python("-c", code)


def whole_models(library):
    """Each of a library's layers in a model, with an input and what it gives."""
    dual, zero = {"biort": "legall", "qshift": "qshift_b"}, {"mode": "zero"}
    bandpass = {"biort": "near_sym_b_bp", "qshift": "qshift_b_bp"}
    steps = [
        [library.DTCWTForward(J=2, skip_hps=[True, False], o_dim=1, **dual, **zero)],
        [library.DTCWTForward(J=2, **dual), library.DTCWTInverse(qshift="qshift_c")],
        [library.DWTForward(2, "db3", "symmetric"), library.DWTInverse("sym3", "symmetric")],
        [library.DWTForward(1, (*DB2[:2], *BIOR[:2]), "periodization")],
        [torch.nn.Flatten(2), library.DWT1DForward(2, "db2"), library.DWT1DInverse("db2")],
        [library.ScatLayer(magbias=0.5, combine_colour=True, **zero)],
        [library.ScatLayer(bandpass["biort"])],
        [library.ScatLayerj2(qshift="qshift_c")],
        [library.ScatLayerj2(**bandpass)],
    ]
    models, x = [torch.nn.Sequential(*each) for each in steps], noise(1, 3, 8, 16).float()
    return [(model, x, model(x)) for model in models]


def test_whole_models_that_pytorch_wavelets_pickled():
    code = f"""
import copy, torch
from torch.utils._pytree import tree_leaves
from dtcwt_torch import compat
compat.install()
for model, x, expected in torch.load({str(PICKLED)!r}, weights_only=False):
    model.load_state_dict(model.state_dict())
    for each in (model, copy.deepcopy(model)):
        torch.testing.assert_close(tree_leaves(each(x)), tree_leaves(expected), atol=1e-5, rtol=0)
    print(type(model[-1]).__module__.split(".")[0])
"""
    assert run_python("-c", code).split() == ["dtcwt_torch"] * 9
