"""The operations, each in a folder with its reference and its kernels. `base.py` runs them."""
