"""The public names and signatures are a promise. A signature may only gain optional keywords.

`python -m tests.test_interface` prints the present interface.
"""

import importlib
import inspect
import re
from pathlib import Path

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch_cli.commands import command
from tests.helpers import DATA

MODULES = ["", ".filters", ".functional", ".metrics", ".plot", ".compat", ".numpy", ".sklearn"]
MODULES += [".compat.dtcwt.coeffs", ".compat.dwt.lowlevel"]
MODULES += [".numpy.coeffs", ".numpy.compat", ".numpy.numpy.lowlevel", ".numpy.utils"]
MODULES += [".numpy.registration", ".numpy.sampling"]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return found.replace(parameters=bare, return_annotation=found.empty)


def members(kind):
    for name in sorted(
        {n for base in kind.__mro__ if base.__module__.startswith("dtcwt") for n in vars(base)}
    ):
        member = inspect.getattr_static(kind, name)
        if not name.startswith(("_", "register_")) and name not in ("extra_repr", "add_module"):
            yield name, member


def public():
    for suffix in MODULES:
        module = importlib.import_module(f"dtcwt_torch{suffix}")
        for name in sorted(module.__all__):
            yield f"dt{suffix}.{name}", getattr(module, name)


def interface():
    for name, value in public():
        yield f"{name}{signature(value)}" if callable(value) else name
        for key, member in members(value) if inspect.isclass(value) else ():
            yield f"{name}.{key}{signature(member) if inspect.isfunction(member) else ''}"
    for name, subcommand in command.commands.items():
        for option in subcommand.params:
            yield " ".join(["dtcwt-torch", name, *option.opts, *option.secondary_opts])


def test_the_interface_is_the_promised_one():
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()


@pytest.mark.parametrize("release", ["cb2b0c8", "270a5c0", "1ed232e"])
def test_the_released_interface_is_kept(release):
    present = list(interface())
    for line in (DATA / f"interface_{release}.txt").read_text().splitlines():
        start, end = re.fullmatch(r"(.*?)((?:, \*\*\w+)?\)?)", line).groups()
        keywords_added = re.escape(start) + r"((, )?(\*, )?\w+=[^,]+)*" + re.escape(end)
        assert any(re.fullmatch(keywords_added, found) for found in present), line


def test_everything_public_has_a_docstring_of_its_own():
    for name, value in public():
        assert not callable(value) or value.__doc__ not in (None, torch.nn.Module.__doc__), name


def test_every_layer_gives_its_shapes():
    for name in dt.nn.__all__:
        assert re.search(r"Shape:\s+- Input.*- Output", getattr(dt, name).__doc__, re.DOTALL), name


if __name__ == "__main__":
    print(*interface(), sep="\n")
