"""What to use in place of the names of pytorch_wavelets that are not here."""

import sys
from collections.abc import Callable
from typing import NoReturn

_STEPS = "its inner steps are not here. Use the layers of dtcwt_torch.compat with J=1"
_ADVICE = {
    "SWTForward": "use dtcwt_torch.UndecimatedDTCWT2d, or pywt.swt2 for the real transform",
    "pywt_coeffs": "use pywt.Wavelet(name).filter_bank",
    "prep_filt": "give the taps to the layer as they are",
    **dict.fromkeys(("lowlevel", "transform_funcs", "utils", "mode_to_int"), _STEPS),
    **dict.fromkeys(("FWD_J1", "FWD_J2PLUS", "INV_J1", "INV_J2PLUS"), _STEPS),
}


def explaining(module: str) -> Callable[[str], NoReturn]:
    """A module's `__getattr__`. `from module import name` shows only an ImportError's message."""

    def missing(name: str) -> NoReturn:
        if name in _ADVICE:
            raise ImportError(f"{module} has no {name} of pytorch_wavelets: {_ADVICE[name]}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return missing


class _MissingModules:
    """Python's last finder, since `import module.name` does not ask the module for the name."""

    @staticmethod
    def find_spec(path: str, *_: object) -> None:
        module, _dot, name = path.rpartition(".")
        if f"{module}.".startswith(f"{__package__}.") and name in _ADVICE:
            explaining(module)(name)


sys.meta_path.append(_MissingModules)
