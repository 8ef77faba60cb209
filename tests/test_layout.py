"""The shape of the source: small folders, no import circles, and no reaching into other folders."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).resolve().parents[1]
MOST_MODULES = 16
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}  # public, in spite of their looks


@pytest.fixture(scope="module")
def trees():
    """Each file's syntax tree, by its path in parts: ("pmp", "__init__"), ("pmp", "sweep"), ..."""
    return {
        path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_bytes())
        for package in ("netcampaign", "pmp", "transcribe")
        for path in (ROOT / package).rglob("*.py")
    }


def imports(trees):
    """Yield (file, imported file, name), also from inside functions and for types."""
    for file, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                start = (*file[: -level if level else 0], *(module.split(".") if module else ()))
                for alias in node.names:
                    whole = (*start, *alias.name.split("."))
                    places = whole, (*whole, "__init__"), start, (*start, "__init__")
                    if target := next((place for place in places if place in trees), None):
                        yield file, target, whole[-1]


def circles(trees):
    """Return the circles among the files and folders that stand side by side in any folder."""
    graph = nx.DiGraph()
    for file, target, _ in imports(trees):
        if file != target:
            depth = 1 + [a == b for a, b in zip(file, target, strict=False)].index(False)
            graph.add_edge("/".join(file[:depth]), "/".join(target[:depth]))
    knots = (knot for knot in nx.strongly_connected_components(graph) if len(knot) > 1)
    return [nx.find_cycle(graph.subgraph(knot)) for knot in knots]


def trespasses(trees):
    """Return each use of an underscore name that only another folder defines."""
    owners, uses = defaultdict(set), set()
    for file, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners[node.name].add(file[:-1])
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                owners[node.id].add(file[:-1])
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners[node.attr].add(file[:-1])
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                uses.add((file, node.attr))
    foreign = {
        (file, name) for file, name in uses if owners[name] and file[:-1] not in owners[name]
    }
    foreign |= {(file, name) for file, target, name in imports(trees) if file[:-1] != target[:-1]}
    private = ((file, name) for file, name in foreign if name[0] == "_" and name[-1] != "_")
    return sorted(
        f"{'/'.join(file)}.py uses {name}" for file, name in private if name not in OF_NAMED_TUPLES
    )


def test_no_files_or_folders_import_each_other_in_a_circle(trees):
    assert circles(trees) == []


def test_no_folder_uses_anothers_underscore_names(trees):
    assert trespasses(trees) == []


def test_every_folder_is_small_and_says_what_it_is_for(trees):
    sizes = Counter(file[:-1] for file in trees if file[-1] != "__init__")
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}
    assert [folder for folder in sizes if (*folder, "__init__") not in trees] == []
    assert [file for file, tree in trees.items() if not ast.get_docstring(tree)] == []


def test_these_checks_see_what_they_look_for():
    sources = {
        "p/a/one": "def f():\n    from p.b import two\nclass A:\n    _kept = 1",
        "p/a/other": "_helper = 2",
        "p/b/two": "def g(a):\n    return a._kept",
        "p/b/three": "from ..a.other import _helper",
    }
    parsed = {tuple(path.split("/")): ast.parse(source) for path, source in sources.items()}
    assert [sorted(circle) for circle in circles(parsed)] == [[("p/a", "p/b"), ("p/b", "p/a")]]
    assert trespasses(parsed) == ["p/b/three.py uses _helper", "p/b/two.py uses _kept"]
