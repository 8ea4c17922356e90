"""The order of imports is that of the first table in docs/architecture.md, and has no cycle."""

import ast
import graphlib
import importlib.util
import re

import pytest

from tests.helpers import ROOT

PACKAGE = "dtcwt_torch"
# Old pickles name these modules. Nothing imports them, so they may import from a later folder.
ALIASES = {f"dtcwt_torch.transforms.{name}" for name in ("learnable", "description", "sizes")}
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


def test_an_operation_imports_only_common_parts_and_what_it_builds_on():
    text = (ROOT / "docs" / "architecture.md").read_text()
    rows = re.findall(r"(?m)^\| `ops/(\w+)/` \|[^|]*\|([^|]*)\|$", text)
    allowed = {group: {group, "common", *re.findall(r"`(\w+)/`", uses)} for group, uses in rows}
    groups = {module: module.split(".")[2] for module in FILES if f"{PACKAGE}.ops." in module}
    assert set(allowed) == set(groups.values())
    beyond = [
        (module, other)
        for module, group in groups.items()
        for other in imported_by(module) & groups.keys()
        if groups[other] not in allowed[group]
    ]
    assert beyond == []


def test_plans_have_no_tensors():
    sources = [path.read_text() for module, path in FILES.items() if part_of(module) == "plans"]
    assert sources
    assert not re.search(r"(?m)^\s*(import|from) torch\b", "\n".join(sources))


def test_only_spec_reads_or_writes_origin_text():
    """The text shows by a family's name before its axes, and by string methods on an origin."""
    writes = r"(DTCWT|DWT|Orthoconjugate)(\{[^}]+\}|\\d|\(\\d\))d\\?\("
    reads = r"""origin(\.(replace|split|partition|\w+swith|find)\(|\[)|["'] in \(?[\w.]*origin\b"""
    pattern = re.compile(rf"{writes}(\{{|\w+=)|{reads}|Undecimated\{{")
    assert pattern.search('f"DWT{axes}d(wavelet={label})"')
    assert pattern.search('"DWT" in (given.origin or "")')
    others = [module for module in FILES if module != f"{PACKAGE}.plans.spec"]
    assert [module for module in others if pattern.search(FILES[module].read_text())] == []
