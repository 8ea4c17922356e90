"""`compat`'s DT-CWT and scattering layers, against outputs recorded from pytorch_wavelets."""

import copy
import functools

import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map_only

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.helpers import DATA, assert_near, noise

RECORDED = DATA / "pytorch_wavelets_outputs.pt"
LEGALL, QSHIFT_B = dt.filters.biort("legall"), dt.filters.qshift("qshift_b")
BANDPASS = {"biort": "near_sym_b_bp", "qshift": "qshift_b_bp"}
OWN = {
    "biort": (LEGALL.h0.copy(), LEGALL.h1.copy()),
    "qshift": tuple(getattr(QSHIFT_B, name).copy() for name in ("h0a", "h0b", "h1a", "h1b")),
}
FORWARD_OPTIONS = [
    {},
    {"J": 1},
    {"J": 2, "biort": "antonini", "qshift": "qshift_06"},
    {"J": 2, "biort": "legall", "qshift": "qshift_c"},
    {"J": 4, "biort": "near_sym_b", "qshift": "qshift_d"},
    {"J": 2, **OWN},
    {"skip_hps": True},
    {"skip_hps": [True, False, False]},
    {"include_scale": True},
    {"include_scale": [True, False, False], "skip_hps": [False, False, True]},
    *[{"J": 2, "o_dim": o, "ri_dim": ri} for o, ri in [(1, 2), (2, 1), (0, 5), (5, 0), (-1, -2)]],
    {"mode": "zero"},
    {"mode": "periodic", "J": 1},
]
INVERSE_OPTIONS = ("biort", "qshift", "o_dim", "ri_dim", "mode")
CASES = {
    **{f"forward{k}": ("DTCWTForward", o, (2, 1, 9, 14)) for k, o in enumerate(FORWARD_OPTIONS)},
    **{
        f"inverse{k}": ("DTCWTInverse", o, (2, 1, 9, 14))
        for k, o in enumerate(FORWARD_OPTIONS)
        if "include_scale" not in o and o.get("biort") is not OWN["biort"]
    },
    "scat": ("ScatLayer", {}, (2, 2, 9, 12)),
    "scat-zero": ("ScatLayer", {"mode": "zero", "magbias": 0.5}, (1, 2, 9, 12)),
    "scat-colour": ("ScatLayer", {"combine_colour": True}, (2, 3, 8, 7)),
    "scat-bandpass": ("ScatLayer", {"biort": "near_sym_b_bp"}, (1, 2, 9, 12)),
    "j2": ("ScatLayerj2", {}, (2, 2, 8, 16)),
    "j2-padded": ("ScatLayerj2", {"magbias": 0.0, "qshift": "qshift_b"}, (1, 1, 9, 12)),
    "j2-colour": ("ScatLayerj2", {"combine_colour": True}, (2, 3, 13, 8)),
    "j2-bandpass": ("ScatLayerj2", BANDPASS, (1, 2, 8, 10)),
    "j2-bandpass-colour": ("ScatLayerj2", {**BANDPASS, "combine_colour": True}, (1, 3, 8, 8)),
}
ASYMMETRIC = ([0.1, -0.2, 0.6, 0.3, 0.2], [0.05, 0.1, -0.3, 0.5, -0.2, -0.1, -0.05])
ASYMMETRIC_CASES = [("symmetric", (9, 14)), ("symmetric", (16, 8)), ("zero", (9, 14))]


def evaluate(library, name, options, shape, device="cpu"):
    """The outputs, the gradients and the checkpoint of one layer of either library."""
    make = functools.partial(noise, dtype=torch.float32, device=device)
    given = make(*shape)
    if name == "DTCWTInverse":
        shapes = library.DTCWTForward(**options).to(device)(given)
        given = tree_map_only(torch.Tensor, lambda t: make(*t.shape) if t.ndim else None, shapes)
        options = {key: value for key, value in options.items() if key in INVERSE_OPTIONS}
    layer = getattr(library, name)(**options).to(device)
    without_gradients = layer(given)
    inputs = [t.requires_grad_() for t in tree_leaves(given) if t is not None]
    outputs = [t for t in tree_leaves(layer(given)) if t.ndim]
    assert_near(outputs, [t for t in tree_leaves(without_gradients) if t.ndim], 2e-6)
    gradients = torch.autograd.grad(outputs, inputs, [make(*t.shape, seed=1) for t in outputs])
    return without_gradients, gradients, dict(layer.state_dict())


@functools.cache
def recorded():
    return torch.load(RECORDED, weights_only=True)


@pytest.mark.kernels
@pytest.mark.parametrize("case", CASES)
def test_matches_pytorch_wavelets(every_build, case):
    assert_near(evaluate(compat, *CASES[case], every_build), recorded()[case], 1e-5)


@pytest.mark.parametrize("case", ["forward2", "inverse2", "scat-bandpass", "j2-bandpass"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_checkpoints_load_strictly_and_do_not_round_the_filters(case, dtype):
    name, options, _ = CASES[case]
    layer = getattr(compat, name)(**{k: v for k, v in options.items() if k != "J"})
    x = noise(1, 3, 16, 16)
    given = compat.DTCWT()(x) if name == "DTCWTInverse" else x
    before = layer(given)
    layer.load_state_dict({k: v.to(dtype) for k, v in recorded()[case][2].items()}, strict=True)
    assert_near(layer(given), before, 0)


def test_a_checkpoint_with_other_taps_wins():
    layer, other, x = compat.DTCWT(), compat.DTCWT(qshift="qshift_06"), noise(1, 1, 16, 16)
    layer.load_state_dict(other.state_dict())
    assert_near(copy.deepcopy(layer)(x), other(x), 1e-6)


def _scale(model):
    for tensor in (*model.parameters(), *model.buffers()):
        tensor.data *= 0.9


def _initialise(model):
    for tensor in (*model.parameters(), *model.buffers()):
        torch.nn.init.normal_(tensor)


def _round_trip():
    return torch.nn.Sequential(compat.DTCWT(), compat.IDTCWT())


EACH_LAYER = pytest.mark.parametrize("make", [_round_trip, compat.ScatLayer, compat.ScatLayerj2])


@EACH_LAYER
@pytest.mark.parametrize("edit", [_scale, _initialise])
def test_an_edited_layer_saves_what_it_ran_and_says_so(make, edit):
    model, other, x = make(), make(), noise(1, 2, 16, 16)
    edit(model)
    with pytest.warns(UserWarning, match="was edited, which has no effect"):
        other.load_state_dict(model.state_dict())
    assert_near(other(x), model(x), 0)


@EACH_LAYER
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("gain", [1.0, 0.9])
def test_a_layer_that_was_cast_saves_what_it_ran(make, dtype, gain):
    model, other, x = make(), make(), noise(1, 2, 16, 16)
    model.load_state_dict({name: gain * taps for name, taps in model.state_dict().items()})
    for cast in (dtype, torch.float32):
        other.load_state_dict(model.to(cast).state_dict())
        assert_near(other(x), model(x), 0)
    assert torch.equal(model(x), make()(x)) == (gain == 1)


@EACH_LAYER
def test_checkpoints_of_rounded_or_random_taps_load_to_the_named_filters(make):
    model, x = make(), noise(1, 2, 16, 16)
    model.load_state_dict({k: v.bfloat16().float() for k, v in model.state_dict().items()})
    assert_near(model(x), make()(x), 0)
    with pytest.warns(UserWarning, match="keeps its own"):
        model.load_state_dict({k: torch.randn_like(v) for k, v in model.state_dict().items()})
    assert_near(model(x), make()(x), 0)


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        *[("DTCWT", "J", levels) for levels in (1, 5)],
        *[(name, "mode", "zero") for name in ("DTCWT", "IDTCWT", "ScatLayer")],
        ("DTCWT", "skip_hps", [True, False, False]),
        ("DTCWT", "skip_hps", True),
        ("DTCWT", "include_scale", True),
        ("DTCWT", "o_dim", 1),
        ("ScatLayerj2", "magbias", 0.5),
        ("ScatLayerj2", "combine_colour", True),
    ],
)
def test_a_setting_may_change_after_construction(name, setting, value):
    layer, x = getattr(compat, name)(), noise(1, 3, 16, 16)
    given = compat.DTCWT()(x) if name == "IDTCWT" else x
    setattr(layer, setting, value)
    assert_near(layer(given), getattr(compat, name)(**{setting: value})(given), 0)


@pytest.mark.kernels
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (7, 600), (40, 33)])
def test_zero_borders_are_a_crop_of_a_larger_transform(every_build, size):
    x = noise(17, 1, *size, device=every_build).requires_grad_()
    even = torch.nn.functional.pad(x, (0, size[1] % 2, 0, size[0] % 2), "replicate")
    low, (high,) = compat.DTCWT(J=1)(torch.nn.functional.pad(even, (8, 8, 8, 8)))
    expected = [low[..., 8:-8, 8:-8], high[..., 4:-4, 4:-4, :]]
    actual = tree_leaves(compat.DTCWT(J=1, mode="zero")(x))
    assert_near(actual, expected, 1e-12)
    assert_near(
        *[torch.autograd.grad(y, x, [t.detach() for t in y]) for y in (actual, expected)], 1e-12
    )


def with_asymmetric_taps(library, mode, size, device="cpu"):
    """Values alone: for such taps the original's backward pass is not the adjoint."""
    x = noise(2, 1, *size, dtype=torch.float32, device=device)
    yl, yh = library.DTCWTForward(ASYMMETRIC, J=2, mode=mode).to(device)(x)
    inverse = library.DTCWTInverse(ASYMMETRIC, mode=mode).to(device)
    return yl, yh, inverse((yl.sin(), [h.cos() for h in yh]))


@pytest.mark.parametrize("case", ASYMMETRIC_CASES)
def test_asymmetric_taps_match_pytorch_wavelets(device, case):
    assert_near(with_asymmetric_taps(compat, *case, device), recorded()[case], 1e-5)


@pytest.mark.parametrize("mode", ["symmetric", "zero"])
def test_asymmetric_taps_have_exact_gradients_and_compile(mode):
    forward, inverse = (
        compat.DTCWT(ASYMMETRIC, J=2, mode=mode),
        compat.IDTCWT(ASYMMETRIC, mode=mode),
    )
    model, x = torch.nn.Sequential(forward, inverse), noise(1, 1, 3, 7).requires_grad_()
    assert torch.autograd.gradcheck(model, x)
    assert_near(torch.compile(model, fullgraph=True, backend="eager")(x), model(x), 1e-12)
    low, bands = forward(x)
    parts = [inverse((low, [None, bands[1]])), inverse((None, [bands[0], None]))]
    assert_near(sum(parts), model(x), 1e-12)


def test_what_the_original_cannot_do():
    x = noise(2, 3, 20, 28)
    yl, yh = compat.DTCWT(o_dim=3, ri_dim=4)(x)
    inverse = compat.IDTCWT(o_dim=3, ri_dim=4)
    without_middle = inverse((yl, [yh[0], torch.tensor([]), yh[2]]))
    assert_near(without_middle + inverse((None, [0 * yh[0], yh[1], None])), x, 1e-12)
    tiny = noise(1, 1, 2, 2)
    assert_near(compat.IDTCWT()(compat.DTCWT()(tiny)), tiny, 1e-12)
    assert compat.DTCWT(J=0)(x) == (x, None)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: compat.DTCWT(o_dim=-1, ri_dim=5), ValueError, "two different axes"),
        (lambda: compat.DTCWT(mode="mirror"), ValueError, "got 'mirror'"),
        (lambda: setattr(compat.DTCWT(), "mode", "mirror"), ValueError, "got 'mirror'"),
        (lambda: setattr(compat.ScatLayerj2(), "mode", "zero"), ValueError, "only mode"),
        (lambda: compat.DTCWT(skip_hps=[True]), ValueError, "3 of them"),
        (lambda: compat.DTCWT(qshift=OWN["biort"]), TypeError, "4 filters"),
        (lambda: compat.DTCWT(biort=([1, 2], [1, 2, 1])), ValueError, "odd number of taps"),
        (lambda: compat.DTCWT()(noise(8, 8)), ValueError, r"\(N, C, H, W\)"),
        (lambda: compat.ScatLayer()(noise(1, 1, 8, 8) + 0j), TypeError, "must be real"),
        (lambda: compat.IDTCWT()((None, [None])), ValueError, "got none"),
        (lambda: compat.ScatLayerj2(mode="zero"), ValueError, "only mode='symmetric'"),
        (
            lambda: compat.ScatLayer(combine_colour=True)(noise(1, 2, 8, 8)),
            ValueError,
            "3 channels",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_dual_tree_takes_complex_input_and_an_array_of_filters():
    taps = np.stack(compat.dtcwt.coeffs.qshift("qshift_b"))[[0, 1, 4, 5]]
    x, forward = torch.view_as_complex(noise(1, 2, 8, 8, 2)), compat.DTCWT(qshift=taps)
    named = compat.DTCWT(qshift="qshift_b")
    assert_near([t.imag for t in tree_leaves(forward(x))], tree_leaves(named(x.imag)), 1e-12)
    assert_near(compat.IDTCWT(qshift="qshift_b")(forward(x)), x, 1e-6)
