"""Every function, class or method that an error or a warning advises exists."""

import ast
import builtins
import copy
import importlib
import inspect
import re
from pathlib import Path

import numpy
import pandas
import pytest
import pywt
import scipy.io
import torch

import dtcwt_torch as dt
import dtcwt_torch_cli
from tests.test_interface import MODULES, public

PUBLIC = [value for _, value in public()]
PACKAGES = {"dtcwt_torch": dt, "dt": dt, "torch": torch, "pywt": pywt}
PACKAGES |= {
    s[1:]: importlib.import_module(f"dtcwt_torch{s}") for s in MODULES if s.count(".") == 1
}
PACKAGES |= {"numpy": numpy, "scipy": scipy, "pandas": pandas}
# What messages call the user's own objects.
VARIABLES = {"pyramid": dt.Pyramid, "x": torch.Tensor, "sigma": torch.Tensor}
VARIABLES["table"] = pandas.DataFrame
# A dotted name, or a name that is called.
NAME = re.compile(r"(?<![\w.{}/*-])([A-Za-z_]\w*(?:\.[A-Za-z_]\w*)+|[A-Za-z_]\w*(?=\())")
FILE = re.compile(r"\.(json|npy|npz|csv|py|toml|txt|safetensors)$")
# The advice for other formats calls these, from libraries that the tests do not install.
FOREIGN = {"mne.io.read_raw", "raw.get_data", "raw.info", "obspy.read", "t.data"}


def messages():
    """The literal text in each `raise`, warning and constant of the source."""
    for package in (dt, dtcwt_torch_cli):
        for path in Path(package.__file__).parent.rglob("*.py"):
            tree = ast.parse(path.read_text())
            speaking = [node for node in tree.body if isinstance(node, ast.Assign)]
            for node in ast.walk(tree):
                called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
                if isinstance(node, ast.Raise) or re.search("warn|refuse|errors.append", called):
                    speaking.append(node)
            for outer in speaking:
                for node in ast.walk(_Filled().visit(copy.deepcopy(outer))):
                    text = node.value if isinstance(node, ast.Constant) else None
                    if (
                        isinstance(text, str)
                        and len(text.split()) > 2
                        and not re.search(r"\\|->", text)
                    ):
                        yield f"{path.name}:{outer.lineno}", text


class _Filled(ast.NodeTransformer):
    """Gives each field of an f-string the value 2, as in `DTCWT{axes}d`."""

    def visit_JoinedStr(self, node):
        return ast.Constant(
            "".join(part.value if isinstance(part, ast.Constant) else "2" for part in node.values)
        )


def exists(name):
    first, *rest = name.split(".")
    owners = [*PACKAGES.values(), *filter(inspect.isclass, PUBLIC), builtins, torch.export]
    owners.append(importlib.import_module("dtcwt_torch.compat.dtcwt.coeffs"))
    known = PACKAGES | VARIABLES
    found = (
        [known[first]]
        if first in known
        else [getattr(o, first) for o in owners if hasattr(o, first)]
    )
    for part in rest:
        found = [getattr(owner, part) for owner in found if hasattr(owner, part)]
    return bool(found)


def missing_in(text):
    names = [name for name in NAME.findall(text) if name not in FOREIGN]
    return [name for name in names if not FILE.search(name) and not exists(name)]


def test_every_name_in_a_message_exists():
    texts = list(messages())
    assert sum(len(NAME.findall(text)) for _, text in texts) > 25
    assert [(place, missing_in(text)) for place, text in texts if missing_in(text)] == []


@pytest.mark.parametrize("advice", ["filters.frozen()", "dt.DTCWT4d", "refit(signals)"])
def test_that_check_sees_a_name_that_does_not(advice):
    assert len(missing_in(f"give {advice} here")) == 1
