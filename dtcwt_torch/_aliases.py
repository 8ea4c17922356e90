"""Lets one of our packages be imported under the name of the library that it stands in for."""

import importlib
import importlib.util
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import ModuleType


def alias(name: str, package: str) -> None:
    """Make `import name` give `package`, and likewise for its submodules.

    Both names give the same module objects, so they share their classes and state.
    """
    loaded = {key: module for key, module in list(sys.modules.items()) if _is_within(key, name)}
    if any(m is not None and not _is_within(m.__name__, package) for m in loaded.values()):
        warnings.warn(
            f"{name} has been imported already, and the code that imported it goes on using it. "
            f"Later imports find {package}. Call {package}.install() first.",
            RuntimeWarning,
            stacklevel=3,
        )
    for key in loaded:
        del sys.modules[key]
    if not any(isinstance(finder, _Alias) and finder.name == name for finder in sys.meta_path):
        sys.meta_path.insert(0, _Alias(name, package))


def _is_within(module: str, package: str) -> bool:
    return f"{module}.".startswith(f"{package}.")


class _Alias:
    """An import finder and loader that redirects `name` and its submodules to `package`.

    An entry in `sys.modules` alone would load each submodule a second time.
    """

    def __init__(self, name: str, package: str) -> None:
        self.name, self.package = name, package

    def _own(self, module: str) -> str:
        return self.package + module.removeprefix(self.name)

    def find_spec(self, module: str, *_: object) -> ModuleSpec | None:
        if not _is_within(module, self.name):
            return None
        if importlib.util.find_spec(self._own(module)) is None:
            message = (
                f"No module named {module!r} in {self.package}, which stands in for {self.name}"
            )
            raise ModuleNotFoundError(message, name=module)
        return ModuleSpec(module, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Put the real module in `sys.modules`, from which the import takes its result."""
        sys.modules[module.__name__] = importlib.import_module(self._own(module.__name__))
