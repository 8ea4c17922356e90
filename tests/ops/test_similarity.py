"""The operation behind `CWSSIM`."""

import torch

from dtcwt_torch.ops.bandwise.similarity import SIMILARITY
from tests.helpers import assert_near, noise
from tests.ops.contract import Case, Contract


class Masked(Case):
    """Its masks come from the first signal's bands, since they need no gradient."""

    def arguments(self, inputs):
        return [*inputs, *[x.detach()[:, 0, ..., 0].abs() for x in inputs[:2]]]


class TestSimilarity(Contract):
    CASES = (
        Case(
            "1D", SIMILARITY, [(3, 1, 41, 2), (3, 1, 5, 2)] * 2, (1, 7, 0.1, 2), on_triton="quick"
        ),
        Case("2D", SIMILARITY, [(2, 6, 9, 37, 2), (2, 6, 5, 4, 2)] * 2, (2, 7, 0.1, 2)),
        Masked("masked", SIMILARITY, [(2, 6, 9, 37, 2), (2, 6, 5, 4, 2)] * 2, (2, 3, 0.1, 2)),
        Case("3D", SIMILARITY, [(2, 3, 4, 3, 6, 2)] * 2, (3, 3, 0.1, 1)),
        Case("a window of 1", SIMILARITY, [(2, 2, 3, 5, 2)] * 2, (2, 1, 0.1, 1)),
    )


def test_blank_bands_are_alike_and_have_no_gradient(fast_backend):
    a = torch.zeros(2, 1, 9, 2, device=fast_backend, requires_grad=True)
    (found,) = SIMILARITY([a, a.detach()], 1, 7, 0.1, 1)
    assert_near(found, torch.ones_like(found), 1e-6)
    assert not torch.autograd.grad(found.sum(), a)[0].any()


def test_a_turn_of_every_phase_changes_nothing(fast_backend):
    a = noise(2, 1, 19, 2, dtype=torch.float32, device=fast_backend)
    turned = torch.view_as_real(torch.view_as_complex(a) * (0.6 + 0.8j))
    (found,) = SIMILARITY([a, turned], 1, 7, 0.1, 1)
    assert_near(found, torch.ones_like(found), 1e-6)
