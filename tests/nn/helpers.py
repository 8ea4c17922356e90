"""What the tests of the layers on bands share: a clean image, transforms and random weights."""

import pytest
import torch
from skimage import data
from torch import nn

import dtcwt_torch as dt

CLEAN = torch.tensor(data.camera()[100:228, 200:328] / 255)

TRANSFORMS = [
    dt.DTCWT1d(2),
    dt.DTCWT2d(3, skip_levels=2),
    dt.DTCWT3d(1, mode="periodic"),
    dt.PacketDTCWT1d(1),
    dt.PacketDTCWT2d(1, real=True),
    dt.FourierDTCWT2d(2),
    dt.Orthoconjugate1d(2),
]
each_transform = pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda t: type(t).__name__)


def randomised(layer):
    for parameter in layer.double().parameters():
        nn.init.normal_(parameter, std=0.5)
    return layer
