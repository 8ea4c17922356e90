"""The operations, each with its reference and its kernels. `common/base.py` runs them."""
