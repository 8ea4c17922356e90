"""Fills in the missing half of a 321×481 picture's pixels, so that its wavelet bands are sparse.

The solver is Beck and Teboulle's FISTA, on the coefficients. It converges only if its step is at
most one over the transform's squared norm, which `frame_bound` gives.
"""

import argparse
from pathlib import Path

import torch
from reporting import psnr, row_of_images, run_and_report, save
from skimage import data
from torch import Tensor

import dtcwt_torch as dt

SIZE, LEVELS, STEPS, KNOWN_SHARE = (321, 481), 4, 100, 0.5
# The threshold falls from step to step, which fills the large structures in first.
THRESHOLDS = torch.logspace(-0.5, -2.3, STEPS).tolist()


@torch.no_grad()
def inpainted(measured: Tensor, is_known: Tensor, transform: dt.DTCWT2d, step: float) -> Tensor:
    """Fill in unknown pixels by FISTA, with the picture as the adjoint of sparse coefficients."""
    shrink = dt.SoftThreshold(transform)
    coefficients = ahead = 0 * transform(measured)
    for k, threshold in enumerate(THRESHOLDS):
        gradient = transform(is_known * (transform.adjoint(ahead) - measured))
        earlier, coefficients = coefficients, shrink(ahead - step * gradient, step * threshold)
        ahead = coefficients + k / (k + 3) * (coefficients - earlier)
    return measured.where(is_known, transform.adjoint(coefficients))


def main(out: Path) -> None:
    torch.manual_seed(0)
    truth = torch.tensor(data.camera()[60 : 60 + SIZE[0], : SIZE[1]]) / 255
    is_known = torch.rand(SIZE) < KNOWN_SHARE
    measured = truth * is_known
    zeros, edge = (dt.DTCWT2d(LEVELS, padding=padding) for padding in ("zeros", "edge"))
    solvers = {
        "zeros": (zeros, 1 / zeros.frame_bound(SIZE)),
        "edge": (edge, 1 / edge.frame_bound(SIZE)),
        # The control takes the same step as the first, with no regard for the padding.
        "edge, too far": (edge, 1 / zeros.frame_bound(SIZE)),
    }
    images, results = {"measured": measured}, {}
    for name, (transform, step) in solvers.items():
        image = inpainted(measured, is_known, transform, step)
        score = psnr(image, truth) if image.abs().max() < 10 else None
        results[name] = {"step": step, "psnr": score}
        images[f"{name}: {'diverges' if score is None else f'{score:.1f} dB'}"] = image
        print(f"step {step:.3f} with padding {[*images][-1]}")
    save(out, row_of_images({title: x[-240:, -240:] for title, x in images.items()}), results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
