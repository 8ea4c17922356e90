"""The time of a step on an A100, as `tests/gpu/roofline.py` models it. It is no measurement.

python -m benchmarks.triton_model [--launches]
"""

import argparse

import torch

import dtcwt_torch as dt
from tests.gpu import mock, roofline

from .report import print_header, print_row, shape_text

USUAL = {
    "DTCWT2d(3)": dt.DTCWT2d(3),
    "Scattering2d(2, log=True)": dt.Scattering2d(2, log=True),
    "WaveletLoss()": dt.WaveletLoss(),
    "FourierDTCWT2d(3)": dt.FourierDTCWT2d(3),
    "PacketDTCWT2d()": dt.PacketDTCWT2d(),
}
OTHERS = {
    'DTCWT2d(4, "near_sym_b", "qshift_b")': dt.DTCWT2d(4, "near_sym_b", "qshift_b"),
    'DTCWT2d(2, "antonini", "qshift_d")': dt.DTCWT2d(2, "antonini", "qshift_d", "periodic"),
    "Scattering2d(3)": dt.Scattering2d(3),
    "WaveletLoss(DTCWT2d(4), p=2)": dt.WaveletLoss(dt.DTCWT2d(4), p=2),
    "FourierDTCWT2d(4)": dt.FourierDTCWT2d(4),
    "PacketDTCWT2d(1, 8)": dt.PacketDTCWT2d(1, 8),
}
TABLES = [
    (USUAL, [(16, 3, 256, 256), (128, 3, 32, 32), (8, 64, 56, 56)]),
    (OTHERS, [(8, 3, 224, 224), (32, 3, 75, 101), (1, 1, 1024, 1024)]),
    ({"DTCWT1d(6)": dt.DTCWT1d(6)}, [(64, 1, 65536), (256, 12, 1024), (32, 1, 16001)]),
]


def modelled(layer, shape):
    """Return the modelled launches, their total µs, and the µs of the unavoidable traffic."""
    signals = torch.rand(1 + isinstance(layer, dt.WaveletLoss), *shape, device="cuda")
    with dt.backend("triton"):
        return roofline.training(layer.cuda(), *signals)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.triton_model", description=__doc__)
    parser.add_argument("--launches", action="store_true", help="say what limits each launch")
    arguments = parser.parse_args()
    mock.restart_on_it(MOCK_CUDA_CAPABILITY="80")
    for layers, shapes in TABLES:
        title = "Modelled µs, forward plus backward, and multiples of the unavoidable traffic"
        print_header(title, "Layer", *map(shape_text, shapes))
        for name, layer in layers.items():
            found = [modelled(layer, shape) for shape in shapes]
            print_row(name, *[f"{total:.0f} ({total / least:.1f})" for _, total, least in found])
            for rows, _, _ in found if arguments.launches else ():
                print(*rows, "", sep="\n")
