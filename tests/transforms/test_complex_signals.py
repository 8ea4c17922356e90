"""Transforms of complex signals, which have bands for each sign of frequency."""

import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, energy
from tests.transforms.every_family import each_family, make, signal


@each_family
def test_complex_input_is_linear_and_has_both_sides(name):
    layer = make(name, 2)
    z = signal(layer, (16, 32, 16), torch.complex128)
    pyramid, real = layer(z), layer(z.real)
    assert_near(layer((2 + 3j) * z), (2 + 3j) * pyramid, 1e-12)
    assert_near(energy(pyramid), energy(real) + energy(layer(z.imag)), 1e-8)
    assert_near(layer.magnitudes(z)[1], [h.abs() for h in pyramid[1]], 1e-12)
    if "real" not in name:
        sides = layer(z.real + 0j).highpasses[1].unbind(1)
        assert_near([2**0.5 * side for side in sides], [real[1][1], real[1][1].conj()], 1e-12)
    assert_near(
        layer.energies(z).square().sum(), energy(pyramid) - pyramid[0].abs().square().sum(), 1e-8
    )


def test_each_side_of_the_spectrum_has_its_own_band():
    wave = torch.exp(-2j * torch.pi * 0.09 * torch.arange(256.0))
    usual, other = dt.DTCWT1d(3, "near_sym_b", "qshift_b")(wave).highpasses[2][:, 8:-8].abs()
    assert (other < 0.02 * usual).all()
