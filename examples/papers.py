"""Regenerates the tables and main figures of the papers behind the transforms."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

import dtcwt_torch as dt
from dtcwt_torch import filters, metrics, plot

WAVELETS = ["haar", "db3", "butterworth3", "butterworth11", "battle_lemarie1", "battle_lemarie3"]
DESIGNS = {
    f"R={R}, B={B}": filters.design_common_factor(4, 2, R, B) for R, B in [(5, 0), (3, 1), (0, 3)]
}


def table(
    title: str, columns: Iterable[object], rows: dict[str, Iterable[object]], style: str
) -> None:
    header = ["", *map(str, columns)]
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(format(value, style) for value in values)} |")


def print_tables() -> None:
    rows = {w: 2 * metrics.shift_variance(dt.FourierDTCWT1d(8, w))[1:] for w in WAVELETS}
    table("Neumann and Steidl, Table 1: energy variance by level", range(2, 9), rows, ".1e")
    ratios = {w: metrics.aliasing_ratio(dt.FourierDTCWT1d(5, w)) for w in WAVELETS}
    for band in ("lowpass", "highpass"):
        rows = {w: getattr(ratio, band)[1:] for w, ratio in ratios.items()}
        table(
            f"Neumann and Steidl, Table 2: {band} aliasing by level, dB", range(2, 6), rows, ".2f"
        )
    rows = {
        f"stage {j + 1}": row for j, row in enumerate(metrics.wrong_side_energy(dt.PacketDTCWT1d()))
    }
    table("Bayram and Selesnick: wrong-side energy by band, dB", range(3), rows, ".1f")
    rows = {
        n: [abs(p.response(0.6 * np.pi)), metrics.half_sample_delay_error(p)]
        for n, p in DESIGNS.items()
    }
    table("Zhang and Wang, K=4, L=2", ["Gain at 0.6 pi", "Delay error"], rows, ".5f")
    pair = filters.design_selesnick(K=4, L=5)
    table(
        "Selesnick, Table 1: K=4, L=5, solved", range(10), {"h0": pair.h0a, "g0": pair.h0b}, ".8f"
    )


def print_comparison() -> None:
    choices = [
        ("DTCWT", {"levels": 4}),
        ("DTCWT", {"levels": 4, "biort": "near_sym_b", "qshift": "qshift_b"}),
        ("DTCWT", {"levels": 4, "biort": "near_sym_b", "qshift": "qshift_d"}),
        ("DTCWT", {"levels": 4, "qshift": "selesnick_k3_l7", "mode": "periodic"}),
        ("PacketDTCWT", {"levels": 2}),
        ("FourierDTCWT", {"levels": 4}),
        ("FourierDTCWT", {"levels": 4, "wavelet": "butterworth11"}),
        ("Orthoconjugate", {"levels": 4}),
    ]
    x, rows = torch.randn(4, 256, 256), {}
    for name, arguments in choices:
        line, plane = (getattr(dt, f"{name}{axes}d")(**arguments) for axes in (1, 2))
        lowpass, highpasses = plane(x)
        redundancy = (lowpass.nbytes + sum(h.nbytes for h in highpasses)) / x.nbytes
        aliasing = metrics.aliasing_ratio(line).highpass[1:].max()
        wrong_side = metrics.wrong_side_energy(line)[1:].max()
        shown = [value for key, value in arguments.items() if key not in ("levels", "mode")]
        rows[" ".join([name, *shown])] = [redundancy, aliasing, wrong_side]
    columns = ["Redundancy in 2D", "Aliasing, dB", "Wrong side, dB"]
    table("The transforms side by side, at their worst level after the first", columns, rows, ".0f")


def wavelets_and_spectra(layers: dict[str, torch.nn.Module]) -> Figure:
    figure = Figure(figsize=(4 * len(layers), 6), layout="constrained")
    for (top, bottom), (title, layer) in zip(
        figure.subplots(2, len(layers)).T, layers.items(), strict=True
    ):
        plot.wavelets(layer, ax=top).set_title(title)
        plot.spectra(layer, ax=bottom)
    return figure


def hilbert_pairs() -> Figure:
    pairs = {name: name for name in filters.PAIR_NAMES} | DESIGNS
    return wavelets_and_spectra({name: dt.FourierDTCWT1d(4, pair) for name, pair in pairs.items()})


def frequency_domain() -> Figure:
    return wavelets_and_spectra({name: dt.FourierDTCWT1d(4, name) for name in WAVELETS[:4]})


def orthoconjugate() -> Figure:
    settings = [("sinc", "ideal"), ("sinc", "d10"), ("db5", "d10")]
    return wavelets_and_spectra({", ".join(s): dt.Orthoconjugate1d(3, *s) for s in settings})


def packet() -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplot_mosaic("wa;sa")
    plot.wavelets(dt.PacketDTCWT1d(2), ax=axes["w"])
    plot.spectra(dt.PacketDTCWT1d(2), ax=axes["s"])
    plot.atoms(dt.PacketDTCWT2d(2, real=True), ax=axes["a"])
    return figure


def shifts_and_rotations() -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplot_mosaic("ad;bd;cc")
    for name, edge in (("a", 64), ("b", 65)):
        step = (torch.arange(128) >= edge).double()
        plot.pyramid(dt.DTCWT1d(4)(step), axes[name]).set_title(f"A step at {edge}")
    grid = torch.arange(128) - 63.5
    disc = (grid**2 + grid[:, None] ** 2 < 45**2).double()
    plot.pyramid(dt.FourierDTCWT2d(3)(disc), axes["d"]).set_title("A disc")
    plot.atoms(dt.FourierDTCWT2d(4), ax=axes["c"])
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/papers"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    print_tables()
    print_comparison()
    for draw in (hilbert_pairs, frequency_domain, orthoconjugate, packet, shifts_and_rotations):
        draw().savefig(out / f"{draw.__name__}.png", dpi=80)
    print(f"\nThe figures are in {out}")


if __name__ == "__main__":
    main()
