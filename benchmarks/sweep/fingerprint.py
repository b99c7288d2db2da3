"""Telling whether the code behind a stored result has changed."""

import ast
import hashlib
import json
import os
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from .imports import imported_modules, source_of
from .libraries import LIBRARIES, TABLES, versions

CODE = ("benchmarks", "conf", "feeders", "methods", "pyproject.toml", "constraints.txt")
NOT_CODE = ":!benchmarks/publishing"  # as a git pathspec: it copies results, and computes none
DIRTY = "-dirty"
NOT_DATA = {"__pycache__", ".git", ".gridid", ".DS_Store"}


def digest(value: object) -> str:
    """A short, stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


class Fingerprint(NamedTuple):
    """The `hashes` of some modules or files by name, and when each file had last been written."""

    hashes: Mapping[str, str]
    digest: str
    written: Mapping[Path, int | None]

    def edited(self) -> list[Path]:
        """The files that were written since. What ran may then not be what the hash stands for."""
        return [path for path, then in self.written.items() if _written(path) != then]


def joined(*parts: Fingerprint) -> Fingerprint:
    return Fingerprint(
        {name: value for part in parts for name, value in part.hashes.items()},
        digest([part.digest for part in parts]),
        {path: time for part in parts for path, time in part.written.items()},
    )


@dataclass
class Fingerprints:
    """The code and files as they were when this was made. Make it before importing that code.

    A sweep takes its fingerprints once and hands them to its jobs, so that all agree.
    """

    began: int = field(default_factory=time.time_ns)
    known: dict[tuple[str | Path, ...], Fingerprint] = field(default_factory=dict)

    def of(self, *modules: str, without: tuple[str, ...] = ()) -> Fingerprint:
        """Of these modules, and all that they import from gridid or the user's own files.

        Comments, docstrings and layout do not count. The numerical libraries count by their
        versions. Imports of the modules and packages in `without` are not followed.
        """
        if (key := (*modules, "without", *without)) not in self.known:
            found = _reached(modules, without)
            hashes = {name: module.digest for name, module in found.items()}
            imported = {name for module in found.values() for name in module.imports}
            hashes |= {name: versions(name) for name in imported & LIBRARIES.keys()}
            for name in found.keys() & TABLES.keys():
                tables = self.of_files(found[name].path.with_name(TABLES[name]))
                hashes[f"{name}:{TABLES[name]}"] = digest(list(tables.hashes.values()))
            self._take(key, hashes, {module.path: module.written for module in found.values()})
        return self.known[key]

    def of_files(self, *paths: Path) -> Fingerprint:
        """Of the contents of these files, and of all the files in these folders."""
        if paths not in self.known:
            within = {path: [path, *_within(path)] for path in paths}
            written = {file.absolute(): _written(file) for path in paths for file in within[path]}
            hashes = {
                str(path): digest(
                    [(f.relative_to(path).as_posix(), contents(f)) for f in files if f.is_file()]
                )
                for path, files in within.items()
            }
            self._take(paths, hashes, written)
        return self.known[paths]

    def _take(
        self, key: tuple[str | Path, ...], hashes: dict[str, str], written: Mapping[Path, int]
    ) -> None:
        now = time.time_ns()
        before = {path: None if self.began <= at <= now else at for path, at in written.items()}
        self.known[key] = Fingerprint(hashes, digest(hashes), before)


def contents(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _within(folder: Path) -> list[Path]:
    """Return the files in and below a folder, through any link that makes no loop."""
    found = []
    for above, below, names in os.walk(folder, followlinks=True):
        real = {Path(above).resolve(), *(up.resolve() for up in Path(above).parents)}
        below[:] = sorted(n for n in set(below) - NOT_DATA if Path(above, n).resolve() not in real)
        found += [Path(above, name) for name in sorted(set(names) - NOT_DATA)]
    return found


class _Module(NamedTuple):
    path: Path
    written: int
    digest: str
    imports: Sequence[str] = ()


def _reached(modules: Iterable[str], without: Sequence[str]) -> dict[str, _Module]:
    found: dict[str, _Module] = {}
    pending, ends = list(modules), tuple(f"{name}." for name in (*without, *LIBRARIES))
    while pending:
        name = pending.pop()
        if name not in found and (path := source_of(name)):
            found[name] = _module(name, path)
            pending += (one for one in found[name].imports if not f"{one}.".startswith(ends))
    return found


@cache  # as Python imports a module once
def _module(name: str, path: Path) -> _Module:
    written = _written(path)
    try:
        nodes, values = _flattened(ast.parse(path.read_bytes()))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return _Module(path, written, contents(path))  # perhaps it is for another system
    syntax = hashlib.sha256(ascii(values).encode()).hexdigest()
    return _Module(path, written, syntax, imported_modules(nodes, name, path))


def _flattened(tree: ast.AST) -> tuple[list[ast.AST], list[object]]:
    """List a tree's nodes, and what they hold. `ast.dump` recurses, and fails on a long formula.

    Docstrings are left out, and so are empty fields, which differ between versions of Python.
    """
    nodes, values = [tree], []
    for node in nodes:  # which grows meanwhile
        values.append(type(node).__name__)
        for name in node._fields:
            if (items := getattr(node, name, None)) is None:
                continue
            for item in items if type(items) is list else [items]:
                if not isinstance(item, ast.AST):  # Python refuses a long integer in decimal
                    values.append((name, [hex(item)] if type(item) is int else item))
                elif not (type(item) is ast.Expr and type(item.value) is ast.Constant):
                    nodes.append(item)
                    values.append(name)
    return nodes, values


def _written(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return -1


@cache
def code_version() -> str:
    """Return the package's version and, in a checkout, the last commit that changed the code.

    Committing results, docs or tests therefore leaves the version as it is.
    """
    root = Path(__file__).parents[2]
    if not (root / ".git").exists():
        return version("gridid")

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", *words]  # or a killed sweep leaves git's lock
        return subprocess.run(command, cwd=root, capture_output=True, text=True).stdout

    try:
        commit = git("rev-list", "-1", "HEAD", "--", *CODE, NOT_CODE)[:10]
        edited = git("status", "--porcelain", "--", *CODE, NOT_CODE)
    except OSError:
        commit = edited = ""
    return f"{version('gridid')}+{commit}{DIRTY if edited else ''}" if commit else version("gridid")
