"""Finds and loads the compiled modules: one for each instruction set that this processor has."""

import hashlib
import importlib.util
import logging
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import torch

from .._cache import cached_for_ever
from .._torch.private import select_thread_pool

_BUILDS_BY_CAPABILITY = {"AVX512": ("avx512", "avx2", "baseline"), "AVX2": ("avx2", "baseline")}
_HERE = Path(__file__).parent
# The build writes this beside the modules, with the SHA-256 of each source file.
_RECORD = "_native_sources.txt"
_SLOW = "dtcwt_torch has no C++ kernels, so it runs about ten times slower on the CPU."
_REBUILD = "`pip install -v --force-reinstall --no-deps --no-cache-dir`, which shows any error."
_NOT_BUILT = f"None was built. Install a C++17 compiler, then reinstall with {_REBUILD}"
_OTHER_SOURCE = (
    "It was imported from the clone in {clone}, and the installed ones were built from other "
    "source. Run `pip install .` in that clone."
)


class Installed(NamedTuple):
    """The builds that loaded, fastest first, and why a faster one did not (or "")."""

    builds: dict[str, ModuleType]
    problem: str = ""


def runnable_builds() -> tuple[str, ...]:
    """The builds that this processor can run, fastest first."""
    return _BUILDS_BY_CAPABILITY.get(torch.backends.cpu.get_cpu_capability(), ("baseline",))


@cached_for_ever
def installed() -> Installed:
    """Load the builds that this processor can run, and log a warning if there is a problem."""
    found = _search()
    logger = logging.getLogger("dtcwt_torch")
    if not found.builds:
        logger.warning("%s %s DTCWT_TORCH_BACKEND=torch silences this.", _SLOW, found.problem)
    elif found.problem:
        logger.warning(
            "dtcwt_torch uses its %s kernels. %s", next(iter(found.builds)), found.problem
        )
    return found


def _search() -> Installed:
    clone = _HERE.parent.parent
    folders, missing = [_HERE], _NOT_BUILT
    if (clone / "csrc" / "module.cpp").is_file():
        # Python prefers a clone in the current folder to the installed copy, which has the modules.
        others = [Path(entry, "dtcwt_torch", "backends") for entry in sys.path]
        built = [folder for folder in (_HERE, *others) if (folder / _RECORD).is_file()]
        folders = [folder for folder in built if _is_built_from(folder, clone / "csrc")]
        if built and not folders:
            missing = _OTHER_SOURCE.format(clone=clone)
    for folder in folders:
        if any(found := load(folder, runnable_builds())):
            return found
    return Installed({}, missing)


def load(folder: Path, names: tuple[str, ...]) -> Installed:
    """Load those of the named builds that a folder holds."""
    found: dict[str, ModuleType] = {}
    failures = []
    for name in names:
        spec = PathFinder.find_spec(f"{__package__}._native_{name}", [str(folder)])
        if spec is None or spec.loader is None:
            continue
        try:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        except (ImportError, OSError) as error:  # Such as for a C++ runtime that is too old.
            failures += [] if found else [f"The {name} build failed to load: {error}."]
        else:
            select_thread_pool(module)
            found[name] = module
    return Installed(found, " ".join([*failures, f"Reinstall with {_REBUILD}"]) if failures else "")


def _is_built_from(folder: Path, source: Path) -> bool:
    files = [*source.rglob("*.cpp"), *source.rglob("*.h")]
    digests = {hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    return digests == set((folder / _RECORD).read_text().split())
