"""Runs the Triton backend where there is no GPU. `simulator.py` says how."""

import functools

import torch

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


@functools.cache
def stand_in():
    """The process's one simulated GPU."""
    from . import simulator

    return simulator.install()


def use_triton():
    """Skips a test if Triton cannot run. Returns the stand-in, or None if there is a GPU."""
    import pytest

    from dtcwt_torch.backends.triton import availability

    if shortcoming := availability.shortcoming(torch.device(DEVICE)):
        pytest.skip(shortcoming)
    return stand_in() if DEVICE == "cpu" else None
