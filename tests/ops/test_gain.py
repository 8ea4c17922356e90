"""The operation behind `BandGain`."""

from dtcwt_torch.ops.bandwise.gain import GAIN
from dtcwt_torch.ops.common import log
from tests.helpers import assert_near, noise
from tests.ops.contract import Case, Contract


class TestGain(Contract):
    CASES = (
        Case("shared", GAIN, [(3, 1, 41), (3, 6, 300), (7,)], on_triton="quick"),
        Case("by channel", GAIN, [(2, 3, 1, 5), (2, 3, 2, 4100), (2, 3, 4, 1), (3, 7)]),
    )


def test_arrays_with_other_leading_axes_go_to_the_reference(fast_backend):
    low, bands, gains = [noise(*s, device=fast_backend) for s in ((3, 1, 4), (3, 2, 1, 5), (2,))]
    with log.recorded() as runs:
        assert_near(GAIN([low, bands, gains]), [low * gains[0], bands * gains[1]], 0)
    assert [run.by for run in runs] == ["reference"]
