"""`dim` on the layers that take no transform."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


@pytest.mark.parametrize("wavelet", [None, "db2"])
@pytest.mark.parametrize("shape", [(2, 9, 3), (2, 9, 12, 3)])
def test_resampling_with_channels_last(shape, wavelet):
    axes, x = len(shape) - 2, noise(*shape)
    down, up = (getattr(dt, f"Wavelet{way}{axes}d") for way in ("Down", "Up"))
    settings = {"wavelet": wavelet, "dim": range(1, axes + 1)}
    found = down(**settings)(x)
    assert_near(found, down(wavelet=wavelet)(x.movedim(-1, 1)).movedim(1, -1), 1e-12)
    assert_near(up(**settings)(found, size=shape[1:-1]), x, 1e-12)
    assert "dim=(1," in repr(up(**settings))
    with pytest.raises(ValueError, match="channels besides dim"):
        up(**settings)(x)


def test_a_histogram_with_channels_last():
    x, lengths = noise(4, 60, 2), [60, 41, 60, 50]
    expected = dt.BandHistogram1d().fit(x.mT, lengths)(x.mT, lengths)
    assert torch.equal(dt.BandHistogram1d(dim=1).fit(x, lengths)(x, lengths), expected)
