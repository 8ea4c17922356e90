"""Times dtcwt_torch beside its peers, in float32, and prints Markdown tables."""

import argparse

import torch

from . import (
    compiled,
    denoising,
    dwt,
    exported,
    extraction,
    families,
    layers,
    motion,
    recipes,
    scaling,
    signals,
    small,
    spectra,
    steps,
    tiling,
    training,
    transform,
)
from .report import print_machine

SUITES = {
    # First, while the heap is small: later, even torch gets memory that we marked for huge pages.
    "scaling": scaling.run,
    "steps": steps.run,
    "transform": transform.run,
    "families": families.run,
    "dwt": dwt.run,
    "mirrors": spectra.run_mirrors,
    "trees": spectra.run_trees,
    "cwt": spectra.run_cwt,
    "training": training.run,
    "signals": signals.run,
    "compiled": compiled.run,
    "compiling": compiled.run_cold,
    "exported": exported.run,
    "kept": exported.run_kept,
    "recipes": recipes.run,
    "denoising": denoising.run,
    "small": small.run,
    "layers": layers.run,
    "motion": motion.run,
    "masks": training.run_masks,
    "padding": tiling.run_padding,
    "tiles": tiling.run_tiles,
    "stream": tiling.run_stream,
    "extraction": extraction.run,
    "recordings": extraction.run_recordings,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each contender takes")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES))
    arguments = parser.parse_args()
    if arguments.device.type == "cuda" and not torch.cuda.is_available():
        parser.error(f"--device {arguments.device}: torch finds no CUDA device")
    torch.manual_seed(0)
    print_machine(arguments.device)
    for name in arguments.only:
        SUITES[name](arguments.device, arguments.rounds)


if __name__ == "__main__":
    main()
