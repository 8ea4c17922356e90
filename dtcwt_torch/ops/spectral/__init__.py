"""A run of levels that filter and decimate spectra, as the frequency-domain transforms do.

Whatever levels lie before it, a band is the signal filtered along each axis and decimated. So its
spectrum is Y[k] = sum over r of H[k + r n] X[k + r n], along each axis, for a band of n samples.

The signal is (..., *size). The outputs are the lowpass and each level's bands, as in the filter
bank. The settings are:

    wavelet: Its name, from `responses.name_of`.
    axes: 1, 2 or 3. Volumes have only the reference.
    kinds: The `Split.kind` of each level.
    as_spectra: Whether the bands are left as their spectra.
    wanted: Whether the lowpass, and then each level, is an output.
"""

from ..common.linear import LinearOp
from . import cpu, reference, triton
from .shapes import flops, output_shapes

SPECTRAL = LinearOp(
    ("spectral_analyse", "spectral_synthesise"),
    axes=lambda wavelet, axes, *_: axes,
    shapes=output_shapes,
    flops=flops,
    reference=reference,
    native=cpu,
    triton=triton,
    refusal=lambda backend, wavelet, axes, *_: "it has three axes" if axes == 3 else None,
)
