"""Full wavelet packet trees, real and dual, and the search for the best basis."""

import itertools
import math

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.helpers import MODES, assert_near, noise

KINDS = [(None, "symmetric"), (None, "periodic"), ("db3", "symmetric"), ("haar", "periodization")]


def tree_of(axes, *arguments, **options):
    return getattr(dt, f"WaveletPacket{axes}d")(*arguments, **options)


def bases(letters, depth, path=""):
    """Every set of leaves that covers a node."""
    below = [[*bases(letters, depth - 1, path + letter)] for letter in letters] if depth else []
    yield (path,)
    yield from (sum(parts, ()) for parts in itertools.product(*below) if below)


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize("wavelet", ["haar", "db4", "bior2.2"])
def test_a_real_tree_of_a_signal_has_pywavelets_values_and_order(wavelet, mode):
    x, tree = noise(2, 101), dt.WaveletPacket1d(4, wavelet, mode)
    nodes = pywt.WaveletPacket(x.numpy(), wavelet, mode, 4).get_level(4, "freq")
    assert tree.paths == tuple(node.path for node in nodes)
    assert_near(tree(x), torch.tensor(np.stack([node.data for node in nodes], 1)), 1e-10)


@pytest.mark.parametrize(("wavelet", "mode"), [("haar", "zero"), ("sym4", "reflect")])
def test_a_real_tree_of_an_image_has_pywavelets_values_and_order(device, wavelet, mode):
    x, tree = noise(2, 21, 34), dt.WaveletPacket2d(3, wavelet, mode)
    peer = pywt.WaveletPacket2D(x.numpy(), wavelet, mode, 3)
    nodes = [node for row in peer.get_level(3, "freq") for node in row]
    assert tree.paths == tuple(node.path for node in nodes)
    assert_near(tree(x.to(device)), torch.tensor(np.stack([n.data for n in nodes], 1)), 1e-10)
    basis = ["a", "hv", "ddv"]
    expected = {p: torch.tensor(peer[p].data) for p in basis}
    assert_near(tree.split(x.to(device), basis), expected, 1e-10)


@pytest.mark.parametrize(
    ("wavelet", "mode"), [*KINDS[:2], *[("db2", mode) for mode in pywt.Modes.modes]]
)
def test_round_trip_at_every_length(wavelet, mode):
    tree = dt.WaveletPacket1d(3, wavelet, mode)
    for length in range(1, 70):
        assert_near(tree.inverse(tree(noise(length)), size=length), noise(length), 1e-11)


@pytest.mark.kernels
@settings(max_examples=25)
@given(st.data())
def test_any_basis_rebuilds_the_signal(device, data):
    axes, kind = data.draw(st.integers(1, 2)), data.draw(st.sampled_from(KINDS))
    tree = tree_of(axes, 5 - axes, *kind)
    size = [data.draw(st.integers(1, 200 if axes == 1 else 30)) for _ in range(axes)]
    letters, leaves = ("ad", "ahvd")[axes - 1], [""]
    for _ in range(data.draw(st.integers(1, 4))):
        path = data.draw(st.sampled_from([p for p in leaves if len(p) < tree.depth]))
        leaves = [p for p in leaves if p != path] + [path + letter for letter in letters]
    x = noise(2, *size, device=device)
    bands = tree.split(x, data.draw(st.permutations(leaves)))
    assert_near([tree.inverse(y, size=size) for y in (bands, tree(x))], [x, x], 1e-11)
    first, *rest = bands
    parts = [tree.inverse({p: bands[p] for p in some}, size=size) for some in ([first], rest)]
    assert_near(sum(parts), x, 1e-11)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("depth", [2, 3, 4])
def test_the_dual_tree_has_the_bands_of_one_level_of_the_packet_transform(mode, depth):
    x = noise(2, 128)
    (expected,) = dt.PacketDTCWT1d(1, 2**depth, mode=mode)(x).highpasses
    assert_near(dt.WaveletPacket1d(depth, mode=mode)(x)[:, 1:], expected, 1e-12)


def test_every_inner_band_of_a_deep_dual_tree_is_one_sided():
    tree, each = dt.WaveletPacket1d(6, mode="periodic"), torch.arange(64)
    bands = torch.zeros(2, 64, 64, 32, dtype=torch.complex128)
    bands[:, each, each, 16] = torch.tensor([[1], [1j]], dtype=bands.dtype)
    power = torch.fft.fft(torch.complex(*tree.inverse(bands))).abs().square()
    wrong_side = power[:, 1024:].sum(1) / power.sum(1)
    assert wrong_side[1:-1].max() < 1e-3


@pytest.mark.parametrize("axes", [1, 2])
def test_a_wave_peaks_in_the_band_that_claims_it(axes):
    tree, time = tree_of(axes, 7 - 2 * axes), torch.arange(128.0 * (3 - axes) ** 3)
    centres = tree.centre_frequencies.view(-1, axes, *[1] * axes)
    phases = centres[:, -1] * time + (centres[:, 0] * time[:, None] if axes == 2 else 0)
    energies = tree(torch.cos(2 * torch.pi * phases + 1)).abs().square().flatten(2).sum(2)
    assert energies.argmax(1).tolist() == list(range(len(centres)))


def test_a_tone_has_a_steady_magnitude_only_in_the_dual_tree():
    tone = torch.cos(2 * torch.pi * 11.3 / 64 * torch.arange(4096.0))
    dual, real = (dt.WaveletPacket1d(5, w)(tone)[11, 16:-16].abs() for w in (None, "sym7"))
    assert dual.std() < 0.02 * dual.mean() < 0.4 * real.mean() < real.std()


@pytest.mark.parametrize("wavelet", [None, "db2"])
@pytest.mark.parametrize(("axes", "depth"), [(1, 3), (2, 2)])
@pytest.mark.parametrize("cost", ["entropy", "l1", "log_energy", lambda m: m.sqrt()])
def test_the_best_basis_is_the_cheapest_of_all(wavelet, axes, depth, cost):
    tree = tree_of(axes, depth, wavelet, "periodization" if wavelet else "periodic")
    x = 0.05 * noise(3, *[32] * axes) + torch.sin(0.9 * torch.arange(32))
    x[..., 9] += 3
    rms = x.square().mean().sqrt()
    terms = {
        "entropy": lambda m: -(share := m.square() / x.square().sum()) * share.log(),
        "l1": lambda m: m,
        "log_energy": lambda m: (m / rms).square().log(),
    }.get(cost, cost)
    totals = {
        frozenset(basis): sum(terms(band.abs()).sum() for band in tree.split(x, basis).values())
        for basis in bases(("ad", "ahvd")[axes - 1], depth)
        if wavelet or basis != ("",)
    }
    found = tree.best_basis(x, cost)
    assert set(found) == min(totals, key=totals.get)
    assert tree.best_basis(1e-12 * x, cost) == found


def test_a_tone_is_split_to_the_end_and_a_click_is_left_whole():
    tree, time = dt.WaveletPacket1d(4, "sym8", "periodization"), torch.arange(512.0)
    assert tree.paths[5] in tree.best_basis(torch.cos(2 * math.pi * 5.5 / 32 * time))
    assert tree.best_basis(1.0 * (time == 100)) == ("",)


@pytest.mark.parametrize("wavelet", [None, "db2"])
def test_other_axes(wavelet):
    x, tree = noise(2, 19, 3), dt.WaveletPacket1d(2, wavelet, dim=1)
    assert_near(tree(x), dt.WaveletPacket1d(2, wavelet)(x.mT).movedim(1, 3), 1e-12)
    assert_near(tree.inverse(tree(x), size=19), x, 1e-11)
    assert_near(tree.inverse(tree.split(x, tree.best_basis(x)), size=19), x, 1e-11)


@pytest.mark.parametrize(("wavelet", "calls"), [("db2", 6), (None, 10)])
def test_the_nodes_of_a_depth_share_their_kernels(fastest_build, wavelet, calls):
    with log.recorded() as runs:
        dt.WaveletPacket1d(6, wavelet)(noise(256))
    assert [run.by for run in runs] == ["native"] * calls


def test_leaves_may_be_changed_in_place():
    x, tree = noise(16).requires_grad_(), dt.WaveletPacket1d(2, "haar")
    for basis in ([""], ["a", "d"]):
        for band in tree.split(x, basis).values():
            band *= 0
    assert_near(x, noise(16), 0)


def test_tiles():
    tree, x = dt.WaveletPacket1d(3), noise(2, 2001)
    assert_near(dt.tiled(tree, x, 256, margin=128), tree(x), 1e-12)
    real = dt.WaveletPacket1d(3, "db4", "periodization")
    assert_near(dt.tiled(real, x[:, :2000], 256, margin=64), real(x[:, :2000]), 1e-12)
    with pytest.raises(ValueError, match="give it mode='periodization'"):
        dt.tiled(dt.WaveletPacket1d(3, "db4"), x, 256, margin=64)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda t: t.split(noise(8), ["a", "ad"]), ValueError, "overlap, as 'a' and 'ad'"),
        (lambda t: t.split(noise(8), ["aaaa"]), ValueError, "1 to 3 of the letters"),
        (lambda t: t.split(noise(8), "ad"), TypeError, "some paths"),
        (lambda t: t.split(noise(8), []), ValueError, "at least one path"),
        (lambda t: t.inverse(t(noise(8)).abs()), TypeError, "complex"),
        (lambda t: t.inverse(t(noise(8)), size=30), ValueError, r"size \(30,\) gives"),
        (lambda t: t.best_basis(noise(8), "entrpy"), ValueError, "Did you mean 'entropy'"),
        (lambda t: t.best_basis(noise(8), torch.sum), ValueError, "for each magnitude"),
        (lambda t: t.best_basis(noise(8) / 0), ValueError, "finite"),
        (lambda t: dt.WaveletPacket1d(mode="zero"), ValueError, "symmetric"),
        (lambda t: dt.WaveletPacket1d(3, "db2", extension="db2"), ValueError, "only one"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(dt.WaveletPacket1d())
