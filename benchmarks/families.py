"""The other transforms and the long filters, beside the default DT-CWT and the peers."""

from functools import partial

import torch

import dtcwt_torch as dt

from .contenders import OPERATIONS, Contender, peers, tensors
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
    "UndecimatedDTCWT2d(3)": dt.UndecimatedDTCWT2d(3),
}


def print_undecimated(device: torch.device, rounds: int) -> None:
    """Time the undecimated transform beside just writing its output, and with more levels.

    The taps of later levels lie further apart.
    """
    columns = ("Levels", "Forward", "Writing alone", "Ratio", "For each level")
    print_header("UndecimatedDTCWT2d, ms", "Input", *columns)
    for shape, levels in [
        (SHAPE, 3),
        ((128, 3, 32, 32), 3),
        ((1, 3, 512, 512), 3),
        ((1, 3, 512, 512), 9),
    ]:
        layer, x = dt.UndecimatedDTCWT2d(levels), torch.randn(shape, device=device)
        outputs = tensors(layer(x))
        calls = {
            "forward": lambda layer=layer, x=x: layer(x),
            "write": lambda like=outputs: [torch.ones_like(t) for t in like],
        }
        forward, write = median_seconds(calls, device, rounds).values()
        cells = milliseconds(forward), milliseconds(write), f"{forward / write:.2f}"
        print_row(shape_text(shape), str(levels), *cells, milliseconds(forward / levels))


def print_features(device: torch.device, rounds: int) -> None:
    """The feature layers that no peer has, beside the transform that each one starts from."""
    print_header("Feature layers, forward, ms", "Layer", "Input", "Time", "Beside", "Its time")
    signals = torch.randn(256, 1, 1024, device=device)
    volumes = torch.randn(2, 1, 64, 64, 64, device=device)
    histogram = dt.BandHistogram1d().to(device).fit(signals)
    for name, layer, x, other, transform in [
        (
            "BandHistogram1d()",
            histogram,
            signals,
            "UndecimatedDTCWT1d(6)",
            dt.UndecimatedDTCWT1d(6),
        ),
        ("Scattering3d(2)", dt.Scattering3d(2), volumes, "DTCWT3d(2)", dt.DTCWT3d(2)),
    ]:
        calls = {name: partial(layer, x), other: partial(transform, x)}
        own, beside = map(milliseconds, median_seconds(calls, device, rounds).values())
        print_row(name, shape_text(x.shape), own, other, beside)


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
    print_undecimated(device, rounds)
    print_features(device, rounds)
