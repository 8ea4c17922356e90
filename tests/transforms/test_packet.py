"""The dual-tree packet transform, against the paper's construction."""

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import IIR_PAIR, assert_near, noise, tensors


def test_wrong_side_energy_is_that_of_the_papers_construction():
    computed = torch.tensor([[-40.6, -40.6, -7.4], [-36.0, -39.2, -39.1]], dtype=torch.float64)
    measured = dt.metrics.wrong_side_energy(dt.PacketDTCWT1d(2, 4, "qshift_b"))
    assert_near(measured, computed, 0.06)
    assert (measured[1] < -35).all()


@pytest.mark.parametrize("bands", [4, 8, 16])
@pytest.mark.parametrize("extension", [None, "db8"])
def test_all_bands_are_on_one_side_and_rise_in_frequency(bands, extension):
    layer = dt.PacketDTCWT1d(2, bands, extension=extension)
    wrong = dt.metrics.wrong_side_energy(layer).flatten().tolist()
    assert wrong.pop(bands - 2) < -7  # The band at Nyquist.
    assert max(wrong) < -30
    assert (layer.centre_frequencies.flip(0).flatten().diff() > 0).all()


def test_16_bands_in_2d(device):
    layer, x = dt.PacketDTCWT2d(1, 16), noise(17, 33, device=device)
    pyramid = layer(x)
    assert pyramid.highpasses[0].shape == (510, 2, 3)
    assert (layer.centre_frequencies.diff() >= -1e-15).all()
    assert_near(layer.inverse(pyramid), x, 1e-11)


def test_the_extension_splits_only_the_details_of_later_levels():
    x = noise(256)
    (first, later), (other_first, other_later) = [
        dt.PacketDTCWT1d(extension=name)(x).highpasses for name in (None, "db3")
    ]
    assert_near([first, later[0]], [other_first, other_later[0]], 1e-13)
    assert_near(later[1:].norm(), other_later[1:].norm(), 1e-12)
    assert (later[1:] - other_later[1:]).abs().max() > 0.1


def test_the_real_form_is_equation_13():
    # Each tree of the 1D transform is an orthonormal matrix. The 2D trees are their products.
    x = noise(16, 16)
    lowpass, (bands,) = dt.PacketDTCWT1d(1)(torch.eye(16, dtype=torch.float64))
    trees = [
        2**0.5 * torch.cat([lowpass[:, None, tree::2], part], 1)
        for tree, part in enumerate((bands.real, bands.imag))
    ]
    first, second = [torch.einsum("hw,hia,wjb->ijab", x, t, t).flatten(0, 1) for t in trees]
    expected = torch.cat([first[1:] - second[1:], first[1:] + second[1:]]) / 2
    pyramid = dt.PacketDTCWT2d(1, real=True)(x)
    distances = torch.cdist(pyramid.highpasses[0].flatten(1), expected.flatten(1)).numpy()
    assert sorted(np.nonzero(distances < 1e-6)[1]) == list(range(30))
    assert_near(pyramid.lowpass, torch.stack([first[0], second[0]]) / 2**0.5, 1e-12)
    assert sum(t.numel() for t in tensors(pyramid)) == 2 * x.numel()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dt.PacketDTCWT1d(bands=6), "4, 8 or 16, got 6"),
        (lambda: dt.PacketDTCWT1d(mode="symmetric", extension="db10"), "db10.*too asymmetric"),
        (lambda: dt.PacketDTCWT2d(mode="symmetric", real=True), "real=True needs"),
        (lambda: dt.PacketDTCWT1d(qshift=IIR_PAIR), "IIR.*FourierDTCWT"),
        (lambda: dt.PacketDTCWT1d(extension="shannon"), "FIR wavelet.*'shannon'"),
        (lambda: dt.DTCWT2d(qshift="selesnick_k4_l5"), "selesnick_k4_l5.*reversed.*periodic"),
        (lambda: dt.DTCWT2d(biort=dt.filters.wavelet("db4")), "biort=db4.*periodic"),
        (lambda: dt.DTCWT2d(qshift=IIR_PAIR, mode="periodic"), "IIR.*FourierDTCWT"),
        (lambda: dt.IPacketDTCWT2d(real=True)((noise(4, 4), [noise(30, 4, 4)])), "each tree"),
    ],
)
def test_what_cannot_work_says_why(make, message):
    with pytest.raises(ValueError, match=message):
        make()
