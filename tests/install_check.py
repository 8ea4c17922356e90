"""A smoke test of a new installation: `python install_check.py native` or `... torch`."""

import sys

import torch

import dtcwt_torch as dt

if __name__ == "__main__":
    assert ("native" in dt.available_backends()) == (sys.argv[1] == "native"), (
        dt.available_backends()
    )
    x = torch.rand(2, 3, 301, 250, requires_grad=True)
    with dt.backend(sys.argv[1]):
        y = dt.IDTCWT2d()(dt.DTCWT2d()(x))
        y.sum().backward()
        assert dt.Scattering2d()(x.detach()).shape == (2, 147, 76, 63)
    torch.testing.assert_close([y, x.grad], [x, torch.ones_like(x)], atol=5e-6, rtol=0)
    assert dt.denoise(x.detach()).std() < 0.1
    print(f"torch {torch.__version__}, {dt.available_backends()}, {dt.__file__}")
