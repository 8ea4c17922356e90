"""Prints results as Markdown."""

import platform
import re
from collections.abc import Iterable
from pathlib import Path

import torch

from dtcwt_torch.backends import native


def print_machine(device: torch.device) -> None:
    if device.type == "cuda":
        hardware = torch.cuda.get_device_name(device)
    else:
        info = Path("/proc/cpuinfo")
        names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
        hardware = (
            f"{names[0] if names else platform.machine()}, {torch.get_num_threads()} threads, "
            f"native build: {next(iter(native.builds()), 'none')}"
        )
    print(f"torch {torch.__version__}, {hardware}")


def print_header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def shape_text(shape: Iterable[int]) -> str:
    return "×".join(map(str, shape))


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.0f}" if seconds >= 0.1 else f"{1000 * seconds:.3g}"
