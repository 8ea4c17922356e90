"""Small models that between them hold every layer, for tests that apply to all layers.

Each takes (N, 3, H, W) and returns one real tensor.
"""

import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import compat


class AgainstFlipped(nn.Module):
    """Applies a loss to the input and its mirror image."""

    def __init__(self, loss):
        super().__init__()
        self.loss = loss

    def forward(self, x):
        return self.loss(x, x.flip(-1))


class Masked(AgainstFlipped):
    def forward(self, x):
        return self.loss(x, x.flip(-1), mask=x[:, :1].square())


class Magnitudes(nn.Module):
    def __init__(self):
        super().__init__()
        self.transform = dt.DTCWT1d(2)

    def forward(self, x):
        pyramid = self.transform.magnitudes(x)
        return torch.cat([pyramid.lowpass, pyramid.highpasses[0], pyramid.highpasses[1]], -1)


class ThereAndBack(nn.Module):
    """Applies a layer that returns one tensor, and then its inverse."""

    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, x):
        return self.layer.inverse(self.layer(x))


def _family(name, *settings, **options):
    transform, inverse = getattr(dt, name)(2, *settings, **options), getattr(dt, f"I{name}")
    return nn.Sequential(transform, dt.BandGain(transform), inverse(*settings, **options))


def _denoiser():
    transform = dt.DTCWT2d(2)
    layers = [
        dt.ChannelMix(3, 2, transform),
        dt.SoftThreshold(transform),
        dt.BivariateShrinkage(transform, window=3),
    ]
    return nn.Sequential(transform, *layers, dt.IDTCWT2d())


def _undecimated():
    transform = dt.UndecimatedDTCWT1d(2, "legall", "qshift_06", dim=2)
    return nn.Sequential(
        transform, dt.BandGain(transform), dt.IUndecimatedDTCWT1d("legall", "qshift_06")
    )


def _convolution():
    transform = dt.DTCWT2d(1)
    layers = [dt.SoftThreshold(transform, "auto"), dt.BandConv(3, 2, 3, transform)]
    return nn.Sequential(transform, *layers, dt.IDTCWT2d())


def _histogram():
    signals = torch.arange(96.0).view(2, 3, 16).square().sin()
    return nn.Sequential(nn.Flatten(2), dt.BandHistogram1d(2, 1, 1, temperature=0.5).fit(signals))


def _learnable():
    qshift = dt.LearnableQShift()
    transform = dt.DTCWT1d(2, qshift=qshift)
    return nn.Sequential(transform, dt.BandGain(transform), dt.IDTCWT1d(qshift=qshift))


def _real_dwt():
    transform = dt.DWT2d(2, "db2", "smooth")
    layers = [dt.BandGain(transform), dt.BivariateShrinkage(transform, window=3)]
    return nn.Sequential(transform, *layers, dt.IDWT2d("db2", "smooth"))


MODELS = {
    "dwt": _real_dwt,
    "undecimated-dwt": lambda: _family("UndecimatedDWT1d", "db2"),
    "dwt-resampling": lambda: nn.Sequential(
        dt.WaveletDown2d(wavelet="db2"), nn.Tanh(), dt.WaveletUp2d(wavelet="db2")
    ),
    "dtcwt3d": lambda: _family("DTCWT3d"),
    "packet": lambda: _family("PacketDTCWT1d"),
    "fourier": lambda: _family("FourierDTCWT1d"),
    "mirrored-packet": lambda: _family("PacketDTCWT1d", mode="symmetric"),
    "mirrored-fourier": lambda: _family("FourierDTCWT2d", mode="symmetric"),
    "dual-tree": lambda: ThereAndBack(dt.WaveletPacket1d(3)),
    "real-tree": lambda: dt.WaveletPacket2d(2, "db2"),
    "cwt": lambda: ThereAndBack(dt.CWT1d([0.1, 0.3])),
    "orthoconjugate": lambda: _family("Orthoconjugate2d"),
    "ideal": lambda: dt.SubbandEnergy(dt.Orthoconjugate2d(1, "sinc", "ideal")),
    "denoiser": _denoiser,
    "learnable": _learnable,
    "scattering2d": lambda: dt.Scattering2d(log=True, log_offset=0.1),
    "scattering1d": lambda: dt.Scattering1d(2, 1, dt.FourierDTCWT1d()),
    "energy": lambda: dt.SubbandEnergy(dt.PacketDTCWT1d(1)),
    "magnitudes": Magnitudes,
    "resampling": lambda: nn.Sequential(dt.WaveletDown2d(), nn.Tanh(), dt.WaveletUp2d()),
    "loss": lambda: AgainstFlipped(dt.WaveletLoss(dt.DTCWT1d(2), reduction="none")),
    "masked": lambda: Masked(dt.WaveletLoss(dt.DTCWT1d(2), reduction="none")),
    "garrote": lambda: nn.Sequential(
        dt.DTCWT1d(1), dt.BandThreshold(dt.DTCWT1d(1), 0.3, "garrote"), dt.IDTCWT1d()
    ),
    "compat": lambda: nn.Sequential(compat.DTCWT(J=2, mode="zero"), compat.IDTCWT()),
    "compat-dwt": lambda: nn.Sequential(compat.DWT(1, "db2", "reflect"), compat.IDWT("db2")),
    "compat-scattering": lambda: compat.ScatLayerj2(),
    "undecimated": _undecimated,
    "convolution": _convolution,
    "octaves": lambda: dt.Scattering1d(2, per_octave=2),
    "scattering3d": lambda: dt.Scattering3d(1),
    "histogram": _histogram,
    "cwssim": lambda: AgainstFlipped(dt.CWSSIM(dt.DTCWT2d(1), 3, 0.1, "none")),
}
# The models that compute with FFTs.
BY_FFT = ["fourier", "mirrored-fourier", "cwt", "ideal", "scattering1d", "octaves", "histogram"]


def build(name, seed=0):
    """Make the named model, with its trainable parameters perturbed from their initial values."""
    torch.manual_seed(seed)
    model = MODELS[name]()
    for parameter in model.parameters():
        if parameter.requires_grad and not parameter.is_meta:
            parameter.data += 0.2 * torch.randn_like(parameter)
    return model


def value_and_gradients(model, x, parameters=()):
    """Return `model(x)`, then a fixed loss's gradients for `x` and each trainable parameter."""
    x = x.detach().requires_grad_()
    y = model(x)
    trained = [p for p in parameters if p.requires_grad]
    return [y, *torch.autograd.grad(y.sin().sum(), [x, *trained])]
