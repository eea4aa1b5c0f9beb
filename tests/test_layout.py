"""No files of the package import one another in a cycle, and no folder grows too large."""

import ast
import graphlib
import importlib.util
from collections import Counter
from pathlib import Path

import pytest

import jstruct

PACKAGE = Path(jstruct.__file__).parent
MAX_FILES = 16


def imports(package):
    """The modules that each module imports, also inside functions and under TYPE_CHECKING."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in sorted(package.rglob("*.py"))
    }
    graph = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        module, targets = name.removesuffix(".__init__"), set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                targets.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                written = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(written, name.rpartition(".")[0])
                members = (f"{source}.{alias.name}" for alias in node.names)
                targets.update(member if member in graph else source for member in members)
        graph[module] = sorted(targets.intersection(graph) - {module})
    return graph


def cycle(package):
    """Some modules of which each imports the next, and the last is the first. Empty if none do."""
    try:
        graphlib.TopologicalSorter(imports(package)).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def crowded_folders(package):
    """A public module, such as `jstruct.chain`, has to stand at the top, and is not counted."""
    public = {package / f"{name}.py" for name in jstruct._MODULES}
    paths = set(package.rglob("*.py")) - public
    sizes = Counter(path.parent for path in paths if path.name != "__init__.py")
    return {folder: size for folder, size in sizes.items() if size > MAX_FILES}


def test_no_files_import_each_other():
    assert " -> ".join(cycle(PACKAGE)) == ""


def test_no_folder_has_too_many_files():
    assert crowded_folders(PACKAGE) == {}


def toy_package(folder, files):
    for name, source in ({"__init__.py": "", "inner/__init__.py": ""} | files).items():
        (folder / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "toy" / name).write_text(source)
    return folder / "toy"


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.a",
        "from toy import a",
        "from .. import a",
        "from ..a import name",
        "def function():\n    from toy.a import name",
        "if TYPE_CHECKING:\n    from toy.a import name",
    ],
)
def test_a_cycle_is_detected_however_it_is_written(tmp_path, closing):
    files = {
        "a.py": "import os\nfrom toy.inner import name",
        "inner/__init__.py": "from . import b",
    }
    assert cycle(toy_package(tmp_path, files | {"inner/b.py": ""})) == []
    modules = cycle(toy_package(tmp_path, files | {"inner/b.py": closing}))
    assert set(modules) == {"toy.a", "toy.inner", "toy.inner.b"}


def test_a_crowded_folder_is_detected(tmp_path):
    package = toy_package(tmp_path, {f"inner/file{i}.py": "" for i in range(MAX_FILES)})
    assert crowded_folders(package) == {}
    (package / "inner/another.py").touch()
    assert crowded_folders(package) == {package / "inner": MAX_FILES + 1}
