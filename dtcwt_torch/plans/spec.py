"""What the text in `Pyramid.origin` says. Saved pyramids hold it, so its form cannot change."""

import re
from typing import NamedTuple

_FORM = re.compile(r"(Undecimated)?((?:Packet|Fourier)?DTCWT|DWT|Orthoconjugate)(\d)d\((.+=.+)\)")


class Origin(NamedTuple):
    """A transform's family, its number of axes, and its settings by name, as text."""

    family: str
    axes: int
    settings: dict[str, str]
    is_undecimated: bool

    @property
    def has_tree_axis(self) -> bool:
        return self.family != "DWT" and (self.is_undecimated or "real" in self.settings)


def parsed_origin(text: str) -> Origin | None:
    """None if no transform of this package writes such a text."""
    found = _FORM.fullmatch(text)
    if found is None:
        return None
    settings = dict(setting.partition("=")[::2] for setting in found[4].split(", "))
    return Origin(found[2], int(found[3]), settings, found[1] is not None)
