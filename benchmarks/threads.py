"""Fails unless two threads are 1.6 times as fast as one: `python -m benchmarks.threads`."""

import sys

import torch

import dtcwt_torch as dt

from .measure import best_seconds
from .scaling import with_threads

LEAST_GAIN = 1.6
# About half a minute, since a shared machine's second core can be busy for many seconds.
ROUNDS = 200

if __name__ == "__main__":
    layer, x = dt.Scattering2d(2), torch.randn(16, 3, 256, 256)
    calls = {str(count): with_threads(count, lambda: layer(x)) for count in (1, 2)}
    with dt.backend("native"):
        one, two = best_seconds(calls, x.device, ROUNDS).values()
    print(f"torch {torch.__version__}: two threads are {one / two:.2f} times as fast as one")
    sys.exit(one / two < LEAST_GAIN)
