"""Runs the Triton backend where there is no GPU. `simulator.py` says how."""

import functools

import torch

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


@functools.cache
def stand_in():
    """The process's one simulated GPU."""
    from . import simulator

    return simulator.install()
