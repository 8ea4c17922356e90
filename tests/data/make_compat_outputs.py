"""Records what pytorch_wavelets 1.3.0 gives for the cases of tests/test_compat.py.

Run `python -m tests.data.make_compat_outputs` where `make bench` has installed the peers.
"""

import torch

from benchmarks.contenders import provide_pkg_resources
from tests.test_compat import CASES, RECORDED, evaluate

if __name__ == "__main__":
    provide_pkg_resources()
    import pytorch_wavelets

    torch.save({name: evaluate(pytorch_wavelets, *case) for name, case in CASES.items()}, RECORDED)
