"""`Pyramid`: unpacking, conversion, arithmetic, batching and its saved formats."""

import copy
import doctest
import io
import operator
import pickle

import numpy as np
import pytest
import torch
from torch.utils import _pytree as pytree
from torch.utils.data import default_collate

import dtcwt_torch as dt
from tests.helpers import DATA, assert_near, noise, tensors

LAYER = dt.DTCWT2d(3, skip_levels=2, keep_lowpasses=True)


def assert_same(actual, expected):
    assert_near(actual, expected, 0)
    assert repr(actual) == repr(expected)


def test_the_example_in_the_docstring():
    # pytest passes it over, because the class names the package as its module.
    (example, *_) = doctest.DocTestFinder().find(dt.Pyramid)
    assert doctest.DocTestRunner().run(example) == (0, 4)


def test_unpacks_and_indexes_as_a_pair():
    pyramid = LAYER(noise(9, 9))
    lowpass, highpasses = pyramid
    assert lowpass is pyramid.lowpass is pyramid[0]
    assert highpasses is pyramid.highpasses is pyramid[1]


def test_replace_keeps_the_rest():
    x = noise(9, 11)
    pyramid = dt.DTCWT2d()(x)
    halved = pyramid.replace(lowpass=pyramid.lowpass / 2, highpasses=[h / 2 for h in pyramid[1]])
    assert_near(dt.IDTCWT2d()(halved), x / 2, 1e-12)
    assert_near(dt.IDTCWT2d()(pyramid), x, 1e-12)
    with pytest.raises(TypeError, match="no 'highpass'"):
        pyramid.replace(highpass=[])


def test_is_a_pytree_of_tensors():
    pyramid = LAYER(noise(9, 11))
    leaves, spec = pytree.tree_flatten(pyramid)
    assert_near(leaves, tensors(pyramid), 0)
    assert_same(
        pytree.tree_unflatten(leaves, pytree.treespec_loads(pytree.treespec_dumps(spec))), pyramid
    )
    paths = [pytree.keystr(path) for path, _ in pytree.tree_leaves_with_path(pyramid)]
    assert paths[:3] == [".lowpass", ".highpasses[0]", ".highpasses[2]"]


@pytest.mark.parametrize(
    ("target", "real", "complex_"),
    [
        (torch.float32, torch.float32, torch.complex64),
        (torch.complex64, torch.float32, torch.complex64),
        (torch.bfloat16, torch.bfloat16, torch.complex64),
        (torch.zeros(1), torch.float32, torch.complex64),
        ("cpu", torch.float64, torch.complex128),
    ],
)
def test_to_changes_precision_and_keeps_imaginary_parts(target, real, complex_):
    pyramid = LAYER(noise(9, 11))
    moved = pyramid.to(target)
    assert moved.lowpass.dtype == moved.lowpasses[0].dtype == real
    assert_near(moved.highpasses[0], pyramid.highpasses[0].to(complex_), 0)


def test_to_a_device_and_detach():
    pyramid = LAYER(noise(9, 11).requires_grad_())
    assert all(t.is_meta for t in tensors(pyramid.to(device="meta", non_blocking=True)))
    assert not any(t.requires_grad for t in tensors(pyramid.detach()))
    with pytest.raises(TypeError, match="int32"):
        pyramid.to(torch.int32)


def test_saves_copies_and_pickles():
    pyramid, file = LAYER(noise(9, 11)), io.BytesIO()
    torch.save(pyramid, file)
    assert_same(torch.load(io.BytesIO(file.getvalue()), weights_only=True), pyramid)
    assert_same(pickle.loads(pickle.dumps(pyramid)), pyramid)
    assert_same(copy.deepcopy(pyramid), pyramid)


def test_format_1_still_loads_and_inverts():
    saved = torch.load(DATA / "pyramid_format1.pt", weights_only=True)
    haar = dt.filters.QShift([0.5**0.5] * 2)
    assert_near(dt.IDTCWT2d("legall", haar)(saved["pyramid"]), saved["input"], 1e-12)


def test_each_family_as_a_release_saved_it():
    x, saved = torch.load(DATA / "families_format3.pt", weights_only=False)
    for layer, description, pyramid, gains in saved:
        assert repr(layer(x)) == repr(pyramid)
        assert_near(layer(x), pyramid, 1e-12)
        assert_near(layer.inverse(pyramid), x, 1e-11)
        assert description.band_size(pyramid.size, 1) == pyramid[1][0].shape[-description.axes :]
        assert_near(layer.noise_gains, gains, 1e-4)
        assert repr(description) == repr(layer.description)


def test_format_2_still_loads_and_inverts():
    saved = torch.load(DATA / "pyramid_format2.pt", weights_only=True)
    layer = dt.DTCWT2d(2, skip_levels=1, keep_lowpasses=True, dim=(1, 3))
    assert repr(saved["pyramid"]) == repr(layer(saved["input"]))
    assert_near(saved["pyramid"], layer(saved["input"]), 1e-12)
    assert_near(layer.inverse(saved["pyramid"]), layer.inverse(layer(saved["input"])), 1e-12)


@pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT1d(2),
        dt.DTCWT2d(2, dim=(0, 1)),
        dt.DTCWT3d(1),
        dt.UndecimatedDTCWT1d(2),
        dt.FourierDTCWT2d(1),
        dt.PacketDTCWT1d(1),
        dt.Orthoconjugate1d(1),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_pyramids_of_a_real_and_a_complex_signal_do_not_combine(layer):
    x = noise(8, 8, 8)
    real, both = layer(x), layer(x + 1j * x.flip(0))
    for combine in (operator.add, operator.sub, operator.mul, operator.truediv):
        for pair in ((real, both), (both, real)):
            with pytest.raises(ValueError, match="only one of these pyramids is of a complex"):
                combine(*pair)
    assert_near(layer.inverse(layer(x + 0j) + both), 2 * x + 1j * x.flip(0), 1e-9)


def test_real_wavelets_have_no_sides_and_so_add_to_complex_ones():
    layer, x = dt.PacketDTCWT2d(1, real=True), noise(8, 8)
    assert_near(layer.inverse(layer(x) + layer(1j * x)), x + 1j * x, 1e-12)


def test_a_later_format_asks_for_an_upgrade():
    pyramid = LAYER(noise(9, 11))
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        pyramid.__setstate__(pyramid.__getstate__() | {"format": 3})


def test_collates_into_a_batch():
    x = noise(3, 9, 11)
    assert_near(default_collate([LAYER(image) for image in x]), LAYER(x), 1e-13)
    with pytest.raises(ValueError, match="one kind"):
        default_collate([LAYER(noise(9, 11)), LAYER(noise(10, 11))])


def test_arithmetic():
    layer, x, y = dt.DTCWT2d(2), noise(3, 9, 12), noise(3, 9, 12, seed=1)
    p, q = layer(x), layer(y)
    for found in (
        2 * p - q / 4,
        -(q * 0.25) + p * torch.tensor(2.0),
        sum([np.float64(2) * p, -0.25 * q]),
    ):
        assert_near(layer.inverse(found), 2 * x - y / 4, 1e-12)
    assert_near((p * q).highpasses[1], p[1][1] * q[1][1], 0)
    assert_near(p.map(torch.abs).lowpass, p.lowpass.abs(), 0)
    assert_near(p.map(torch.sub, q), p - q, 0)
    assert_near(
        p - p.replace(highpasses=[None, p[1][1]]),
        (0 * p).replace(highpasses=[p[1][0], 0 * p[1][1]]),
        0,
    )
    copy = p.clone().cpu()
    copy.highpasses[0].zero_()
    assert (p.highpasses[0].abs().max() > 0, copy.origin, copy.size) == (True, p.origin, (9, 12))
    for other in (dt.DTCWT2d(3)(x), dt.DTCWT2d(2, "legall")(x), layer(noise(3, 10, 12))):
        with pytest.raises(ValueError, match="not of one kind"):
            p + other
    with pytest.raises(ValueError, match="use its map"):
        p * x
    with pytest.raises(TypeError):
        p + "1"


def test_flatten_and_unflatten():
    pyramid = dt.DTCWT2d(2, skip_levels=1)(noise(2, 3, 8, 8))
    vector = pyramid.flatten()
    assert vector.shape == (2, 3, 16 + 48)
    assert vector[1, 2, 16:18].tolist() == torch.view_as_real(pyramid[1][1][1, 2, 0, 0, 0]).tolist()
    assert_near(pyramid.unflatten(vector[1]), pyramid.map(lambda t: t[1]), 0)
    with pytest.raises(ValueError, match=r"\(\.\.\., 64\), got"):
        pyramid.unflatten(vector[..., 1:])
    with pytest.raises(ValueError, match="give it a size"):
        dt.Pyramid(*pyramid).flatten()


def test_pyramid_algebra_compiles():
    layer = dt.DTCWT2d(2, dim=(0, 1))

    def step(x):
        p = layer(x)
        return layer.adjoint(p.unflatten((2 * p - p.map(torch.sin)).flatten())) * dt.estimate_sigma(
            p
        )

    torch.compiler.reset()
    x = noise(8, 9, 2)
    assert_near(torch.compile(step, fullgraph=True, backend="aot_eager")(x), step(x), 1e-12)
