"""The order of imports is that of the first table in docs/architecture.md, and has no cycle."""

import ast
import graphlib
import importlib.util
import re

import pytest

from tests.helpers import ROOT

PACKAGE = "dtcwt_torch"
# Old pickles name this module. Nothing imports it, so it may import from a later folder.
ALIASES = {"dtcwt_torch.transforms.learnable"}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / PACKAGE).rglob("*.py")
}
pytestmark = pytest.mark.skipif(not FILES, reason="needs the source")


def imported_by(module):
    """Anywhere in its file, with the packages that must be imported on the way."""
    path, names = FILES[module], []
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            each = [f"{source}.{alias.name}" for alias in node.names]
            names += [name if name in FILES else source for name in each]
    on_the_way = {outer for name in names for outer in packages_of(name)}
    return (set(names) | (on_the_way - {module, *packages_of(module)})) & set(FILES)


def packages_of(module):
    return [module[: dot.start()] for dot in re.finditer(r"\.", module)]


def stated_rows():
    """The row of each file or folder of the package."""
    table = re.search(r"(?m)(^\|.*\n)+", (ROOT / "docs" / "architecture.md").read_text())[0]
    return {
        name: number
        for number, row in enumerate(table.splitlines())
        for name in re.findall(rf"`{PACKAGE}/(\w+)", row.split("|")[1])
    }


def part_of(module):
    return (*module.split("."), "__init__")[1]


def test_the_table_lists_the_whole_package():
    assert set(stated_rows()) == set(map(part_of, FILES))


def test_a_folder_imports_only_from_those_above_it():
    row = stated_rows()
    upwards = [
        (module, other)
        for module in FILES.keys() - ALIASES
        for other in imported_by(module)
        if other in ALIASES or row[part_of(other)] > row[part_of(module)]
    ]
    assert upwards == []


def test_there_is_no_cycle():
    graph = {module: imported_by(module) for module in FILES}
    assert "dtcwt_torch.ops.common.base" in graph["dtcwt_torch.ops.common.magnitude"]
    graphlib.TopologicalSorter(graph).prepare()


def test_only_operations_reach_the_kernels():
    """So no layer can choose between a kernel and a reference for itself."""
    kernels = re.compile(r"\.(cpu|triton|native|native_builds)\b")
    outside = [m for m in FILES if part_of(m) not in ("backends", "ops")]
    assert [(m, other) for m in outside for other in imported_by(m) if kernels.search(other)] == []
