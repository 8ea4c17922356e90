"""The operations behind the frequency-domain transforms, periodic and mirrored."""

import dtcwt_torch as dt
from dtcwt_torch.ops.spectral import SPECTRAL
from dtcwt_torch.ops.spectral.mirrored import MIRRORED_SPECTRAL
from tests.ops.contract import Contract, both_ways


def settings(layer, first, wanted, as_spectra=False):
    return layer._transform()._settings(first, wanted, as_spectra)


class TestSpectral(Contract):
    CASES = (
        *both_ways(
            "1D",
            SPECTRAL,
            (3, 24),
            *settings(dt.FourierDTCWT1d(), 0, (True, True)),
            on_triton="quick",
        ),
        *both_ways(
            "later levels", SPECTRAL, (2, 8, 16), *settings(dt.FourierDTCWT2d(), 1, (False, True))
        ),
        *both_ways(
            "projected spectra",
            SPECTRAL,
            (2, 8, 16),
            *settings(dt.Orthoconjugate2d(2, "sinc", "ideal"), 0, (True, True), True),
        ),
    )


class TestMirroredSpectral(Contract):
    CASES = tuple(
        case
        for label, shape, first, wanted in [
            ("signals", (35, 24), 0, (True, False, True)),
            ("two levels", (2, 8, 12), 0, (True, True)),
            ("a large prime factor", (2, 8, 296), 1, (False, True)),
        ]
        for case in both_ways(
            label,
            MIRRORED_SPECTRAL,
            shape,
            *settings(
                getattr(dt, f"FourierDTCWT{len(shape) - 1}d")(mode="symmetric"), first, wanted
            ),
            on_triton=None,
        )
    )
