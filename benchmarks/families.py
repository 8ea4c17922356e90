"""The other transforms and the long filters, beside the default DT-CWT and the peers."""

import torch

import dtcwt_torch as dt

from .contenders import OPERATIONS, Contender, peers
from .measure import median_seconds
from .report import milliseconds, print_header, print_row, shape_text

SHAPE = (16, 3, 256, 256)
BASELINE = "DTCWT2d(4)"
LAYERS = {
    BASELINE: dt.DTCWT2d(4),
    "DTCWT2d(4, near_sym_b, qshift_b)": dt.DTCWT2d(4, "near_sym_b", "qshift_b"),
    "DTCWT2d(4, near_sym_b, qshift_d)": dt.DTCWT2d(4, "near_sym_b", "qshift_d"),
    "PacketDTCWT2d(2)": dt.PacketDTCWT2d(2),
    "PacketDTCWT2d(2, real=True)": dt.PacketDTCWT2d(2, real=True),
    "Orthoconjugate2d(3)": dt.Orthoconjugate2d(3),
    "Orthoconjugate2d(3, sinc, ideal)": dt.Orthoconjugate2d(3, "sinc", "ideal"),
    "FourierDTCWT2d(3)": dt.FourierDTCWT2d(3),
}


def run(device: torch.device, rounds: int) -> None:
    x = torch.randn(SHAPE, device=device)
    contenders = {name: Contender(layer, layer.inverse) for name, layer in LAYERS.items()}
    contenders["pytorch_wavelets, 3 levels"] = peers(2, device)["pytorch_wavelets"]
    calls = {name: contender.calls(x) for name, contender in contenders.items()}
    times = [
        median_seconds({name: call[operation] for name, call in calls.items()}, device, rounds)
        for operation in OPERATIONS
    ]
    title = f"Each transform on {shape_text(SHAPE)}, ms"
    print_header(title, "Transform", *OPERATIONS, f"forward / {BASELINE}")
    for name in contenders:
        ratio = times[0][name] / times[0][BASELINE]
        print_row(name, *[milliseconds(each[name]) for each in times], f"{ratio:.1f}")
