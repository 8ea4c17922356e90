"""`numpy.sampling` and `numpy.registration`, against outputs recorded from dtcwt 0.14.0.

`python tests/test_numpy_motion.py` records them. It needs dtcwt, SciPy and NumPy before 1.23, and
nothing of this package.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

RECORDED = Path(__file__).parent / "data" / "dtcwt_motion.npz"
METHODS = ("lanczos", "bilinear", "nearest")
RANDOM = np.random.RandomState(0)
IMAGE, AVECS = RANDOM.normal(size=(7, 9, 2)), 0.1 * RANDOM.normal(size=(3, 4, 6))
BANDS = RANDOM.normal(size=(5, 6, 6)) + 1j * RANDOM.normal(size=(5, 6, 6))
XS, YS = RANDOM.uniform(-12, 20, (2, 4, 5))
TEXTURE = sum(s * ndimage.gaussian_filter(RANDOM.normal(size=(250, 320)), s) for s in (1, 3, 9))
ROWS, COLUMNS = np.indices(TEXTURE.shape)
FLOWS = {
    "shift": np.array([3.3, -2.1])[:, None, None] + 0 * ROWS,
    "turn": 0.03 * np.stack([125 - ROWS, COLUMNS - 160]),
    "waves": 2 * np.stack([np.sin(ROWS / 40), np.cos(COLUMNS / 50)]),
}


def values(package):
    sampling, registration, found = package.sampling, package.registration, {}
    for method in METHODS:
        pyramid = package.Pyramid(IMAGE[..., 0], [BANDS, BANDS[:3]])
        calls = {
            "sample": sampling.sample(IMAGE, XS, YS, method),
            "sample_highpass": sampling.sample_highpass(BANDS, XS, YS, method, np.array([4, 1])),
            "rescale": sampling.rescale(IMAGE[..., 0].astype(np.float32), (5, 16), method),
            "rescale_highpass": sampling.rescale_highpass(BANDS, (8, 7), method),
            "upsample": sampling.upsample(IMAGE[..., 0], method),
            "upsample_highpass": sampling.upsample_highpass(BANDS, method),
            "velocityfield": np.array(registration.velocityfield(AVECS, (7, 9), method)),
            "warp": registration.warp(IMAGE[..., 0], AVECS, method),
            "warptransform": np.vstack(
                registration.warptransform(pyramid, AVECS, [1], method).highpasses
            ),
        }
        found.update({f"{name}.{method}": value for name, value in calls.items()})
    return found


def errors(package, *filters):
    """For each known motion, in pixels."""
    transform, found = package.Transform2d(*filters), []
    for flow in FLOWS.values():
        reference = ndimage.map_coordinates(
            TEXTURE, [ROWS + flow[1], COLUMNS + flow[0]], mode="reflect"
        )
        avecs = package.registration.estimatereg(
            *[transform.forward(x, 6) for x in (TEXTURE, reference)]
        )
        assert avecs.shape == (16, 20, 6)
        across, down = package.registration.velocityfield(avecs, TEXTURE.shape, "bilinear")
        found.append(np.hypot(320 * across - flow[0], 250 * down - flow[1])[24:-24, 24:-24].mean())
    return np.array(found)


def test_values_and_dtypes_are_the_originals():
    import dtcwt_torch.numpy

    with np.load(RECORDED) as recorded:
        for name, found in values(dtcwt_torch.numpy).items():
            assert (found.shape, found.dtype) == (recorded[name].shape, recorded[name].dtype), name
            # The original places its blocks in single precision.
            assert np.abs(found - recorded[name]).max() < 1e-5, name


def test_known_motions_are_found_at_least_as_well():
    import dtcwt_torch.numpy

    with np.load(RECORDED) as recorded:
        for filters in ((), ("near_sym_b", "qshift_d")):
            assert (errors(dtcwt_torch.numpy, *filters) < recorded["errors"]).all()


if __name__ == "__main__":
    import dtcwt.registration
    import dtcwt.sampling

    np.savez(RECORDED, errors=errors(dtcwt), **values(dtcwt))
