"""Layers of the dual-tree families, for the tests of the adjoint, complex input and `dim`."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import noise

FAMILIES = {
    "DTCWT1d": {},
    "DTCWT2d": {},
    "DTCWT3d": {},
    "DTCWT2d-learnable": {"qshift": dt.LearnableQShift().double()},
    "DTCWT2d-periodic": {"mode": "periodic", "biort": "near_sym_b"},
    "UndecimatedDTCWT1d": {"mode": "periodic"},
    "UndecimatedDTCWT2d": {},
    "PacketDTCWT1d": {"bands": 8},
    "PacketDTCWT2d": {},
    "PacketDTCWT2d-real": {"real": True},
    "FourierDTCWT1d": {},
    "FourierDTCWT2d": {},
    "Orthoconjugate1d": {},
    "Orthoconjugate2d": {"wavelet": "sinc", "projection": "ideal"},
}
each_family = pytest.mark.parametrize("name", FAMILIES)


def make(name, *levels, prefix="", **options):
    return getattr(dt, prefix + name.split("-")[0])(*levels, **FAMILIES[name], **options)


def signal(layer, size, dtype=torch.float64, device="cpu"):
    return noise(2, *size[: layer._axes], dtype=dtype, device=device)
