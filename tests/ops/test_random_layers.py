"""Layers of random settings and sizes, on the C++ kernels against the references."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.backends import native
from tests.helpers import IIR_PAIR, MODES, assert_near, noise, restrided, tensors
from tests.ops.comparison import assert_kernels_match_references, randomised

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(not native.builds(), reason="needs the native backend"),
]
few = settings(max_examples=25)
dtypes = st.sampled_from([torch.float64, torch.float32])
layouts = st.sampled_from(["contiguous", "contiguous", "reversed axes", "every other", "offset"])


def _kingsbury(axes):
    filters = st.sampled_from(
        [("near_sym_a", "qshift_a"), ("near_sym_b", "qshift_b"), ("near_sym_b_bp", "qshift_b_bp")]
    )
    kind = getattr(dt, f"DTCWT{axes}d")
    return st.builds(
        lambda n, f, m: kind(n, *f, m), st.integers(1, 3), filters, st.sampled_from(MODES)
    )


def _learnable(axes):
    def make(levels, start, mode):
        return getattr(dt, f"DTCWT{axes}d")(levels, qshift=dt.LearnableQShift(start), mode=mode)

    starts = st.sampled_from(["qshift_06", "qshift_b"])
    return st.builds(make, st.integers(2, 3), starts, st.sampled_from(MODES))


def _spectral(axes):
    fourier, other = getattr(dt, f"FourierDTCWT{axes}d"), getattr(dt, f"Orthoconjugate{axes}d")
    return st.builds(fourier, st.integers(1, 4), st.sampled_from(["db2", IIR_PAIR])) | st.builds(
        other, st.integers(1, 3), st.just("sinc"), st.just("ideal")
    )


def transforms(axes, packets=True):
    if axes == 3:
        return _kingsbury(3) | _learnable(3)
    others = [_learnable(axes), _spectral(axes), st.just(getattr(dt, f"Orthoconjugate{axes}d")(2))]
    if packets:
        others.append(st.builds(getattr(dt, f"PacketDTCWT{axes}d"), st.integers(1, 2)))
        others += [st.just(dt.PacketDTCWT2d(1, real=True))] * (axes == 2)
    return st.booleans().flatmap(lambda usual: _kingsbury(axes) if usual else st.one_of(others))


@st.composite
def cases(draw, make=transforms, axes=(1, 2, 2, 3)):
    """A transform and an input. 17 or 18 planes fill the lanes, and wide rows span blocks."""
    count = draw(st.sampled_from(axes))
    longest = {1: 1500, 2: 45, 3: 9}[count]
    size = [draw(st.integers(1, 9) | st.integers(1, longest)) for _ in range(count)]
    if count == 2 and draw(st.integers(0, 5)) == 0:
        size = [min(size[0], 6), draw(st.integers(130, 600))]
    leading = draw(st.sampled_from([(1,), (3,), (2, 2), (17, 1), (6, 3)]))
    x = noise(*leading, *size, dtype=draw(dtypes))
    return draw(make(count)), restrided(x, draw(layouts))


@few
@given(cases(), st.sampled_from([slice(None), slice(1), slice(-1, None)]), st.booleans())
def test_magnitudes(native_build, case, used, keep):
    layer, x = case
    layer.keep_lowpasses, layer.skip_levels = keep, (1,) if keep and layer.levels > 1 else ()
    expected = layer(x)
    bands = [None if h is None else h.abs() for h in expected.highpasses]
    assert_near(layer.magnitudes(x), expected.replace(highpasses=bands), 1e-5)
    # Squares, because padding makes bands of rounding noise, whose phases mean nothing.
    assert_kernels_match_references(
        lambda x: [t.square() for t in tensors(layer.magnitudes(x))], [x], randomised(layer), used
    )


@few
@given(cases())
def test_energies(native_build, case):
    layer, x = case
    assert_kernels_match_references(lambda x: layer.energies(x).square(), [x], randomised(layer))


@few
@given(cases(axes=(1, 2)), st.integers(1, 3), st.booleans(), st.integers(0, 2), st.data())
def test_scattering(native_build, case, order, log, oversampling, data):
    transform, x = case
    kind = getattr(dt, f"Scattering{transform._axes}d")
    levels = 1 if "Packet" in repr(transform) and transform._axes == 2 else transform.levels
    stride = kind(levels, 1, transform).stride
    oversampling = min(oversampling, stride.bit_length() - 1, 3 - transform._axes)
    layer = kind(levels, order, transform, log=log, log_offset=0.5, oversampling=oversampling)
    with dt.backend("torch"):
        expected = layer(x)
    assert_near(layer(x), expected, 1e-11 if x.dtype == torch.float64 else 2e-5)
    # Gradients, where no padding is wide enough to be flat.
    size = [
        stride * data.draw(st.integers(3, 5)) - data.draw(st.integers(0, 1))
        for _ in range(transform._axes)
    ]
    x = noise(*x.shape[: -transform._axes], *size, dtype=x.dtype)
    if stride <= 8 or not oversampling:
        assert_kernels_match_references(layer, [x], randomised(layer))


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.Scattering2d(3, log=True, oversampling=1), (1, 231, 248)),
        (dt.Scattering2d(2, 3, dt.DTCWT2d(mode="periodic"), oversampling=1), (2, 99, 112)),
        (dt.Scattering2d(3, 1, log=True, oversampling=2), (1, 160, 165)),
        (dt.Scattering1d(5, 3, log=True, oversampling=1), (3, 3001)),
        (dt.Scattering1d(4, 2, dt.DTCWT1d(1, "near_sym_b", "qshift_d"), oversampling=2), (1, 999)),
        (dt.Scattering1d(2, 2, dt.PacketDTCWT1d(), log=True, oversampling=1), (2, 2000)),
        (dt.Scattering1d(3, 2, dt.Orthoconjugate1d(), oversampling=1), (2, 4000)),
    ],
)
def test_shifted_copies_of_a_large_plane_share_levels_and_keep_their_borders(
    native_build, layer, shape
):
    assert_kernels_match_references(layer, [noise(*shape)])


@few
@given(cases(), st.sampled_from(["magnitude", "complex"]), st.sampled_from([1, 2]), st.booleans())
def test_the_loss(native_build, case, on, p, both):
    transform, x = case
    transform.skip_levels = (2,) if both and transform.levels > 1 else ()
    if p == 1 and min(x.shape[-transform._axes :]) < 2 * transform._transform().sizes.stride(
        transform.levels
    ):
        p = 2  # As above.
    weights = [0.5, 2.0, 0.0, 1.0][: transform.levels]
    loss, y = dt.WaveletLoss(transform, on, p, weights, 3.0, "none"), noise(*x.shape, seed=2).to(x)
    function = loss if both else lambda x: loss(x, y)
    # With no one plan for its levels, the loss takes the magnitude of real errors.
    assert_kernels_match_references(
        function, [x, y] if both else [x], randomised(loss), refused=["magnitude"]
    )


@few
@given(
    cases(lambda axes: transforms(axes, packets=False)), st.sampled_from([1, 3, 7]), st.booleans()
)
def test_the_rules_on_a_pyramid(native_build, case, window, skip):
    transform, x = case
    transform.skip_levels = (2,) if skip and transform.levels > 1 else ()
    channels, pyramid = x.shape[-transform._axes - 1], transform(x).detach()
    sigma = 0.3 + noise(*x.shape[: -transform._axes]).abs().to(x)

    def rebuilt(lowpass, *bands):
        each = iter(bands)
        return pyramid.replace(
            lowpass=lowpass, highpasses=[None if h is None else next(each) for h in pyramid[1]]
        )

    inputs = [
        noise(*t.shape, dtype=t.dtype)
        for t in tensors(pyramid)[: 1 + sum(h is not None for h in pyramid[1])]
    ]
    pyramid = pyramid.replace(lowpasses=[])
    for rule in (dt.SoftThreshold(transform), dt.BivariateShrinkage(transform, window=window)):
        assert_kernels_match_references(
            lambda s, *t, rule=rule: rule(rebuilt(*t), s),
            [sigma, *inputs],
            randomised(rule),
            slice(skip * 2 - 3, None),
        )
    for layer in (dt.ChannelMix(channels, 2, transform), dt.BandGain(transform, channels)):
        assert_kernels_match_references(
            lambda *t, layer=layer: layer(rebuilt(*t)), inputs, randomised(layer)
        )


@few
@given(
    cases(_learnable) | cases(_spectral, (1, 2)),
    st.sampled_from([slice(None), slice(1), slice(-1, None)]),
)
def test_learnable_and_frequency_domain_transforms(native_build, case, used):
    layer, x = case
    parameters, pyramid = randomised(layer), layer(x)
    assert_kernels_match_references(layer, [x], parameters, used)
    free = [noise(*t.shape, dtype=t.dtype) for t in tensors(pyramid)]
    assert_kernels_match_references(
        lambda low, _, *highs: layer.inverse((low, [None, *highs]), pyramid.size), free, parameters
    )
    assert_kernels_match_references(
        lambda low, *highs: layer.inverse((low, highs), pyramid.size), free, parameters
    )


@few
@given(cases(_kingsbury, (1, 2)))
def test_down_and_up(native_build, case):
    transform, x = case
    axes, settings = transform._axes, (transform.biort, transform.mode)
    down, up = (getattr(dt, f"Wavelet{way}{axes}d")(*settings) for way in ("Down", "Up"))
    assert_kernels_match_references(down, [x])
    assert_kernels_match_references(lambda y: up(y, x.shape[-axes:]), [noise(*down(x).shape).to(x)])


@few
@given(cases(_kingsbury, (2,)), st.sampled_from([0.01, 0.5]))
def test_compat_scattering(native_build, case, bias):
    transform, x = case
    x, mode = x if x.ndim == 4 else x[None], transform.mode.replace("periodic", "zero")
    assert_kernels_match_references(compat.ScatLayer(transform.biort, mode, bias), [x])
    assert_kernels_match_references(
        compat.ScatLayerj2(transform.biort, transform.qshift, magbias=bias), [x]
    )
