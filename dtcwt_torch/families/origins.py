"""From the text in `Pyramid.origin` back to a transform."""

from typing import Any

from .._cache import static
from ..filters import BIORT_NAMES, wavelet
from ..filters._named import labelled
from ..plans.spec import parsed_origin
from ..transforms.base import Transform
from .dwt import Dwt, UndecimatedDwt
from .fourier import Fourier
from .learnable import dual_tree
from .orthoconjugate import orthoconjugate
from .packet import packet
from .undecimated import at_every_shift


def with_the_wavelets_of(origin: str) -> Transform:
    """A transform whose bands answer to noise as those of this origin do.

    Undecimated bands have the decimated ones' wavelets, and learned filters stay near their start.
    """
    described = parsed_origin(origin.replace("learnable ", ""))
    if described is None:
        raise ValueError(f"the noise in a pyramid of origin {origin!r} cannot be estimated")
    family, axes, given, _ = described
    if family == "DWT":
        return Dwt(axes, labelled(given["wavelet"]), "periodization")
    if family == "DTCWT":
        biort: Any = labelled(given["biort"])
        biort = wavelet(biort) if isinstance(biort, str) and biort not in BIORT_NAMES else biort
        return dual_tree(axes, biort, labelled(given["qshift"]), given["mode"])
    if family == "PacketDTCWT":
        filters = labelled(given["qshift"]), labelled(given.get("extension"))
        return packet(axes, int(given["bands"]), *filters, "periodic", "real" in given)
    return spectral_transform_of(origin)


def transform_from_origin(origin: str) -> Transform:
    """The transform itself, with its border, and with learned filters as they started."""
    transform, described = with_the_wavelets_of(origin), parsed_origin(origin)
    assert described is not None
    if described.family == "DWT":
        axes, bank = described.axes, labelled(described.settings["wavelet"])
        if described.is_undecimated:
            return UndecimatedDwt(axes, bank)
        return Dwt(axes, bank, described.settings["mode"])
    return at_every_shift(transform) if described.is_undecimated else transform


def spectral_transform_of(origin: str) -> Transform:
    """A Fourier or orthoconjugate transform, made in a way that torch.compile can follow."""
    axes, label, projection = _spectral_settings(origin)
    return orthoconjugate(axes, label, projection) if projection else Fourier(axes, label)


@static
def _spectral_settings(origin: str) -> tuple[int, str, str]:
    described = parsed_origin(origin)
    assert described is not None
    return described.axes, described.settings["wavelet"], described.settings.get("projection", "")
