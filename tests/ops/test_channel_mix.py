"""The operation behind `ChannelMix`."""

import pytest

from dtcwt_torch.ops.bandwise.channel_mix import CHANNEL_MIX, mixed
from dtcwt_torch.ops.common import log
from tests.helpers import noise
from tests.ops.contract import Case, Contract


class TestChannelMix(Contract):
    CASES = (
        Case("1D", CHANNEL_MIX, [(2, 3, 1, 41, 2), (1, 2, 3, 2)], (1,), on_triton="quick"),
        Case("3D", CHANNEL_MIX, [(2, 2, 4, 2, 3, 5, 2), (4, 3, 2, 2)], (3,)),
        Case("for each item", CHANNEL_MIX, [(2, 3, 1, 6, 5, 7, 2), (3, 6, 1, 1, 2)], (2,)),
    )


@pytest.mark.parametrize(("channels", "parts", "reason"), [(17, 2, "large"), (2, 1, "real")])
def test_what_the_kernels_leave_to_torch(fast_backend, channels, parts, reason):
    shapes = (channels, 1, 5, parts), (1, channels, channels, 2)
    with log.recorded() as runs:
        mixed(*[noise(*shape, device=fast_backend) for shape in shapes], 1)
    assert [(run.by, reason in run.reason) for run in runs] == [("reference", True)]
