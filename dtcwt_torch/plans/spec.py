"""Reads and writes `Pyramid.origin`, the text that says which transform made a pyramid.

Nothing else does so. Saved pyramids hold that text, so an existing transform's can never change.
"""

import re
from typing import Any, NamedTuple

from .._cache import cached_for_compiler

_FORM = re.compile(r"(Undecimated)?((?:Packet|Fourier)?DTCWT|DWT|Orthoconjugate)(\d)d\((.+=.+)\)")
_LEARNABLE = "learnable "


class Spec(NamedTuple):
    """The settings of a transform that its origin records.

    Attributes:
        family: "DTCWT", "PacketDTCWT", "FourierDTCWT", "Orthoconjugate" or "DWT".
        filters: The name and the label of each argument that chooses its filters.
        mode: Its border, or None for a periodic one in a family that need not state it.
        is_real: Whether it is the real form of a dual tree.
        is_learnable: Whether its q-shift filters train. The label then names their initial taps.
    """

    family: str
    axes: int
    filters: tuple[tuple[str, str], ...]
    mode: str | None = None
    padding: str = "edge"
    is_undecimated: bool = False
    is_real: bool = False
    is_learnable: bool = False

    @property
    def origin(self) -> str:
        settings = dict(self.filters)
        if self.is_learnable:
            settings["qshift"] = _LEARNABLE + settings["qshift"]
        if self.mode is not None:
            settings["mode"] = self.mode
        if self.is_real:
            settings["real"] = "True"
        if self.padding != "edge":
            settings["padding"] = self.padding
        name = f"{'Undecimated' if self.is_undecimated else ''}{self.family}{self.axes}d"
        return f"{name}({', '.join([f'{key}={value}' for key, value in settings.items()])})"

    @property
    def is_dual_tree(self) -> bool:
        return self.family != "DWT"

    @property
    def has_tree_axis(self) -> bool:
        return self.family != "DWT" and (self.is_undecimated or self.is_real)

    @property
    def is_periodic(self) -> bool:
        return self.mode in (None, "periodic", "periodization")


def spec_of(origin: str | None) -> Spec | None:
    """Parse an origin. Return None if no transform of this package writes such a text."""
    fields = _fields(origin or "")
    return Spec(*fields) if fields else None


def known_spec(origin: str) -> Spec:
    spec = spec_of(origin)
    if spec is None:
        raise ValueError(f"no transform of this package makes pyramids of origin {origin!r}")
    return spec


@cached_for_compiler
def origin_with(origin: str, field: str, value: Any) -> str:
    """The origin of a transform that differs in one field of its `Spec`."""
    return known_spec(origin)._replace(**{field: value}).origin


@cached_for_compiler
def _fields(origin: str) -> tuple[Any, ...]:
    """Parse an origin into a `Spec`'s fields, as a plain tuple for compiled code, or else ()."""
    found = _FORM.fullmatch(origin)
    if found is None:
        return ()
    settings = dict(setting.partition("=")[::2] for setting in found[4].split(", "))
    mode, padding = settings.pop("mode", None), settings.pop("padding", "edge")
    is_real = settings.pop("real", None) is not None
    is_learnable = settings.get("qshift", "").startswith(_LEARNABLE)
    filters = tuple([(key, value.removeprefix(_LEARNABLE)) for key, value in settings.items()])
    is_undecimated = found[1] is not None
    return found[2], int(found[3]), filters, mode, padding, is_undecimated, is_real, is_learnable
