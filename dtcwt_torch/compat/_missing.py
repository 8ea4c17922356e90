"""Errors that say what to use instead, for the names of pytorch_wavelets that are not here."""

import sys
from collections.abc import Callable

_STEPS = "its inner steps are not here. Use the layers of dtcwt_torch.compat with J=1"
_ADVICE = {
    "SWTForward": "use dtcwt_torch.UndecimatedDWT2d, which gives the values of pywt.swt2",
    **dict.fromkeys(("afb1d_atrous", "afb2d_atrous"), "use dtcwt_torch.UndecimatedDWT2d"),
    **dict.fromkeys(("afb2d_nonsep", "sfb2d_nonsep"), "afb2d and sfb2d give the same values"),
    "pywt_coeffs": "use pywt.Wavelet(name).filter_bank",
    "prep_filt": "give the taps to the layer as they are",
    **dict.fromkeys(("lowlevel", "transform_funcs", "utils"), _STEPS),
    "mode_to_int": "it is in dtcwt_torch.compat.dwt.lowlevel",
    **dict.fromkeys(("FWD_J1", "FWD_J2PLUS", "INV_J1", "INV_J2PLUS"), _STEPS),
}


def explaining(module: str) -> Callable[[str], list[str]]:
    """Return a module `__getattr__` whose errors give advice on the missing names."""

    def missing(name: str) -> list[str]:
        # `from module import name` hides an AttributeError's message, but for a package it goes on
        # to ask the finder below. An empty `__path__` makes every module look like a package.
        if name == "__path__":
            return []
        raise AttributeError(_message(module, name))

    return missing


def _message(module: str, name: str) -> str:
    if name in _ADVICE:
        return f"{module} has no {name} of pytorch_wavelets: {_ADVICE[name]}"
    return f"module {module!r} has no attribute {name!r}"


class _MissingModules:
    """An import finder that gives the same advice, as `import module.name` skips `__getattr__`."""

    @staticmethod
    def find_spec(path: str, *_: object) -> None:
        module, _dot, name = path.rpartition(".")
        if f"{module}.".startswith(f"{__package__}.") and name in _ADVICE:
            raise ImportError(_message(module, name))


sys.meta_path.append(_MissingModules)
