"""Telling whether the code behind a stored result has changed."""

import ast
import hashlib
import json
import subprocess
import time
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from .imports import imported_modules, is_of_gridid, named_scripts, source_of

CODE = ("benchmarks", "conf", "feeders", "methods", "pyproject.toml", "constraints.txt")
NOT_CODE = ":!benchmarks/publishing"  # as a git pathspec: it copies results, and computes none
DIRTY = "-dirty"


def digest(value: object) -> str:
    """A short, stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


class Fingerprint(NamedTuple):
    """A hash of some code, and when each of its files had last been written."""

    digest: str
    written: dict[Path, int | None]

    def edited(self) -> list[Path]:
        """The files that were written since. What ran may then not be what the hash stands for."""
        return [path for path, then in self.written.items() if _written(path) != then]


@dataclass
class Fingerprints:
    """The code as it was when this was made. Make it before importing any of that code.

    A sweep takes its fingerprints once and hands them to its jobs, so that all agree.
    """

    began: int = field(default_factory=time.time_ns)
    taken: dict[tuple[str, ...], Fingerprint] = field(default_factory=dict)

    def of(self, *modules: str) -> Fingerprint:
        """Of these modules, of all they import from gridid or the user, and the scripts they name.

        Comments and layout do not count.
        """
        if modules not in self.taken:
            files = _reached(modules)
            now = time.time_ns()
            self.taken[modules] = Fingerprint(
                digest({name: file.digest for name, file in files.items()}),
                {
                    file.path: None if self.began <= file.written <= now else file.written
                    for file in files.values()
                },
            )
        return self.taken[modules]


class _File(NamedTuple):
    path: Path
    written: int
    digest: str
    modules: tuple[str, ...] = ()
    scripts: tuple[Path, ...] = ()


def _reached(modules: tuple[str, ...]) -> dict[str, _File]:
    files: dict[str, _File] = {}
    pending = list(modules)
    while pending:
        name = pending.pop()
        if name not in files and (path := source_of(name)):
            files[name] = _module(name, path)
            files |= {f"{name}:{script.name}": _script(script) for script in files[name].scripts}
            pending += files[name].modules
    return files


@cache  # as Python imports a module once
def _module(name: str, path: Path) -> _File:
    written, text = _written(path), path.read_bytes()
    try:
        syntax = ast.parse(text)
    except (SyntaxError, ValueError):  # one that is imported on some systems only, perhaps
        return _script(path)
    nodes = list(ast.walk(syntax))
    modules = imported_modules(nodes, name, path)
    scripts = [] if is_of_gridid(path) else named_scripts(nodes, path)
    return _File(path, written, digest(ast.unparse(syntax)), tuple(modules), tuple(scripts))


def _script(path: Path) -> _File:
    return _File(path, _written(path), hashlib.sha256(path.read_bytes()).hexdigest())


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
        return subprocess.run(["git", *words], cwd=root, capture_output=True, text=True).stdout

    try:
        commit = git("rev-list", "-1", "HEAD", "--", *CODE, NOT_CODE)[:10]
        edited = git("status", "--porcelain", "--", *CODE, NOT_CODE)
    except OSError:
        commit = edited = ""
    return f"{version('gridid')}+{commit}{DIRTY if edited else ''}" if commit else version("gridid")
