"""Checkpoints that go through transformers, Accelerate and Lightning."""

import pytest
import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.helpers import assert_near, noise, warnings_set_to
from tests.nn import zoo

pytestmark = pytest.mark.slow
X = noise(2, 3, 16, 16, dtype=torch.float32)


@pytest.fixture
def pretrained():
    """From a function that makes some layers to a transformers model that holds them."""
    transformers = pytest.importorskip("transformers")

    def model_class(make, tied=None):
        class Model(transformers.PreTrainedModel):
            config_class = transformers.PretrainedConfig
            _tied_weights_keys = tied

            def __init__(self, config):
                super().__init__(config)
                self.head, self.layers = nn.Linear(2, 2), make()
                self.post_init()

            def forward(self, x):
                return tree_leaves(self.layers(x))

        return Model

    model_class.config = transformers.PretrainedConfig(tie_word_embeddings=True)
    return model_class


@pytest.fixture(params=["from_pretrained", "load_checkpoint_and_dispatch"])
def reloaded(request, pretrained, tmp_path):
    """Saves some layers, and loads them into those that `make` gives."""

    def reload(layers, make, tied=None):
        saved = pretrained(make, tied)(pretrained.config)
        saved.layers = layers
        saved.save_pretrained(tmp_path)
        if request.param == "from_pretrained":
            return pretrained(make, tied).from_pretrained(tmp_path)
        accelerate = pytest.importorskip("accelerate")
        with accelerate.init_empty_weights():
            empty = pretrained(make, tied)(pretrained.config)
        empty.tie_weights()
        return accelerate.load_checkpoint_and_dispatch(empty, tmp_path, device_map={"": "cpu"})

    return reload


@pytest.mark.parametrize("name", [name for name in zoo.MODELS if name != "learnable"])
def test_every_layer_comes_back(reloaded, name):
    def make():
        is_fitted = name == "histogram"
        unfitted = nn.Sequential(nn.Flatten(2), dt.BandHistogram1d(2, 1, 1, temperature=0.5))
        return unfitted if is_fitted else zoo.MODELS[name]()

    layers = zoo.build(name)
    assert_near(reloaded(layers, make)(X), [layers(X)], 0)


def test_a_shared_filter_comes_back_if_it_is_declared(reloaded):
    layers, tied = zoo.build("learnable"), {"layers.2.qshift.offsets": "layers.0.qshift.offsets"}
    loaded = reloaded(layers, zoo.MODELS["learnable"], tied)
    assert loaded.layers[0].qshift is loaded.layers[2].qshift
    assert_near(loaded(X), [layers(X)], 0)


OTHER_TAPS = {
    "DWT": (lambda wave: compat.DWT(2, wave), "db4", "sym4"),
    "DWT1D": (lambda wave: nn.Sequential(nn.Flatten(2), compat.DWT1D(2, wave)), "db4", "sym4"),
    "IDWT": (lambda wave: nn.Sequential(compat.DWT(1, "db4"), compat.IDWT(wave)), "db4", "sym4"),
    "DTCWT": (lambda qshift: compat.DTCWT(qshift=qshift), "qshift_a", "qshift_06"),
    "IDTCWT": (
        lambda q: nn.Sequential(compat.DTCWT(), compat.IDTCWT(qshift=q)),
        "qshift_a",
        "qshift_06",
    ),
    "ScatLayerj2": (lambda qshift: compat.ScatLayerj2(qshift=qshift), "qshift_a", "qshift_06"),
}


@pytest.mark.parametrize("name", OTHER_TAPS)
def test_compat_runs_on_the_taps_that_it_loaded(reloaded, name):
    make, own, other = OTHER_TAPS[name]
    layers, expected = make(own), tree_leaves(make(other)(X))
    assert (tree_leaves(layers(X))[0] - expected[0]).abs().max() > 0.01
    layers.load_state_dict(make(other).state_dict())
    loaded = reloaded(layers, lambda: make(own))
    torch.compiler.reset()
    assert_near(
        torch.compile(loaded.layers, backend="eager", fullgraph=True)(X), make(other)(X), 1e-5
    )
    assert_near(loaded(X), expected, 1e-5)


def test_a_histogram_with_another_per_octave_is_refused(reloaded):
    fitted = dt.BandHistogram1d(per_octave=6).fit(X.flatten(2))
    with pytest.raises((RuntimeError, ValueError), match=r"(?i)mismatch|octave"):
        reloaded(fitted, dt.BandHistogram1d)


def test_a_histogram_loaded_in_half_precision_keeps_its_thresholds(pretrained, tmp_path):
    kind = pretrained(dt.BandHistogram1d)
    saved = kind(pretrained.config)
    saved.layers.fit(X.flatten(2))
    saved.save_pretrained(tmp_path)
    loaded = kind.from_pretrained(tmp_path, dtype=torch.float16)
    assert loaded.head.weight.dtype == torch.float16
    assert_near(loaded.layers.thresholds, saved.layers.thresholds, 0)


NEW_LAYERS = {
    "SoftThreshold": dt.SoftThreshold,
    "BivariateShrinkage": dt.BivariateShrinkage,
    "LearnableQShift": dt.LearnableQShift,
    "BandGain": dt.BandGain,
    "ChannelMix": lambda: dt.ChannelMix(3),
    "BandConv": lambda: dt.BandConv(3),
    "DWT": lambda: compat.DWT(wave="db4"),
    "ScatLayer": compat.ScatLayer,
}


@pytest.mark.parametrize("name", NEW_LAYERS)
def test_a_layer_that_a_checkpoint_lacks_starts_as_a_new_one(
    pretrained, name, tmp_path, monkeypatch
):
    pretrained(nn.Identity)(pretrained.config).save_pretrained(tmp_path)
    monkeypatch.setattr(torch, "empty_like", lambda x, **options: torch.full_like(x, 7, **options))
    loaded = pretrained(NEW_LAYERS[name]).from_pretrained(tmp_path)
    with warnings_set_to("error"):
        assert_near(loaded.layers.state_dict(), NEW_LAYERS[name]().state_dict(), 0)


def test_what_a_checkpoint_has_of_a_layer_stays_when_it_lacks_the_rest(pretrained, tmp_path):
    saved = pretrained(dt.SoftThreshold)(pretrained.config)
    nn.init.normal_(saved.layers.log_scale)
    saved.save_pretrained(tmp_path)
    loaded = pretrained(dt.BivariateShrinkage).from_pretrained(tmp_path).layers
    assert_near(
        [loaded.log_scale, loaded.log_parent], [saved.layers.log_scale, torch.zeros(3, 6)], 0
    )


def test_lightning_saves_filters_among_its_hyperparameters(tmp_path):
    lightning = pytest.importorskip("lightning")

    class Denoiser(lightning.LightningModule):
        def __init__(self, qshift, wavelet):
            super().__init__()
            self.save_hyperparameters()
            self.transform = dt.DTCWT2d(2, qshift=qshift)
            self.shrink, self.loss = (
                dt.SoftThreshold(self.transform),
                dt.WaveletLoss(dt.FourierDTCWT2d(1, wavelet)),
            )

        def training_step(self, x):
            return self.loss(self.transform.inverse(self.shrink(self.transform(x))), x)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 1.0)

    model = Denoiser(dt.filters.qshift("qshift_b"), dt.filters.wavelet("butterworth5"))
    quiet = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False}
    trainer = lightning.Trainer(accelerator="cpu", max_epochs=1, **quiet)
    trainer.fit(model, torch.utils.data.DataLoader(X))
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    loaded = Denoiser.load_from_checkpoint(tmp_path / "model.ckpt", weights_only=True)
    assert loaded.hparams == model.hparams
    assert loaded.shrink.log_scale.any()
    assert_near(loaded.training_step(X), model.training_step(X), 0)
