"""Imports run one way: training → agents → models → core."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["bandit_gym", "models", "agents", "training"]  # each may import those before it
CORE = [
    "_io",
    "_compute",
    "_config",
    "config",
    "_physics",
    "_flight",
    "tasks",
    "_stages",
    "_sim",
    "_rendering",
    "_envs",
    "swarm",
]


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


def module_name(path):
    parts = path.with_suffix("").parts
    return ".".join(parts if parts[0] == "bandit_gym" else ("bandit_gym", *parts)).removesuffix(".__init__")


def test_inside_the_core_each_part_imports_only_those_before_it():
    assert {
        path.stem for path in (ROOT / "bandit_gym").iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()
    } == {*CORE, "__init__", "__main__"}
    backward = []
    for rank, part in enumerate(CORE):
        later = tuple(f"bandit_gym.{name}." for name in CORE[rank + 1 :])
        for path in [*(ROOT / "bandit_gym" / part).rglob("*.py"), *(ROOT / "bandit_gym").glob(f"{part}.py")]:
            names = imported_names(path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT).parts))
            backward += [(path.name, name) for name in names if f"{name}.".startswith(later)]
    assert backward == []


def test_no_files_import_each_other_in_a_circle():
    paths = {module_name(path.relative_to(ROOT)): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    graph = {}
    for name, path in paths.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        imported = imported_names(path.read_text("utf-8"), package)
        graph[name] = {each if each in paths else each.rpartition(".")[0] for each in imported} & paths.keys() - {name}
    assert "bandit_gym._sim.step" in graph["bandit_gym._sim.simulator"]
    graphlib.TopologicalSorter(graph).prepare()


def test_no_two_classes_share_a_name():
    files = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    trees = [ast.parse(path.read_text("utf-8")) for path in files]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    # Both are public: Scarritt's field, and the task.
    assert {name for name in names if names.count(name) > 1} <= {"Approach"}


@pytest.mark.parametrize(
    "path", [*(ROOT / "examples").glob("*.py"), ROOT / "bandit_gym/tasks/survey.py"], ids=lambda p: p.name
)
def test_examples_and_survey_use_nothing_private(path):
    source = path.read_text("utf-8")
    assert [name for name in imported_names(source, "") if "._" in name] == []
    attributes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    foreign = [a for a in attributes if ast.unparse(a.value) not in ("self", "super()")]
    assert [ast.unparse(a) for a in foreign if a.attr.startswith("_")] == []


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
