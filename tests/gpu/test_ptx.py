"""The PTX executor rounds as a GPU does."""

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


def run_on_a_warp(instructions):
    """Each lane's %r3 is the address of the row that it names, last row first."""
    text = f""".entry k() {{
        mov.u32 %r2, %tid.x; sub.s32 %r3, 31, %r2; shl.b32 %r3, %r3, 4; {instructions} ret; }}"""
    launch = ptx.Launch(text, (1, 1, 1), 32, [], [], 512)
    launch.shared.view("u2")[:] = np.arange(256)
    launch.run()
    return launch


@pytest.mark.parametrize("transposed", [False, True])
def test_matrices_go_between_registers_and_shared_memory_as_the_ptx_manual_lays_them_out(
    transposed,
):
    kind = f"sync.aligned.m8n8.x2{'.trans' * transposed}.shared.b16"
    # Matrix m has the rows that lanes 8 m to 8 m + 7 name. Four lanes in turn hold each row.
    matrices = np.arange(256).reshape(32, 8)[::-1].reshape(4, 8, 8)[:2]
    fragments = (matrices.swapaxes(1, 2) if transposed else matrices).reshape(2, 32, 2)
    loaded = run_on_a_warp(f"ldmatrix.{kind} {{%r4, %r5}}, [%r3];")
    for register, pairs in zip(("%r4", "%r5"), fragments, strict=True):
        assert loaded.get(register, "u32").view("u2").tolist() == pairs.flatten().tolist()
    swapped = run_on_a_warp(
        f"ldmatrix.{kind} {{%r4, %r5}}, [%r3]; stmatrix.{kind} [%r3], {{%r5, %r4}};"
    )
    found = swapped.shared.view("u2").reshape(32, 8)[::-1].reshape(4, 8, 8)
    assert found[:2].tolist() == matrices[::-1].tolist()
