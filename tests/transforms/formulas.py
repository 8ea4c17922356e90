"""Kingsbury's transform from its formulas and published taps, sharing no code with ours."""

import json

import numpy as np

from tests.helpers import DATA

TABLES = json.loads((DATA / "kingsbury_filters.json").read_text())


def _samples(x, positions, mode):
    reach = int(np.abs(positions).max()) + 1
    widths = [(0, 0)] * (x.ndim - 1) + [(reach, reach)]
    return np.pad(x, widths, "wrap" if mode == "periodic" else "symmetric")[..., positions + reach]


def _repeat_edges(x, before, after):
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)], "edge")


def _first(x, taps, branch, mode):
    x = _repeat_edges(x, 0, x.shape[-1] % 2)
    h = np.ravel(taps[f"h{branch}o"])
    n, k = np.ogrid[: x.shape[-1], : len(h)]
    return _samples(x, n + len(h) // 2 - k, mode) @ h


def _later(x, taps, branch, mode):
    x = _repeat_edges(x, 1, 1) if x.shape[-1] % 4 else x
    ha, hb = np.ravel(taps[f"h{branch}a"]), np.ravel(taps[f"h{branch}b"])
    n, k = np.ogrid[: x.shape[-1] // 4, : len(ha)]
    even = _samples(x, 4 * n + len(ha) - 2 * k, mode) @ hb
    odd = _samples(x, 4 * n + len(ha) + 1 - 2 * k, mode) @ ha
    return np.stack([odd, even] if branch else [even, odd], -1).reshape(*x.shape[:-1], -1)


def _quads(y):
    a, b, c, d = y[..., ::2, ::2], y[..., ::2, 1::2], y[..., 1::2, ::2], y[..., 1::2, 1::2]
    return ((a - d) + 1j * (b + c)) / 2**0.5, ((a + d) + 1j * (b - c)) / 2**0.5


def _octants(y):
    near, far = _quads(y[..., ::2, :, :]), _quads(y[..., 1::2, :, :])
    return [(u + side * v) / 2**0.5 for side in (1j, -1j) for u, v in zip(near, far, strict=True)]


def _level(x, axes, step, taps, mode):
    def subband(*branches):
        y = x
        for axis, branch in enumerate(branches, start=-axes):
            y = np.moveaxis(step(np.moveaxis(y, axis, -1), taps, branch, mode), -1, axis)
        return y

    if axes == 1:
        high = subband(1)
        return subband(0), high[..., ::2] + 1j * high[..., 1::2]
    if axes == 2:
        diagonal = 2 if "h2o" in taps or "h2a" in taps else 1
        p, q = zip(*[_quads(subband(*b)) for b in ((1, 0), (diagonal,) * 2, (0, 1))], strict=True)
        return subband(0, 0), np.stack([*p, *q[::-1]], -3)
    order = ["010", "100", "110", "001", "011", "101", "111"]
    bands = [band for branches in order for band in _octants(subband(*map(int, branches)))]
    return subband(0, 0, 0), np.stack(bands, -4)


def transform(x, axes, levels, biort, qshift, mode):
    x, band = _level(x, axes, _first, TABLES["biort"][biort], mode)
    bands = [band]
    for _ in range(levels - 1):
        x, band = _level(x, axes, _later, TABLES["qshift"][qshift], mode)
        bands.append(band)
    return [x, *bands]
