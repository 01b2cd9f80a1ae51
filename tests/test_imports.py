"""Imports run one way: training → agents → models → core."""

import ast
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["bandit_gym", "models", "agents", "training"]  # each may import those before it


def imported_names(source, package):
    """Every import, also within functions and under `TYPE_CHECKING`, and `import_module` of a literal."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names = [first.value for first in node.args[:1] if isinstance(first, ast.Constant)]
            yield from (importlib.util.resolve_name(name, package) for name in names)


def forbidden_imports(source, path):
    layer = path.parts[0]
    package = ".".join(path.parent.parts if layer == "bandit_gym" else ("bandit_gym", *path.parent.parts))
    above = [f"bandit_gym.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :]]
    only_in_a_clone = [f"{name}." for name in LAYERS[1:]]
    return [name for name in imported_names(source, package) if f"{name}.".startswith((*above, *only_in_a_clone))]


@pytest.mark.parametrize("layer", LAYERS)
def test_no_module_imports_a_layer_above_its_own(layer):
    paths = [path.relative_to(ROOT) for path in (ROOT / layer).rglob("*.py")]
    found = {str(path): forbidden_imports((ROOT / path).read_text("utf-8"), path) for path in paths}
    assert found and {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("bandit_gym/_tasks/a.py", "from .. import models"),
        ("bandit_gym/a.py", "importlib.import_module('bandit_gym.agents')"),
        ("models/a.py", "def late():\n    from ..agents._policy import Policy"),
        ("agents/__init__.py", "import bandit_gym.training"),
        ("training/a.py", "from models import identify"),
    ],
)
def test_the_check_sees_each_way_of_importing(path, source):
    assert forbidden_imports(source, Path(path))
