"""The extraction command end to end: its time, how it scales, and a plain loop beside it."""

import gzip
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import torch
from PIL import Image
from skimage import data

from .report import print_header, print_row

FASHION_MNIST = Path("/usr/share/datasets/fashion-mnist")  # Debian's dataset-fashion-mnist.
JPEGS, JPEG_SIZE, PIECE = 1000, 224, 10_000
# A small parent in between, or the peak would start at this process's size.
WATCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_maxrss)
sys.exit(status > 0)
"""
PLAIN_LOOP = """
import sys, torch
from torchvision import datasets, transforms
from benchmarks.contenders import provide_pkg_resources
provide_pkg_resources()
from pytorch_wavelets import ScatLayerj2
folder, out, device = sys.argv[1:]
layer, images = ScatLayerj2().to(device), datasets.ImageFolder(folder, transforms.ToTensor())
with torch.no_grad():
    for k, (x, y) in enumerate(torch.utils.data.DataLoader(images, 16, num_workers=2)):
        torch.save((layer(x.to(device)).cpu(), y), f"{out}/{k}.pt")
"""


def measured(out: Path, *arguments: object) -> tuple[float, float]:
    """Seconds, and the peak MB of the largest process, for a new Python that writes into `out`."""
    out.mkdir()
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", WATCHER, sys.executable, *map(str, arguments)]
    )
    seconds = time.perf_counter() - start
    shutil.rmtree(out)
    return seconds, int(peak) / 1e3


def write_jpegs(folder: Path) -> None:
    generator, photographs = np.random.default_rng(0), [data.astronaut(), data.coffee()]
    for k in range(JPEGS):
        top, left = generator.integers(0, 400 - JPEG_SIZE, 2)
        path = folder / str(k % 2) / f"{k}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photographs[k % 2][top : top + JPEG_SIZE, left : left + JPEG_SIZE]).save(
            path
        )


def run(device: torch.device, rounds: int) -> None:
    print_header(
        "Extraction, one run each, with start-up", "Input", "Program", "Seconds", "Peak MB"
    )
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "out")

        def row(title: str, program: str, *arguments: object) -> None:
            print_row(title, program, *[f"{n:.1f}" for n in measured(out, *arguments)])

        def ours(title: str, source: Path) -> None:
            row(
                title,
                "dtcwt-torch extract",
                "-m",
                "dtcwt_torch",
                "extract",
                source,
                "--out",
                out,
                "--device",
                device,
                "--quiet",
            )

        packed = sorted(FASHION_MNIST.glob("*images*.gz"))
        if packed:
            pixels = b"".join(gzip.decompress(path.read_bytes())[16:] for path in packed)
            images = np.frombuffer(pixels, np.uint8).reshape(-1, 28, 28)
            for copies in (1, 10):
                np.save(folder / "images.npy", np.tile(images, (copies, 1, 1)))
                ours(f"{copies * len(images):,} Fashion-MNIST images", folder / "images.npy")
        else:
            print_row("Fashion-MNIST", "needs Debian's dataset-fashion-mnist", "", "")
        write_jpegs(folder / "jpegs")
        title = f"{JPEGS:,} JPEGs of {JPEG_SIZE}×{JPEG_SIZE}"
        ours(title, folder / "jpegs")
        row(title, "DataLoader and ScatLayerj2", "-c", PLAIN_LOOP, folder / "jpegs", out, device)


def write_recording(path: Path, length: int) -> None:
    """Write 8 channels of noise. HDF5 has one gzip chunk for each, and TSV a column of times."""
    piece = np.random.default_rng(0).normal(size=(PIECE, 8)).astype(np.float32)
    if path.suffix == ".npy":
        whole = np.lib.format.open_memmap(path, "w+", np.float32, (length, 8))
        whole.reshape(-1, PIECE, 8)[:] = piece
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            whole = np.tile(piece, (length // PIECE, 1))
            file.create_dataset("x", data=whole, chunks=(length, 1), compression=1)
    elif path.suffix == ".tsv":
        rows = ["\t".join(f"{value:.5f}" for value in row) for row in piece]
        with path.open("w") as file:
            file.write("time\t" + "\t".join("abcdefgh") + "\n")
            file.writelines(f"{k / 500:.3f}\t{rows[k % PIECE]}\n" for k in range(length))
    else:
        write_rows(path, piece, length // PIECE)


def write_rows(path: Path, rows: np.ndarray, copies: int) -> None:
    np.savetxt(path, rows, "%.5f", ",")
    text = path.read_bytes()
    with path.open("ab") as file:
        file.writelines([text] * (copies - 1))


def run_recordings(device: torch.device, rounds: int) -> None:
    print_header("Long files, one run each, with start-up", "Input", "MB", "Seconds", "Peak MB")
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")

        def row(title: str, path: Path, *flags: str) -> None:
            command = ["-m", "dtcwt_torch", "extract", path, "--out", out, "--device", device]
            seconds, peak = measured(out, *command, "--quiet", *flags)
            print_row(title, f"{path.stat().st_size / 1e6:.0f}", f"{seconds:.1f}", f"{peak:.0f}")
            path.unlink()

        for suffix, pieces in ((".npy", 400), (".h5", 100), (".csv", 100), (".tsv", 100)):
            for length in (pieces * PIECE, 10 * pieces * PIECE):
                write_recording(path := Path(name, f"recording{suffix}"), length)
                flags = ("--layout=LC", "--window=1000", "--features=energies")
                row(f"Windows of {length:,} × 8, {suffix}", path, *flags)
        write_rows(
            path := Path(name, "wide.csv"), np.random.default_rng(0).normal(size=(10, 20_000)), 295
        )
        row("2,950 signals of 20,000, .csv", path, "--features=energies")
