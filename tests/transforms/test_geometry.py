"""Positions, reach, noise gains and frame bounds, against the transform's own matrix."""

import math

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.plans.spec import spec_of
from tests.helpers import FIR_PAIR, IIR_PAIR, noise

LAYERS = [
    dt.DTCWT1d(4),
    dt.DTCWT1d(4, "near_sym_b", "qshift_d", padding="symmetric"),
    dt.DTCWT1d(3, dt.filters.wavelet("db3"), FIR_PAIR, "periodic", padding="zeros"),
    dt.DTCWT2d(3, "near_sym_b_bp", "qshift_b_bp"),
    dt.UndecimatedDTCWT1d(4, "legall", "qshift_06"),
    dt.UndecimatedDTCWT2d(2, mode="periodic"),
    dt.PacketDTCWT1d(2, extension="db3"),
    dt.PacketDTCWT2d(1, real=True, padding="zeros"),
    dt.FourierDTCWT1d(4),
    dt.FourierDTCWT1d(3, IIR_PAIR, padding="symmetric"),
    dt.FourierDTCWT2d(2, "db3"),
    dt.Orthoconjugate1d(3),
    dt.Orthoconjugate2d(2, "butterworth3", "d6"),
    *[dt.DWT1d(4, "db4", mode) for mode in ("symmetric", "zero", "periodization")],
    dt.DWT2d(2, "bior3.5"),
    dt.UndecimatedDWT1d(3, "coif2"),
]


def by_origin(layer):
    return layer.description.origin


def wavelets(layer, size, level, index):
    """By autograd, what the coefficient at this index along every axis multiplies the signal by."""
    x = torch.zeros(size, dtype=torch.float64, requires_grad=True)
    values = layer(x).highpasses[level - 1][(..., *[index] * len(size))].flatten()
    parts = torch.view_as_real(values).flatten() if values.is_complex() else values
    found = [torch.autograd.grad(part, x, retain_graph=True)[0] for part in parts]
    return torch.stack(found).view(len(values), -1, *size)


@pytest.mark.parametrize("layer", LAYERS, ids=by_origin)
def test_positions_reach_and_noise_gains_are_those_of_the_wavelets(layer):
    described = layer.description
    moves = isinstance(layer, dt.DTCWT1d | dt.DTCWT2d) and layer.padding == "edge"
    for size in {1: [(1024,), (1000,), (1026,)], 2: [(138, 144)]}[described.axes]:
        for level, reach in enumerate(described.reach, start=1):
            positions = described.positions(size, level)
            assert (
                tuple(map(len, positions)) == layer(noise(*size))[1][level - 1].shape[-len(size) :]
            )
            index = len(positions[0]) // 2
            power = wavelets(layer, size, level, index).square().sum(1)
            gains = power.flatten(1).sum(1).sqrt()
            assert layer.noise_gains[level - 1].tolist() == pytest.approx(gains.tolist(), rel=1e-4)
            for axis, own in enumerate(positions):
                profiles = power.movedim(axis + 1, 1).reshape(len(power), size[axis], -1).sum(-1)
                distances = torch.arange(size[axis]) - own[index]
                centres = (profiles * distances).sum(1) / profiles.sum(1)
                assert abs(centres.mean()) < (0.25 if described.real else 0.02)
                farthest = distances[profiles.sum(0) > 0].abs().max()
                assert farthest <= reach
                if not moves:
                    assert farthest > (size[axis] / 3 if math.isinf(reach) else reach - 1)


@pytest.mark.parametrize("qshift", ["qshift_06", "qshift_b"])
def test_where_the_grid_moves_the_reach_is_that_of_the_worst_length(qshift):
    layer, farthest = dt.DTCWT1d(4, qshift=qshift), []
    for length in range(256, 272, 2):
        seen = wavelets(layer, (length,), 4, 8).square().sum((0, 1)).nonzero()
        farthest.append((seen - layer.description.positions(length, 4)[0][8]).abs().max().item())
    assert math.ceil(max(farthest)) == layer.description.reach[3] > math.ceil(min(farthest))


def test_the_default_grid_moves_with_the_length_and_the_others_do_not():
    for padding, shifts in (("edge", [0, 12, 36, 63]), ("symmetric", [0] * 4), ("zeros", [0] * 4)):
        described = dt.DTCWT1d(7, padding=padding).description
        firsts = [described.positions(n, 7)[0][0].item() for n in (1024, 1000, 3000, 1026)]
        assert [63.5 - first for first in firsts] == shifts


def test_levels_too_deep_to_sample_follow_the_finer_ones():
    layer, size = dt.DWT1d(15, "bior3.1", "periodization"), (2**18,)
    power = wavelets(layer, size, 15, 4).square().flatten()
    centre = (power * torch.arange(size[0])).sum() / power.sum()
    assert layer.description.positions(size, 15)[0][4].item() == pytest.approx(centre, abs=1)
    assert layer.noise_gains[14].item() == pytest.approx(power.sum().sqrt().item(), rel=1e-3)
    deepest = dt.DTCWT3d(40)
    assert deepest.description.positions((1, 1, 2**40), 40)[2].item() == pytest.approx(2**39)
    assert deepest.noise_gains[39].tolist() == pytest.approx(
        deepest.noise_gains[9].tolist(), rel=1e-3
    )


def test_the_reach_of_learnable_filters_holds_as_their_zeros_fill():
    qshift = dt.LearnableQShift("qshift_06")
    layer = dt.DTCWT1d(3, qshift=qshift, padding="zeros")
    reach, (positions,) = layer.description.reach[2], layer.description.positions(256, 3)
    qshift.offsets.data += 0.3
    seen = wavelets(layer, (256,), 3, 16).square().sum((0, 1)).nonzero()
    assert (seen - positions[16]).abs().max() <= reach


@pytest.mark.parametrize("layer", LAYERS, ids=by_origin)
def test_a_spec_writes_the_text_that_it_was_read_from(layer):
    assert spec_of(by_origin(layer)).origin == by_origin(layer)


@pytest.mark.parametrize(
    "layer",
    [*LAYERS, dt.DTCWT3d(2), dt.DWT1d(3, "db3", "smooth", skip_levels=1, keep_lowpasses=True)],
    ids=by_origin,
)
def test_a_frame_bound_is_just_above_the_matrixs_squared_norm(layer):
    for size in {1: [(1,), (64,), (197,)], 2: [(9, 13)], 3: [(3, 5, 6)]}[layer.description.axes]:
        impulses = torch.eye(math.prod(size), dtype=torch.float64).view(-1, *size)
        matrix = layer(impulses).flatten().numpy()
        exact = np.linalg.eigvalsh(matrix @ matrix.T)[-1]
        assert exact <= layer.frame_bound(size) <= 1.1 * exact


def test_the_frame_bounds_of_each_padding():
    for size, exact in (((180, 180), 8.8), ((321, 481), 75)):
        assert 0.99 * exact <= dt.DTCWT2d(4).frame_bound(size) <= 1.1 * exact
    assert dt.FourierDTCWT2d(3, padding="zeros").frame_bound((21, 33)) == pytest.approx(1, abs=1e-4)
    mirrored = dt.FourierDTCWT2d(3, padding="symmetric").frame_bound((21, 33))
    assert mirrored == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("layer", [dt.DTCWT1d(5), dt.DTCWT1d(4, "legall", padding="zeros")])
def test_a_huge_signal_has_the_bound_of_a_short_one_with_its_ends(monkeypatch, layer):
    monkeypatch.setattr("dtcwt_torch.algorithms.frame_bound._SAMPLES_WORTH_SHORTENING", 1)
    matrix = layer(torch.eye(1025, dtype=torch.float64)).flatten().numpy()
    exact = np.linalg.eigvalsh(matrix @ matrix.T)[-1]
    assert exact <= layer.frame_bound(2**40 + 1) <= 1.1 * exact
