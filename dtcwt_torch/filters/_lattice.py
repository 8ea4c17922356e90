"""Factors an orthonormal filter into rotations.

Starting from the taps (1, 0), each step rotates the pairs of even and odd taps by an angle, and
between steps the odd taps move two places later. Any angles give an orthonormal filter, and it has
a zero at Nyquist when they add up to pi / 4.
"""

import numpy as np

from ._taps import Taps


def lattice_angles(taps: Taps) -> list[float]:
    """Return the rotation angles that give these taps, first to last."""
    even, odd, angles = taps[::2], taps[1::2], []
    while len(even) > 1:
        # Undoing the last rotation must zero the first odd tap and the last even one.
        ends = np.array([[odd[0], -even[0]], [even[-1], odd[-1]]])
        cos, sin = np.linalg.svd(ends)[2][-1]
        even, odd = (cos * even + sin * odd)[:-1], (cos * odd - sin * even)[1:]
        angles.append(float(np.arctan2(sin, cos)))
    return [float(np.arctan2(odd[0], even[0])), *angles[::-1]]
