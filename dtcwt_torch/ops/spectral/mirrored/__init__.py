"""A run of frequency-domain levels with a mirrored border.

The filters have the wavelet's magnitude and linear phase, so that each tree is the other reversed.
The outputs are what those filters give for the signal followed by its mirror image, as far as the
signal goes. The shapes and settings are those of `SPECTRAL`, but `as_spectra` must be False.
"""

from ...common.linear import LinearOp
from ..shapes import flops, output_shapes
from . import cpu, reference

MIRRORED_SPECTRAL = LinearOp(
    ("mirrored_spectral_analyse", "mirrored_spectral_synthesise"),
    axes=lambda wavelet, axes, *_: axes,
    shapes=output_shapes,
    flops=flops,
    reference=reference,
    native=cpu,
    refusal=lambda backend, wavelet, axes, *_: "it has three axes" if axes == 3 else None,
)
