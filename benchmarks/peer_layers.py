"""Our layers as a user of each peer would write them. The peers are used as black boxes."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import torch
from torch import Tensor, nn

from .contenders import provide_pkg_resources
from .training import LossWithTarget


class Theirs(nn.Module):
    """pytorch_wavelets' transform. With `on_bands`, it maps each level by that and inverts."""

    def __init__(self, peer: ModuleType, on_bands: Any = None, levels: int = 3) -> None:
        super().__init__()
        self.split, self.merge = peer.DTCWTForward(J=levels), peer.DTCWTInverse()
        self.on_bands = on_bands

    def forward(self, x: Tensor) -> Any:
        low, highs = self.split(x)
        if self.on_bands is None:
            return low, highs
        return self.merge((low, [self.on_bands(h) for h in highs]))


class TheirLoss(Theirs):
    def forward(self, x: Tensor, target: Tensor) -> Tensor:
        (low, highs), (other_low, others) = self.split(x), self.split(target)
        pairs = zip(highs, others, strict=True)
        terms = [(_magnitude(a) - _magnitude(b)).abs().mean() for a, b in pairs]
        return sum(terms, (low - other_low).abs().mean())


class PtwtDwt(nn.Module):
    """ptwt's DWT, with its filters as tensors: a CUDA graph cannot upload them at each call."""

    def __init__(self, peer: ModuleType) -> None:
        import pywt

        super().__init__()
        self.peer = peer
        self.register_buffer("taps", torch.tensor(pywt.Wavelet("db4").filter_bank))

    def forward(self, x: Tensor) -> Any:
        wavelet = self.peer.WaveletTensorTuple(*self.taps)
        return self.peer.wavedec2(x, wavelet, mode="reflect", level=3)


def _magnitude(bands: Tensor) -> Tensor:
    return torch.linalg.vector_norm(bands, dim=-1)


def _soft(bands: Tensor) -> Tensor:
    return bands * (1 - 0.1 / _magnitude(bands)).relu().unsqueeze(-1)


# For each peer and layer of ours, a function of the peer's module and of an input.
PEERS: dict[str, dict[str, Callable[[Any, Tensor], nn.Module]]] = {
    "pytorch_wavelets": {
        "DTCWT2d(3)": lambda peer, _: Theirs(peer),
        "Transform and inverse": lambda peer, _: Theirs(peer, lambda bands: bands),
        "compat.ScatLayerj2": lambda peer, _: peer.ScatLayerj2(),
        "Scattering2d(2, log=True)": lambda peer, _: peer.ScatLayerj2(),
        "WaveletLoss()": lambda peer, x: LossWithTarget(TheirLoss(peer), x),
        "Transform, SoftThreshold, inverse": lambda peer, _: Theirs(peer, _soft),
        "DWT2d(3)": lambda peer, _: peer.DWTForward(3, "db4", "symmetric"),
        "WaveletDown2d": lambda peer, _: Theirs(peer, levels=1),
    },
    "torchwavelets": {
        "DTCWT1d(6)": lambda peer, _: peer.DTCWT1D(J=6),
        "DTCWT2d(3)": lambda peer, _: peer.DTCWT2D(J=3),
        "Transform and inverse": lambda peer, _: nn.Sequential(peer.DTCWT2D(J=3), peer.IDTCWT2D()),
    },
    "ptwt": {"DWT2d(3)": lambda peer, _: PtwtDwt(peer)},
    "murenn": {"DTCWT1d(6)": lambda peer, _: peer.DTCWT(J=6, normalize=False, alternate_gh=False)},
}


def peer_layer(peer: str, layer: str, x: Tensor) -> nn.Module:
    """Make a peer's version of a layer, frozen, on the input's device and in its dtype."""
    provide_pkg_resources()
    return PEERS[peer][layer](importlib.import_module(peer), x).to(x).requires_grad_(False)
