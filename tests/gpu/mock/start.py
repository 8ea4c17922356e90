"""Patches torch and Triton as a program imports them, so that each loads only when it is used."""

import importlib.abc
import importlib.util
import sys

_LAUNCHER = "triton.backends.nvidia.driver"


class _AfterImport(importlib.abc.MetaPathFinder):
    """An import hook that patches torch, and Triton's launcher, right after each is imported."""

    def __init__(self):
        self.unseen, self.loaded = {"torch", _LAUNCHER}, set()

    def find_spec(self, name, path, target=None):
        if name not in self.unseen:
            return None
        self.unseen.remove(name)
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.unseen.add(name)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), self.patch(name))
        return spec

    def patch(self, name):
        self.loaded.add(name)
        if name == "torch":
            from . import aten, graphs

            aten.install()
            graphs.install()
        # A process that only compiles has no torch, and launches nothing.
        if self.loaded == {"torch", _LAUNCHER}:
            from .. import simulator

            simulator.install(sys.modules[_LAUNCHER].CudaLauncher)


def install():
    sys.meta_path.insert(0, _AfterImport())
