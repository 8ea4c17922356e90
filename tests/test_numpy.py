"""The transforms of `dtcwt_torch.numpy`, against outputs recorded from the dtcwt package."""

import numpy as np
import pytest

from dtcwt_torch import numpy as ours
from dtcwt_torch.compat.dtcwt import coeffs
from tests.helpers import DATA

RECORDED = DATA / "dtcwt_interface.npz"
OWN = {"biort": coeffs.biort("legall"), "qshift": coeffs.qshift("qshift_c")}
BANDPASS = {"biort": coeffs.biort("near_sym_b_bp"), "qshift": coeffs.qshift("qshift_b_bp")}
SCALES = {"include_scale": True}
# The class, its arguments, the input's shape, the arguments of `forward`, and the gains' shape.
CASES = {
    "vector": ("Transform1d", {}, (22,), SCALES, None),
    "columns": ("Transform1d", OWN, (10, 3), {"nlevels": 2}, (2,)),
    "no-levels-1d": ("Transform1d", {}, (6,), {"nlevels": 0}, None),
    "odd-image": ("Transform2d", {}, (9, 14), SCALES, (6, 3)),
    "row": ("Transform2d", {"biort": "antonini"}, (7,), {"nlevels": 1}, None),
    "bandpass": ("Transform2d", BANDPASS, (8, 10), {"nlevels": 2}, None),
    "no-levels-2d": ("Transform2d", {}, (3, 4), {"nlevels": 0, **SCALES}, None),
    "volume": ("Transform3d", {}, (10, 6, 6), {"nlevels": 2, **SCALES}, None),
    "ext-mode-8": ("Transform3d", {"ext_mode": 8}, (12, 8, 4), {"nlevels": 3}, None),
    "discarded": ("Transform3d", OWN, (8, 8, 8), {"nlevels": 2, "discard_level_1": True}, None),
}


def evaluate(library, name):
    """Every array that either package gives for an integer input."""
    kind, arguments, shape, options, mask = CASES[name]
    random, transform = np.random.default_rng(0), getattr(library, kind)(**arguments)
    pyramid = transform.forward(random.integers(-3, 4, shape), **options)
    arrays = [pyramid.lowpass, *pyramid.highpasses, *(pyramid.scales or ())]
    if name != "discarded":  # dtcwt's inverse then swaps two axes.
        arrays.append(transform.inverse(pyramid, *([random.random(mask)] if mask else [])))
    return {f"{name}.{k}": array for k, array in enumerate(arrays) if array is not None}


@pytest.mark.parametrize("name", CASES)
def test_matches_the_dtcwt_package(name):
    found, recorded = evaluate(ours, name), np.load(RECORDED)
    assert list(found) == [key for key in recorded if key.startswith(f"{name}.")]
    for key, array in found.items():
        assert (array.shape, array.dtype) == (recorded[key].shape, recorded[key].dtype)
        np.testing.assert_allclose(array, recorded[key], rtol=0, atol=1e-12)


def test_a_discarded_level_counts_as_zeros():
    transform, x = ours.Transform3d(), np.random.default_rng(0).random((8, 12, 16))
    pyramid = transform.forward(x, 2)
    pyramid.highpasses[0][:] = 0
    discarded = transform.forward(x, 2, discard_level_1=True)
    np.testing.assert_allclose(transform.inverse(discarded), transform.inverse(pyramid), atol=1e-12)


@pytest.mark.parametrize("levels", [0, 2])
@pytest.mark.parametrize(
    ("given", "kept"), [("?", "f8"), ("u1", "f8"), ("f2", "f4"), ("f4", "f4"), (">f8", "f8")]
)
def test_any_dtype_and_layout_and_no_shared_memory(given, kept, levels):
    x = np.eye(6, 10, 1).astype(given)
    frozen = np.broadcast_to(x[::-1], x.shape)
    for image in (x, frozen, x.T):
        pyramid = ours.Transform2d().forward(image, levels)
        y = ours.Transform2d().inverse(pyramid)
        assert y.dtype == pyramid.lowpass.dtype == kept
        assert not np.shares_memory(pyramid.lowpass, x)
        np.testing.assert_allclose(y, image.astype("f8"), atol=1e-6)


def reversed_levels():
    pyramid = ours.Transform2d().forward(np.eye(16))
    return ours.Transform2d().inverse(ours.Pyramid(pyramid.lowpass, pyramid.highpasses[::-1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ours.Transform1d().forward(np.zeros(9)), "even number of rows"),
        (lambda: ours.Transform2d().forward(np.zeros((8, 8, 3))), "use dtcwt_torch.DTCWT2d"),
        (lambda: ours.Transform2d().forward(np.zeros((0, 3))), "at least one sample"),
        (lambda: ours.Transform2d().forward(np.eye(4) * 1j), "real numbers"),
        (lambda: ours.Transform3d(ext_mode=8).forward(np.zeros((8, 8, 6))), "multiple of 4"),
        (lambda: ours.Transform3d(ext_mode=2), "4 or 8"),
        (lambda: ours.Transform2d(OWN["biort"][:2]), "a name or 4 filters"),
        (lambda: ours.Transform2d(OWN["biort"][:2] * 2), r"biort\[2\] is not"),
        (
            lambda: ours.Transform2d().inverse(ours.Transform2d().forward(np.eye(8)), [1]),
            "gain_mask",
        ),
        (reversed_levels, r"highpasses\[2\]"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
