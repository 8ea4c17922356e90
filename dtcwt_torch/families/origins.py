"""Rebuilds a transform from the text in `Pyramid.origin`."""

from typing import Any

from ..filters import BIORT_NAMES, wavelet
from ..filters._named import filters_from_label
from ..plans.spec import Spec, known_spec
from ..transforms.base import Transform
from .dwt import Dwt, UndecimatedDwt
from .fourier import Fourier
from .kingsbury import Kingsbury
from .orthoconjugate import orthoconjugate
from .packet import packet
from .undecimated import at_every_shift


def transform_from_origin(origin: str) -> Transform:
    """Build the transform that has this origin. Learnable filters get their initial taps.

    torch.compile can trace this for the Fourier and orthoconjugate transforms.
    """
    spec = known_spec(origin)
    transform = _transform_from_spec(spec).with_padding(spec.padding)
    transform.origin = origin
    return transform


def _transform_from_spec(spec: Spec) -> Transform:
    axes, mode, labels = spec.axes, spec.mode or "periodic", dict(spec.filters)
    if spec.family == "FourierDTCWT":
        return Fourier(axes, labels["wavelet"], mode)
    if spec.family == "Orthoconjugate":
        return orthoconjugate(axes, labels["wavelet"], labels["projection"])
    if spec.family == "PacketDTCWT":
        filters = filters_from_label(labels["qshift"]), filters_from_label(labels.get("extension"))
        return packet(axes, int(labels["bands"]), *filters, mode, spec.is_real)
    if spec.family == "DWT":
        bank = filters_from_label(labels["wavelet"])
        return UndecimatedDwt(axes, bank) if spec.is_undecimated else Dwt(axes, bank, mode)
    biort: Any = filters_from_label(labels["biort"])
    biort = wavelet(biort) if isinstance(biort, str) and biort not in BIORT_NAMES else biort
    transform = Kingsbury(axes, biort, filters_from_label(labels["qshift"]), mode)
    transform.origin = spec._replace(is_undecimated=False).origin
    return at_every_shift(transform) if spec.is_undecimated else transform
