"""The undecimated transform against the DT-CWT of every shift, and against its own reference."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from tests.helpers import (
    EXACT_BIORTS,
    EXACT_QSHIFTS,
    FIR_PAIR,
    MODES,
    all_four_passes,
    assert_near,
    dtcwt,
    layouts,
    noise,
    threads,
)


def undecimated(axes, *args, **kwargs):
    return getattr(dt, f"UndecimatedDTCWT{axes}d")(*args, **kwargs)


@st.composite
def cases(draw, modes=MODES):
    axes = draw(st.sampled_from([1, 2, 3]))
    size = [draw(st.integers(1, 4) | st.integers(1, (300, 80, 9)[axes - 1])) for _ in range(axes)]
    filters = draw(st.sampled_from(EXACT_BIORTS)), draw(st.sampled_from(EXACT_QSHIFTS))
    # Each level of a volume nearly triples its lowpass, and the rounding with it.
    levels = draw(st.integers(1, 6 if axes < 3 else 2))
    layer = undecimated(axes, levels, *filters, draw(st.sampled_from(modes)))
    return layer, noise(*draw(st.sampled_from([(), (3,), (2, 1)])), *size)


@settings(max_examples=30)
@given(cases())
def test_the_inverse_is_exact(device, case):
    layer, x = case
    pyramid = layer(x.to(device))
    assert {h.shape[-layer._axes :] for h in pyramid.highpasses} == {x.shape[-layer._axes :]}
    inverse = getattr(dt, f"I{type(layer).__name__}")(layer.biort, layer.qshift, layer.mode)
    assert_near([inverse(pyramid), inverse(tuple(pyramid))], [x, x], 1e-11)


@settings(max_examples=20)
@given(cases(["periodic"]), st.integers(-100, 100))
def test_any_shift_shifts_the_bands(case, shift):
    layer, x = case
    axes = list(range(-layer._axes, 0))
    shifts = [shift + 3 * axis for axis in axes]
    assert_near(layer(x.roll(shifts, axes)), layer(x).map(lambda t: t.roll(shifts, axes)), 1e-13)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    "filters", [(), ("near_sym_b_bp", "qshift_b_bp"), (dt.filters.wavelet("db2"), FIR_PAIR)]
)
def test_decimated_it_is_the_dtcwt(device, axes, filters):
    x = noise(8, 16, 24, device=device)
    found, expected = (f(axes, 3, *filters, mode="periodic")(x) for f in (undecimated, dtcwt))
    for level, (band, wanted) in enumerate(zip(found[1], expected[1], strict=True), start=1):
        samples = slice(2 ** (level - 1) - 1, None, 2**level)
        assert_near(band[(..., *[samples] * axes)], wanted, 1e-13)


def test_the_inverse_is_the_mean_of_the_inverses_at_every_shift():
    layer, plain, x = undecimated(1, 3, mode="periodic"), dtcwt(1, 3, mode="periodic"), noise(32)

    shrunk = layer(x).replace(highpasses=[torch.tanh(h.abs()) * h for h in layer(x)[1]])
    shifted = [plain(x.roll(-k)) for k in range(8)]
    each = [
        plain.inverse(p.replace(highpasses=[torch.tanh(h.abs()) * h for h in p[1]]))
        for p in shifted
    ]
    assert_near(
        layer.inverse(shrunk), torch.stack([y.roll(k) for k, y in enumerate(each)]).mean(0), 1e-12
    )


def test_a_symmetric_border_is_the_periodic_transform_of_the_mirrored_signal(device):
    x = noise(7, 10, device=device)
    mirrored = torch.nn.functional.pad(x[None], (0, 8, 0, 5), "reflect")[0]
    expected = undecimated(2, 4, mode="periodic")(mirrored).map(lambda t: t[..., :7, :10])
    assert_near(undecimated(2, 4)(x), expected, 1e-13)


def test_a_volume_is_mirrored_along_each_axis_and_has_an_adjoint(device):
    x, layer = noise(2, 4, 5, 6, device=device), undecimated(3, 2, keep_lowpasses=True)
    mirrored = torch.nn.functional.pad(x, (0, 4, 0, 3, 0, 2), "reflect")
    periodic, pyramid = undecimated(3, 2, mode="periodic", keep_lowpasses=True)(mirrored), layer(x)
    assert_near(pyramid.flatten(), periodic.map(lambda t: t[..., :4, :5, :6]).flatten(), 1e-13)
    other = pyramid.map(torch.sin)
    assert_near((pyramid.flatten() * other.flatten()).sum(), (x * layer.adjoint(other)).sum(), 1e-9)
    assert_near(dt.functional.iundecimated_dtcwt3d(dt.functional.undecimated_dtcwt3d(x)), x, 1e-11)


def test_layers_on_the_bands_of_a_volume():
    layer, x = undecimated(3, 2, qshift=dt.LearnableQShift()).double(), noise(1, 2, 4, 5, 6)
    rules = dt.ChannelMix(2, 2, layer), dt.BivariateShrinkage(layer, 0.0, 3)
    y = layer.inverse(torch.nn.Sequential(*rules)(layer(x)))
    assert_near(y, x, 1e-9)
    assert torch.autograd.grad(layer(x).highpasses[1].abs().sum(), layer.qshift.offsets)[0].any()
    assert abs(dt.estimate_sigma(undecimated(3, 1)(noise(24, 24, 24))) - 1) < 0.05


@pytest.mark.slow
def test_a_volume_compiles_and_exports():
    model, x = (
        torch.nn.Sequential(
            undecimated(3, 2), dt.BandGain(undecimated(3, 2)), dt.IUndecimatedDTCWT3d()
        ),
        noise(2, 4, 5, 6),
    )
    torch.compiler.reset()
    assert_near(torch.compile(model, fullgraph=True, backend="eager")(x), x, 1e-11)
    model = torch.nn.Sequential(undecimated(3, 1, "legall"), dt.IUndecimatedDTCWT3d("legall"))
    assert_near(torch.export.export(model, (x,), strict=False).module()(x), x, 1e-11)


def test_every_level_is_centred_on_what_causes_it():
    x = torch.zeros(512, dtype=torch.float64)
    x[200] = 1
    for band in undecimated(1, 5)(x).highpasses:
        energy = band.abs().square()
        assert (energy @ torch.arange(512.0).double() / energy.sum()).item() == pytest.approx(199.5)


def test_forty_levels_of_a_small_signal(device):
    layer, x = undecimated(2, 40), noise(5, 6, device=device)
    assert_near(layer.inverse(layer(x)), x, 1e-11)


@pytest.mark.kernels
@settings(max_examples=25)
@given(cases(), layouts, st.sampled_from([(), (1,)]), st.booleans(), st.booleans())
def test_the_kernel_is_its_reference(native_build, case, layout, skips, keeps, single):
    layer, x = case
    x = x.float() if single else x

    def results():
        layer.skip_levels, layer.keep_lowpasses = (), False
        passes = all_four_passes(layer, x, layout)
        layer.skip_levels, layer.keep_lowpasses = skips, keeps
        leaf = x.clone().requires_grad_()
        pyramid = layer(leaf)
        last = torch.autograd.grad(pyramid.flatten()[..., -1].sum(), leaf)
        return [*passes, *last, pyramid.flatten(), layer.adjoint(pyramid)]

    found = results()
    with dt.backend("torch"):
        for own, wanted in zip(found, results(), strict=True):
            assert (own - wanted).norm() <= (1e-5 if single else 1e-11) * (wanted.norm() + 1)


@pytest.mark.kernels
def test_threads_share_a_large_plane(native_build):
    layer, x = undecimated(2), noise(3, 100, 130)
    with threads(1):
        expected = all_four_passes(layer, x)
    with threads(2):
        assert_near(all_four_passes(layer, x), expected, 0)


def test_learnable_filters(device):
    qshift, x = dt.LearnableQShift().double().to(device), noise(2, 9, 12, device=device)
    qshift.offsets.data.normal_(0, 0.2)
    layer = undecimated(2, 3, qshift=qshift)
    assert_near(layer(x), undecimated(2, 3, qshift=qshift.frozen())(x), 1e-12)
    assert_near(layer.inverse(layer(x)), x, 1e-12)
    assert torch.autograd.grad(layer.energies(x).sum(), qshift.offsets)[0].abs().min() > 0


def test_it_denoises_better_than_the_dtcwt_with_the_same_rule():
    clean = (torch.arange(64.0)[:, None] + 2 * torch.arange(64.0) > 90).double()
    errors = []
    for layer in (undecimated(2), dtcwt(2)):
        rule = dt.SoftThreshold(layer, sigma=0.3).double()
        errors.append((layer.inverse(rule(layer(clean + 0.2 * noise(64, 64)))) - clean).norm())
    assert errors[0] < errors[1]


def test_scattering_refuses_it():
    with pytest.raises(ValueError, match="oversampling"):
        dt.Scattering2d(transform=undecimated(2))
