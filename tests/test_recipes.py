"""The recipes of the manual give what the layers that they replace do."""

import torch
from skimage import data

from benchmarks import recipes
from tests.helpers import assert_near, noise
from tests.nn.zoo import value_and_gradients


def test_wtconv():
    ours, theirs, x = recipes.recipes()["WTConv"](3), recipes.wtconv_by_hand(3), noise(2, 3, 12, 16)
    theirs.load_state_dict(ours.state_dict(), strict=False)
    assert_near(
        *[value_and_gradients(m.double(), x, m.parameters()) for m in (ours, theirs)], 1e-10
    )


def test_the_patcher():
    x = noise(1, 2, 4, 8, 12)
    assert_near(recipes.recipes()["patcher"](x), recipes.patcher_by_hand(x), 1e-12)


def test_the_colour_fix_removes_a_drift_as_well_as_the_blurs_do():
    truth = torch.tensor(data.astronaut() / 255).movedim(2, 0)[None, :, ::2, ::2]
    drifted = truth + torch.linspace(0, 0.2, 256) * torch.tensor([1, 0, -1]).view(3, 1, 1)
    coarse = torch.nn.functional.avg_pool2d(truth, 3, 1, 1, count_include_pad=False)
    fixes = recipes.recipes()["colour_fix"], recipes.colour_fix_by_hand
    ours, theirs = ((fix(drifted, coarse) - truth).norm() for fix in fixes)
    assert ours < 1.2 * theirs < (drifted - truth).norm() / 20
