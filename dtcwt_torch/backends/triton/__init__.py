"""The GPU backend. Only `binaries.py` imports Triton, and not before the first launch."""
