"""The GPU backend. Only `kernels.py` imports Triton, and it is imported at the first launch."""
