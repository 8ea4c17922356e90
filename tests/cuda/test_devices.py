"""Which device is used: by layers, by the library's own work, and by tools that choose a GPU."""

import contextlib
import copy
import json

import numpy as np
import pytest
import torch
from PIL import Image
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch import numpy as dtcwt
from dtcwt_torch import plot
from dtcwt_torch.extract.preview import save_picture
from dtcwt_torch.extract.settings import Settings
from dtcwt_torch.numpy import registration, sampling
from dtcwt_torch.ops.common import log
from dtcwt_torch.sklearn import WaveletFeatures
from tests.gpu import mock
from tests.gpu.binding import values_from_references
from tests.helpers import assert_near, noise, run_python, stacked
from tests.nn import zoo

pytestmark = pytest.mark.cuda
IMAGES, SIGNALS = (np.random.default_rng(0).random(s, "f4") for s in ((4, 3, 32, 32), (4, 2, 64)))


@pytest.fixture(autouse=True)
def _quick_on_the_mock(triton):
    with values_from_references() if mock.IS_ACTIVE else contextlib.nullcontext():
        yield


def on_cuda(array):
    return torch.from_numpy(array).cuda()


def stored(folder, source, **settings):
    store = dt.extract_features(source, folder / "store", quiet=True, workers=0, **settings)
    again = dt.load_features(folder / "store")
    return [*tree_leaves(again[1][0]), again.labels, store.targets.isnan()]


def curves(ax):
    return [np.asarray(line.get_ydata()) for line in ax.lines]


def picture(folder):
    np.save(folder / "signals.npy", SIGNALS)
    save_picture(folder / "signals.npy", folder / "picture.png", Settings())
    return np.asarray(Image.open(folder / "picture.png"))


def numpy_round_trip(_):
    transform = dtcwt.Transform2d()
    pyramid = transform.forward(IMAGES[0, 0])
    return [*pyramid.highpasses, transform.inverse(pyramid)]


def numpy_motion(_):
    first, second = (dtcwt.Transform2d().forward(np.roll(IMAGES[0, 0], k, 1)) for k in (0, 1))
    return [
        registration.estimatereg(first, second),
        sampling.upsample_highpass(first.highpasses[0]),
    ]


def shrunk(_):
    transform = dt.DTCWT2d(2, "legall")
    rule = dt.SoftThreshold(transform, "auto").cuda()
    return [transform.noise_gains, rule(transform(on_cuda(IMAGES)))]


OWN_WORK = {
    "shrinkage": shrunk,
    "estimate_sigma": lambda _: dt.estimate_sigma(dt.FourierDTCWT2d(1)(on_cuda(IMAGES))),
    "sample_bands": lambda _: dt.sample_bands(
        dt.DTCWT2d(1)(on_cuda(IMAGES)), 1, on_cuda(SIGNALS[0].T)
    ),
    "metrics": lambda _: [
        measure(dt.DTCWT1d(2))
        for measure in (
            dt.metrics.aliasing_ratio,
            dt.metrics.shift_variance,
            dt.metrics.wrong_side_energy,
        )
    ],
    "plots": lambda _: [
        *curves(plot.spectra(dt.DTCWT1d(2))),
        *curves(plot.wavelets(dt.DTCWT1d(2))),
        plot.atoms(dt.DTCWT2d(1)).images[0].get_array().filled(0),
        plot.pyramid(dt.DTCWT2d(1)(on_cuda(IMAGES))).images[0].get_array().filled(0),
    ],
    "picture": picture,
    "extraction": lambda folder: stored(folder, (IMAGES, [0, 1, 0, 1])),
    "coefficients": lambda folder: stored(folder, SIGNALS, features="coefficients"),
    "histograms": lambda folder: stored(folder, SIGNALS, features="histograms"),
    "sklearn": lambda _: [WaveletFeatures().fit_transform(x) for x in (IMAGES, SIGNALS)],
    "sklearn-on-cuda": lambda _: WaveletFeatures(device="cuda").fit_transform(IMAGES),
    "numpy": numpy_round_trip,
    "numpy-motion": numpy_motion,
}


@contextlib.contextmanager
def triton_in_the_environment():
    """Unlike `dt.backend`, it reaches the library's own threads too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DTCWT_TORCH_BACKEND", "triton")
        yield


@pytest.mark.parametrize("name", OWN_WORK)
@pytest.mark.parametrize(
    "setting",
    [lambda: dt.backend("triton"), triton_in_the_environment, lambda: torch.device("cuda")],
    ids=["triton", "triton-in-the-environment", "cuda-by-default"],
)
@pytest.mark.filterwarnings("ignore:More than 20 figures")
def test_a_setting_for_the_gpu_leaves_the_work_on_the_cpu_alone(tmp_path, name, setting):
    results = []
    for k, context in enumerate([setting(), dt.backend("torch")]):
        (folder := tmp_path / str(k)).mkdir()
        cache.clear()
        with context:
            found = OWN_WORK[name](folder)
        results.append(
            [
                torch.as_tensor(np.array(y)) if isinstance(y, np.ndarray) else y
                for y in tree_leaves(found)
            ]
        )
    # A histogram counts, and a picture has whole shades, so rounding moves those by a step.
    tolerance = {"histograms": 0.02, "sklearn": 0.02, "picture": 3}.get(name, 1e-3)
    assert_near(*results, tolerance)


def test_triton_still_refuses_a_users_tensor_on_the_cpu():
    with dt.backend("triton"), pytest.raises(RuntimeError, match="move the input"):
        dt.DTCWT1d()(noise(8))


@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_layer_is_made_and_run_with_cuda_as_the_default_device(name):
    x, model = noise(2, 3, 16, 20, dtype=torch.float32), zoo.build(name)
    with torch.device("cuda"):
        own = zoo.MODELS[name]()
        assert all(tensor.is_cuda for tensor in own.state_dict().values())
        own.load_state_dict(model.state_dict())
        found = zoo.value_and_gradients(own, x.cuda())
    assert_near(found, zoo.value_and_gradients(model, x), 2e-3)


@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_layer_stays_on_its_device(name):
    on_cpu = zoo.build(name)
    model = copy.deepcopy(on_cpu).cuda()
    model.load_state_dict(on_cpu.state_dict())
    for layer in model.modules():
        getattr(layer, "reset_parameters", int)()
    assert all(tensor.is_cuda for tensor in (*model.parameters(), *model.buffers()))


@pytest.mark.parametrize(("own", "given"), [("cuda", "cpu"), ("cpu", "cuda"), ("meta", "cuda")])
def test_a_histogram_is_on_the_gpu_if_it_or_its_training_signals_were(own, given):
    signals = noise(4, 3, 64)
    layer = dt.BandHistogram1d(4).to(own).fit(signals.to(given))
    assert all(buffer.is_cuda for buffer in layer.buffers())
    assert_near(layer(signals.cuda()), dt.BandHistogram1d(4).fit(signals)(signals), 1e-12)


@pytest.mark.parametrize("features", ["scattering", "energies"])
def test_extraction_takes_the_gpu_and_stores_what_the_cpu_would(tmp_path, features):
    with log.recorded() as runs:
        found = dt.extract_features(IMAGES, tmp_path / "gpu", features=features, batch_size=3)
    expected = dt.extract_features(IMAGES, tmp_path / "cpu", features=features, device="cpu")
    assert "triton" in {run.by for run in runs}
    torch.testing.assert_close(stacked(found), stacked(expected), rtol=1e-4, atol=1e-5)


def test_the_classifier_trains_on_the_gpu(tmp_path):
    labels = np.arange(40) % 2
    stripes = np.sin(np.arange(16, dtype="f4") + np.arange(40, dtype="f4")[:, None, None, None])
    images = np.broadcast_to(stripes, (40, 1, 16, 16)).copy()
    images[labels == 1] = images[labels == 1].swapaxes(2, 3)
    dt.extract_features((images, labels), tmp_path / "store")
    short = ["--set", f"data={tmp_path}/store", "minutes=0", "epochs=3", "batch_size=8"]
    run_python("examples/classify.py", "configs/classify_linear.toml", "--out", tmp_path, *short)
    assert json.loads((tmp_path / "results.json").read_text())["test_accuracy"] == 100
    assert all(x.is_cuda for x in torch.load(tmp_path / "checkpoint.pt")["model"].values())
