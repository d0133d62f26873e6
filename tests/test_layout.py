"""Data flows one way through the package, and the plugin keeps to napari's public API."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from conftest import ROOT

#: A part imports only from those before it.
FLOW = [
    *("errors", "arrays", "flags", "threads", "stack", "settings"),
    "theory",
    "io",
    "imaging",
    "calcium",
    "scan",
    "fit",
    "simulate",
    *("record", "describe", "inputs", "pipeline", "derived", "planning"),
    "results",
    "report",
    "batch",
    "cli",
    "__main__",
]
PACKAGE = [
    path for path in (ROOT / "pipette_ca").rglob("*.py") if path != ROOT / "pipette_ca/__init__.py"
]
PLUGIN = list((ROOT / "plugins").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_part_imports_only_from_those_above_it():
    assert len(PACKAGE) > 50
    for path in PACKAGE:
        part = path.relative_to(ROOT / "pipette_ca").parts[0].removesuffix(".py")
        allowed = {*FLOW[: FLOW.index(part) + 1], "__version__"}
        for name in imports(path):
            if name.startswith("pipette_ca."):
                assert name.split(".")[1] in allowed, f"{path} imports {name}"
            assert part == "cli" or "napari" not in name, f"{path} imports {name}"


@pytest.mark.parametrize("forbidden", [r"PyQt|PySide", r"napari\b.*\._", r"scipy|skimage|lmfit"])
def test_the_plugin_has_no_binding_no_private_napari_and_no_analysis(forbidden):
    assert PLUGIN
    assert not [name for path in PLUGIN for name in imports(path) if re.match(forbidden, name)]


def test_what_is_declared_is_what_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = project["dependencies"] + extras["napari"] + extras["nd2"] + extras["cluster"]
    declared = {line.partition(">=")[0] for line in lines}
    modules = {name.split(".")[0] for path in PACKAGE + PLUGIN for name in imports(path)}
    modules -= {*sys.stdlib_module_names, "pipette_ca", "napari_pipette_ca"}
    imported = {packages_distributions()[name][0].lower().replace("_", "-") for name in modules}
    # tifffile imports imagecodecs itself, for LZW.
    assert declared == imported | {"imagecodecs"}
