"""`tiled`: a model that is run tile by tile gives what it does on the whole signal."""

import contextlib

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.nn.functional import avg_pool1d, avg_pool2d, interpolate

import dtcwt_torch as dt
from tests.helpers import assert_near, noise
from tests.tiling.models import CHANNELS, assert_equal_to_rounding, chains, denoiser


def watched(model):
    """A list that gets the shape of each input of the model."""
    shapes = []
    model.register_forward_pre_hook(lambda _, inputs: shapes.append(inputs[0].shape))
    return shapes


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:an input of shape")
@torch.no_grad()
def test_tiles_equal_the_whole(axes):
    were_smaller = []

    @settings(max_examples={1: 200, 2: 50, 3: 12}[axes])
    @given(chains(axes), st.randoms(use_true_random=False))
    def agree(model, random):
        size = [
            random.randint(*{1: (900, 1500), 2: (90, 170), 3: (3, 9)}[axes]) for _ in range(axes)
        ]
        size[random.randrange(axes)] += 100 * (axes == 3)
        tile = [random.randint(max(size) // 5, max(size) // 2) for _ in size]
        x = noise(CHANNELS, *size)
        expected, shapes = model(x), watched(model)
        found = dt.tiled(model, x, tile)
        assert_equal_to_rounding(found, expected)
        assert not isinstance(found, dt.Pyramid) or repr(found) == repr(expected)
        were_smaller.append(min(shape.numel() for shape in shapes) < x.numel())

    agree()
    assert np.mean(were_smaller) > 0.8


@pytest.mark.parametrize("mode", ["reflect", "smooth", "periodic", "periodization"])
@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_a_last_tile_of_any_length(wavelet, mode):
    layer = dt.DWT1d(2, wavelet, mode)
    for length in range(60, 70):
        assert_equal_to_rounding(dt.tiled(layer, noise(length), 1), layer(noise(length)))


def test_the_margin_is_no_wider_than_it_must_be():
    model, x = denoiser(1).double(), noise(1000)
    shapes = watched(model)
    assert_equal_to_rounding(dt.tiled(model, x, 200), model(x))
    margin = (shapes[2][-1] - 200) // 2
    assert (dt.tiled(model, x, 200, margin=margin - 8) - model(x)).abs().max() > 1e-12


@pytest.mark.parametrize("periodic", [False, True])
def test_gradients_of_the_input_and_the_parameters(periodic):
    forward = dt.DTCWT2d(2, mode="periodic" if periodic else "symmetric", padding="zeros")
    model = nn.Sequential(forward, dt.BivariateShrinkage(forward, 0.5, 3)).double()
    x = noise(150, 171).requires_grad_()

    def derivatives(function):
        loss = function(x).flatten().sin().sum()
        first = torch.autograd.grad(loss, [x, *model.parameters()], create_graph=True)
        return [*first, *torch.autograd.grad(first[0].square().sum(), x)]

    assert_near(derivatives(lambda x: dt.tiled(model, x, 64)), derivatives(model), 1e-8)


def test_a_backward_pass_keeps_no_tile_and_reaches_what_a_function_closes_over():
    gain, x, saved = torch.tensor(0.7, requires_grad=True), noise(4000).numpy(), []
    with torch.autograd.graph.saved_tensors_hooks(
        lambda y: saved.append(y.numel()) or y, lambda y: y
    ):
        y = dt.tiled(lambda part: (gain * part).sin(), x, 500, margin=0)
    assert sum(saved) == 0
    assert torch.autograd.grad(y.sum(), gain)[0].item() == pytest.approx(
        (x * np.cos(0.7 * x)).sum(), rel=1e-5
    )


def test_from_one_memory_map_to_another(tmp_path):
    counts = (1000 + 100 * noise(150, 140, 3)).numpy().astype(">u2")
    np.save(tmp_path / "in.npy", counts)
    model, x = denoiser(2, 2, 100.0, dim=(0, 1)), np.load(tmp_path / "in.npy", mmap_mode="r")
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.float32, x.shape)
    assert dt.tiled(model, x, 48, out=out) is out
    expected = model(torch.from_numpy(counts.astype(np.float32))).detach()
    assert_near(torch.from_numpy(np.load(tmp_path / "out.npy")), expected, 1e-2)


def test_only_a_tile_is_read_at_a_time_however_large_the_input():
    class Huge:
        def __init__(self, size):
            self.shape = (3, size, size)

        def __getitem__(self, where):
            raise MemoryError(np.broadcast_to(0, self.shape)[where].size)

    for size in (4000, 100_000):
        with pytest.raises(MemoryError) as read:
            dt.tiled(denoiser(2, 4), Huge(size))
        assert 1e5 < read.value.args[0] < 4.2e6


@pytest.mark.parametrize("mixes", [None, "channels", "sigma"])
def test_by_default_planes_go_apart_unless_the_model_mixes_them(monkeypatch, mixes):
    monkeypatch.setattr("dtcwt_torch.tiling.layout._VALUES_ON_A_CPU", 1000)
    model, x = denoiser(1, 2, dim=1).double(), noise(5, 1500, 3)
    if mixes == "sigma":
        model[1].sigma = torch.tensor([0.1, 0.5, 1.0])
    elif mixes:
        model.insert(1, dt.ChannelMix(3, 4, model[0]))
    expected, shapes = model(x), watched(model)
    assert_equal_to_rounding(dt.tiled(model, x), expected)
    assert {shape[::2] for shape in shapes} == {(5, 3) if mixes else (1, 1)}
    assert max(shape[1] for shape in shapes) <= 1000


NETWORK = nn.Sequential(
    nn.Conv2d(2, 3, 3, padding=1),
    dt.WaveletDown2d(wavelet="haar"),
    nn.ReLU(inplace=True),
    nn.Conv2d(12, 4, 5, stride=2, padding=2),
).double()


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (NETWORK, {"margin": 7}),
        (lambda x: interpolate(x, scale_factor=(2, 3), mode="bilinear"), {"margin": 1}),
        (lambda x: {"a": x.relu_(), "b": [avg_pool2d(x, 4)]}, {"margin": 0}),
        (lambda x: avg_pool2d(x, 3), {"margin": 0, "alignment": 3}),
        (lambda x: dt.functional.dtcwt2d(x, 2, padding="zeros"), {"margin": 14}),
        (lambda x: x.cumsum(-1), {"margin": 0, "dim": 2}),
        (dt.DTCWT2d(2, padding="zeros", skip_levels=1).magnitudes, {}),
        (dt.DTCWT2d(2, padding="symmetric").mra, {}),
        (dt.DWT2d(1).forward, {}),
        (
            nn.Sequential(nn.Conv2d(2, 3, 4, 4), nn.ConvTranspose2d(3, 1, 4, 4)).double(),
            {"margin": 3},
        ),
        (nn.Conv2d(2, 2, 3, padding=1, padding_mode="circular").double(), {"margin": 1}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_any_function_with_a_margin(function, options):
    x = noise(1, 2, 101, 75)
    assert_equal_to_rounding(dt.tiled(function, x, 32, **options), function(x.clone()))
    assert_near(x, noise(1, 2, 101, 75), 0)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (nn.Conv1d(40, 1, 9, padding=4).double(), {"margin": 2}),
        (lambda x: interpolate(avg_pool1d(x, 8)[None], scale_factor=8)[0], {"margin": 1, "dim": 1}),
        (lambda x: denoiser(1, padding="edge")(x), {"margin": 88, "dim": 1}),
        (lambda x: x - x.mean(0), {"margin": 0}),
    ],
    ids=["margin", "alignment", "moving grid", "channels"],
)
def test_a_function_whose_tiles_disagree_gets_a_warning(function, options):
    with pytest.warns(UserWarning, match="differ from the whole"), contextlib.suppress(ValueError):
        dt.tiled(function, noise(40, 402), 32, **options)


def test_a_compiled_model_is_still_known():
    model, x = denoiser(1, 1), noise(200)
    with torch.compiler.set_stance("force_eager"):
        assert_equal_to_rounding(dt.tiled(torch.compile(model), x, 64), model(x))


def test_filters_that_reach_everywhere_are_cut_off_at_a_given_margin():
    layer, x = dt.FourierDTCWT1d(2), noise(2001)
    errors = [
        (dt.tiled(layer, x, 256, margin=n) - layer(x)).flatten().abs().max() for n in (8, 200)
    ]
    assert errors[1] < 1e-4 < 1e-2 < errors[0]


def test_the_default_padding_serves_where_its_grid_does_not_move():
    model, x = denoiser(2, 2, padding="edge").double(), noise(200, 31)
    assert_equal_to_rounding(dt.tiled(model, x, 64), model(x))


class Shifted(dt.DTCWT1d):
    def forward(self, x):
        return super().forward(x.roll(100, -1))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (denoiser(1, padding="edge"), {}, "501 samples.*grid moves.*padding='symmetric'.*of 8"),
        (nn.Sequential(dt.DTCWT1d(), dt.IDTCWT1d(), nn.Tanh()), {"margin": 64}, "grid moves"),
        (denoiser(1, sigma="auto"), {}, "sigma='auto'.*give it a number"),
        (denoiser(1, sigma="auto").forward, {"margin": 99}, "sigma='auto'"),
        (dt.DTCWT1d().mra, {"margin": 99}, "grid moves"),
        (nn.BatchNorm1d(2), {"margin": 0}, "call its eval"),
        (dt.DWT3d(), {}, "takes 3 axes, and the input has 2"),
        (dt.FourierDTCWT1d(), {}, "reach everywhere.*margin="),
        (dt.Scattering1d(3, per_octave=2), {}, "reach everywhere"),
        (dt.SubbandEnergy(dt.DTCWT1d()), {"margin": 9}, "describes a whole signal"),
        (torch.tanh, {}, "give margin=.*tanh is not among them"),
        (Shifted(1), {}, "Shifted is not among them"),
        (nn.Sequential(dt.WaveletDown1d(), dt.WaveletDown2d()), {}, "along the same axes"),
        (lambda x: x.mean(-1, keepdim=True), {"margin": 4}, "gave a length of 1"),
        (lambda x: x[..., 2:], {"margin": 4}, "must keep the length"),
        (lambda x: x[..., :64], {"margin": 4}, "grow in step"),
        (dt.DWT1d(), {"dim": 0}, "among the axes that the model takes"),
        (dt.DWT1d(), {"margin": -1}, "margin must be at least 0"),
        (denoiser(1), {"out": np.empty((2, 500))}, r"the result has \(2, 501\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:on a trial input")
def test_what_cannot_equal_the_whole_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        dt.tiled(model, noise(2, 501), 64, **options)


def test_an_out_that_would_lose_something_is_refused(tmp_path):
    x, beside = noise(2, 501)
    np.save(tmp_path / "x.npy", x.numpy())
    mapped = [np.load(tmp_path / "x.npy", mmap_mode=mode) for mode in ("r", "r+")]
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = x.numpy()
        for given_x, out in ((x, x[:]), (x, x.numpy()[::-1]), mapped, (file["x"], file["x"])):
            with pytest.raises(ValueError, match="share memory"):
                dt.tiled(denoiser(1), given_x, 64, out=out)
        assert_near(
            dt.tiled(denoiser(1), file["x"], 64), dt.tiled(denoiser(1), x, 64, out=beside), 0
        )
    with pytest.raises(TypeError, match="would lose part"):
        dt.tiled(denoiser(1), x, 64, out=np.empty(501, np.uint8))
    with pytest.raises(TypeError, match="gave a Pyramid"):
        dt.tiled(dt.DWT1d(), x, 64, out=np.empty(501))


def test_integers_and_half_precision_meet_other_models():
    counts, model = np.arange(400, dtype=np.uint16), nn.Sequential(denoiser(1), nn.ReLU())
    assert_near(dt.tiled(model, counts, 128, margin=88), model(torch.arange(400.0)), 1e-3)
    out = dt.tiled(lambda x: x.bfloat16(), noise(100), 32, margin=0, out=np.empty(100, "f4"))
    assert_near(torch.from_numpy(out), noise(100).bfloat16().float(), 0)


def test_progress_counts_the_tiles(capsys):
    dt.tiled(dt.DWT1d(), noise(500), 128, progress=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.cuda
def test_the_model_on_a_gpu_and_the_signal_on_the_cpu(cuda_backend):
    model, x = denoiser(1, 2).double(), noise(2, 300).requires_grad_()
    with dt.backend("torch"):
        expected = model(x)
        (gradient,) = torch.autograd.grad(expected.sum(), x)
    devices = set()
    model.cuda().register_forward_pre_hook(lambda _, inputs: devices.add(inputs[0].device.type))
    found = dt.tiled(model, x, 128)
    assert (devices, found.device.type) == ({"cuda"}, "cpu")
    assert_near([found, *torch.autograd.grad(found.sum(), x)], [expected, gradient], 1e-10)
    assert dt.tiled(dt.DWT1d(), x.detach().numpy(), 128, device="cuda").lowpass.is_cpu
