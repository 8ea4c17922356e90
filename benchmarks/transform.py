"""The DT-CWT's forward, inverse and backward passes, beside the peers."""

import statistics
from collections import defaultdict
from pathlib import Path

import torch
from matplotlib.figure import Figure

from .contenders import OPERATIONS, ours, peers, tensors
from .measure import median_seconds, peak_bytes
from .report import milliseconds, print_header, print_row, shape_text

SHAPES = [
    (16, 3, 256, 256),
    (128, 3, 32, 32),
    (8, 64, 56, 56),
    (1, 1, 1024, 1024),
    (1, 3, 64, 64),
    (64, 1, 65536),
    (256, 12, 1024),
]
CHART = Path("out/speedups.png")
PEERS = ("pytorch_wavelets", "murenn", "torchwavelets")


def save_chart(speedups: dict[str, list[float]]) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax, count = figure.subplots(), len(OPERATIONS)
    for colour, (name, ratios) in enumerate(speedups.items()):
        for k, (operation, marker) in enumerate(zip(OPERATIONS, "os^", strict=True)):
            rows = [row + (k - 1) / 5 for row in range(len(SHAPES))]
            ax.plot(ratios[k::count], rows, f"C{colour}{marker}", label=f"{name}, {operation}")
    ax.set(xscale="log", xlim=(1, None), xlabel="times faster than the fastest peer")
    ax.set_xticks([1, 2, 5, 10, 20, 50, 100], ["1", "2", "5", "10", "20", "50", "100"])
    ax.set_yticks(range(len(SHAPES)), map(shape_text, SHAPES))
    ax.invert_yaxis()
    ax.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside right center", fontsize="small")
    CHART.parent.mkdir(exist_ok=True)
    figure.savefig(CHART, dpi=100)


def run(device: torch.device, rounds: int) -> None:
    backends = list(ours(2, device))
    speedups: dict[str, list[float]] = defaultdict(list)
    memory = []
    columns = [*PEERS, *backends, "Writing alone", *[f"{name} speed-up" for name in backends]]
    print_header("Time, ms", "Input", "Operation", *columns)
    for shape in SHAPES:
        x = torch.randn(shape, device=device)
        contenders = peers(x.ndim - 2, device) | ours(x.ndim - 2, device)
        calls = {name: contender.calls(x) for name, contender in contenders.items()}
        coefficients = tensors(calls["torch"]["forward"]())
        written = dict(zip(OPERATIONS, (coefficients, [x], [*coefficients, x]), strict=True))
        for operation, outputs in written.items():
            chosen = {name: by_operation[operation] for name, by_operation in calls.items()}
            chosen["write"] = lambda like=outputs: [torch.ones_like(t) for t in like]
            times = median_seconds(chosen, device, rounds)
            fastest_peer = min(times[name] for name in PEERS if name in times)
            for name in backends:
                speedups[name].append(fastest_peer / times[name])
            cells = [
                milliseconds(times[n]) if n in times else "" for n in (*PEERS, *backends, "write")
            ]
            ratios = [f"{speedups[name][-1]:.1f}×" for name in backends]
            print_row(shape_text(shape), operation, *cells, *ratios)
        peaks = {name: peak_bytes(call["forward"], device) for name, call in calls.items()}
        memory.append((shape, peaks | {"output": sum(t.nbytes for t in coefficients)}))

    print_header("Speed-up over the fastest peer", "Backend", "Least", "Geometric mean")
    for name, ratios in speedups.items():
        print_row(name, f"{min(ratios):.1f}×", f"{statistics.geometric_mean(ratios):.1f}×")

    save_chart(speedups)

    names = (*PEERS, *backends, "output")
    print_header("Peak memory of the forward pass, MB", "Input", *names)
    for shape, peaks in memory:
        print_row(
            shape_text(shape), *[f"{peaks[n] / 1e6:.1f}" if n in peaks else "" for n in names]
        )
