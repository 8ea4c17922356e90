"""Finds and loads the compiled modules: one for each instruction set that this processor has."""

import hashlib
import importlib.util
import logging
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

import torch

from .._torch.private import give_threads

_BUILDS_BY_CAPABILITY = {"AVX512": ("avx512", "avx2", "baseline"), "AVX2": ("avx2", "baseline")}
_HERE = Path(__file__).parent
# The build writes this beside the modules, with the SHA-256 of each source file.
_RECORD = "_native_sources.txt"
_NO_KERNELS = (
    "dtcwt_torch has no C++ kernels, so it runs about ten times slower on the CPU. Install a C++17 "
    "compiler, then reinstall with `pip install -v --force-reinstall --no-deps --no-cache-dir`, "
    "which shows any error."
)
_OTHER_KERNELS = (
    "dtcwt_torch was imported from the clone in {clone}, and the installed C++ kernels were built "
    "from other source. Without them it runs about ten times slower on the CPU. Run `pip install "
    ".` in that clone."
)


def runnable_builds() -> tuple[str, ...]:
    """The builds that this processor can run, fastest first."""
    return _BUILDS_BY_CAPABILITY.get(torch.backends.cpu.get_cpu_capability(), ("baseline",))


def load_installed() -> dict[str, ModuleType]:
    """Those of them that are installed. If none is, the log says what to do."""
    clone = _HERE.parent.parent
    folders, advice = [_HERE], _NO_KERNELS
    if (clone / "csrc" / "module.cpp").is_file():
        # Python prefers a clone in the current folder to the installed copy, which has the modules.
        installed = [Path(entry, "dtcwt_torch", "backends") for entry in sys.path]
        built = [folder for folder in (_HERE, *installed) if (folder / _RECORD).is_file()]
        folders = [folder for folder in built if _is_built_from(folder, clone / "csrc")]
        if built and not folders:
            advice = _OTHER_KERNELS.format(clone=clone)
    for folder in folders:
        if found := load(folder, runnable_builds()):
            return found
    logging.getLogger("dtcwt_torch").warning("%s DTCWT_TORCH_BACKEND=torch silences this.", advice)
    return {}


def load(folder: Path, names: tuple[str, ...]) -> dict[str, ModuleType]:
    """The builds with these names that a folder has."""
    found = {}
    for name in names:
        spec = PathFinder.find_spec(f"{__package__}._native_{name}", [str(folder)])
        if spec is not None and spec.loader is not None:
            found[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(found[name])
            give_threads(found[name])
    return found


def _is_built_from(folder: Path, source: Path) -> bool:
    files = [*source.rglob("*.cpp"), *source.rglob("*.h")]
    digests = {hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    return digests == set((folder / _RECORD).read_text().split())
