"""The level of white noise in a signal, from the median of its finest bands."""

import re
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._torch_private import exporting
from ..families.fourier import Fourier
from ..families.learnable import dual_tree
from ..families.orthoconjugate import orthoconjugate
from ..families.packet import packet
from ..filters import BIORT_NAMES, wavelet
from ..filters._named import labelled
from ..kernels.constants import in_clean_thread
from ..kernels.tracing import jit_tracing, static
from ..transforms.arithmetic import signal_rank
from ..transforms.atoms import atoms
from ..transforms.axes import to_last
from ..transforms.base import Transform
from ..transforms.coefficients import as_pyramid
from ..transforms.entry import entry_point
from ..transforms.magnitude import magnitude
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_parts

_COEFFICIENTS = 16
# The family, its number of axes, and its settings.
_ORIGIN = re.compile(r"(?:Undecimated)?((?:Packet|Fourier)?DTCWT|Orthoconjugate)(\d)d\((.+=.+)\)")


@entry_point
def estimate_sigma(pyramid: Pyramid) -> Tensor:
    """The standard deviation of white Gaussian noise in a signal, for each of its leading indices.

    It is the median magnitude of the bands of highest frequency, over what unit noise gives there.
    Few coefficients of those bands owe much to the signal, so the median passes over them, as in
    Donoho and Johnstone, "Ideal spatial adaptation by wavelet shrinkage". Fine texture counts as
    noise. Of a complex signal it gives that of each part.

    Args:
        pyramid: From any forward layer. Its finest level that was not skipped is used.

    Example:
        >>> import dtcwt_torch as dt
        >>> noisy = 0.3 * torch.randn(4, 3, 128, 128)
        >>> sigma = estimate_sigma(dt.DTCWT2d()(noisy))
        >>> sigma.shape, bool((sigma - 0.3).abs().max() < 0.02)
        (torch.Size([4, 3]), True)
    """
    pyramid = as_pyramid(pyramid, None)
    rank, axes = signal_rank(pyramid), len(pyramid.size or ())
    present = [(j, h) for j, h in enumerate(pyramid.highpasses, start=1) if h is not None]
    if not present:
        raise ValueError("this pyramid has no bands, from which to estimate the noise")
    origin = pyramid.origin or f"DTCWT{axes}d(biort=near_sym_a, qshift=qshift_a, mode=symmetric)"
    level, bands = present[0]
    chosen, count, unit_median = _under_unit_noise(origin, level, pyramid.lowpass.is_complex())
    parts = as_parts(bands) if bands.is_complex() else bands.unsqueeze(-1)
    if pyramid.dim is not None:
        parts = torch.stack([to_last(part, pyramid.dim, rank) for part in parts.unbind(-1)], -1)
    if count > 1:
        parts = torch.stack([parts.select(-axes - 2, band) for band in chosen], rank - axes)
    return _median(magnitude(parts).flatten(rank - axes)) / unit_median


def _median(values: Tensor) -> Tensor:
    half = (values.shape[-1] + 1) // 2
    if exporting() or jit_tracing():  # ONNX has no kthvalue.
        return values.topk(half, largest=False).values[..., -1]
    if torch.compiler.is_compiling():
        return values.sort().values.narrow(-1, half - 1, 1).squeeze(-1)
    return values.kthvalue(half).values


@static
def _under_unit_noise(
    origin: str, level: int, is_complex: bool
) -> tuple[tuple[int, ...], int, float]:
    """The bands of highest frequency, the number of all bands, and the median magnitude."""
    transform = _transform_of(origin)
    frequencies = np.array(transform.centre_frequencies(level))
    chosen = np.flatnonzero(np.isclose(frequencies, frequencies.max()))
    every_atom = in_clean_thread(lambda: atoms(transform, level, _COEFFICIENTS).flatten(1).numpy())
    found = every_atom[chosen]
    parts = np.stack([found.real, found.imag], 1)
    # The two parts of a coefficient need not be equally strong, or independent.
    variances = np.linalg.eigvalsh(parts @ parts.swapaxes(1, 2))
    if is_complex:
        variances = np.repeat(variances.sum(1, keepdims=True) / (1 if transform.real else 2), 2, 1)
    # The share of magnitudes above a value has no closed form, so bisect for the median.
    angles = np.pi * (np.arange(256) + 0.5) / 512
    along_angles = variances @ np.stack([np.cos(angles), np.sin(angles)]) ** 2
    low, high = 0.0, 3 * variances.max() ** 0.5
    for _ in range(50):
        middle = (low + high) / 2
        share_above = np.exp(-(middle**2) / (2 * along_angles)).mean()
        low, high = (middle, high) if share_above > 0.5 else (low, middle)
    return tuple(chosen.tolist()), transform.bands, float(low)


def _transform_of(origin: str) -> Transform:
    """A transform with the noise of the one that an origin names.

    Undecimated bands have the DT-CWT's wavelets, and learned filters stay near their start.
    """
    found = _ORIGIN.fullmatch(origin.replace("learnable ", ""))
    if found is None:
        raise ValueError(f"the noise in a pyramid of origin {origin!r} cannot be estimated")
    family, axes = found[1], int(found[2])
    given = dict(setting.split("=", 1) for setting in found[3].split(", "))
    if family == "DTCWT":
        biort: Any = labelled(given["biort"])
        biort = wavelet(biort) if isinstance(biort, str) and biort not in BIORT_NAMES else biort
        return dual_tree(axes, biort, labelled(given["qshift"]), given["mode"])
    if family == "PacketDTCWT":
        filters = labelled(given["qshift"]), labelled(given.get("extension"))
        return packet(axes, int(given["bands"]), *filters, "periodic", "real" in given)
    if family == "FourierDTCWT":
        return Fourier(axes, labelled(given["wavelet"]))
    return orthoconjugate(axes, labelled(given["wavelet"]), given["projection"])
