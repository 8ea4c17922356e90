"""Every private torch API in use, and every difference between the releases of torch.

A new release is then checked in one place. The oldest that the package supports is torch 2.6.
"""

Shape = tuple[int, ...]
