"""Imports run one way, between the packages and between the parts of each."""

import ast
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]


def imported(path):
    """The modules of gridid that it imports, each as the parts of its path."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            package = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in (package / alias.name for alias in node.names):
                is_module = name.is_dir() or name.with_suffix(".py").exists()
                yield (name if is_module else package).relative_to(ROOT).parts


def test_no_two_parts_of_a_package_import_each_other():
    graph = nx.DiGraph()
    for package in ("feeders", "methods", "benchmarks"):
        for path in (ROOT / package).rglob("*.py"):
            own = path.relative_to(ROOT).with_suffix("").parts
            for other in imported(path):
                depths = range(1, min(len(own), len(other)) + 1)
                if depth := next((k for k in depths if own[:k] != other[:k]), None):
                    graph.add_edge("/".join(own[:depth]), "/".join(other[:depth]))
    assert graph.has_edge("benchmarks", "methods") and graph.has_edge("methods", "feeders")
    assert not [parts for parts in nx.strongly_connected_components(graph) if len(parts) > 1]
