"""The stand-in rounds as a GPU does."""

from fractions import Fraction

import numpy as np
import pytest

from tests.gpu import ptx


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_fused_multiply_add_rounds_once(dtype):
    a, b = np.random.default_rng(0).normal(size=(2, 200)).astype(dtype)
    c = -(a * b)
    # What rounding the product loses is itself a number of the dtype.
    exact = [
        float(Fraction(float(x)) * Fraction(float(y)) + Fraction(float(z)))
        for x, y, z in zip(a, b, c, strict=True)
    ]
    assert any(exact)
    assert ptx.fma(a, b, c).tolist() == exact
